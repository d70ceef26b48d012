"""The progress display, the summary, the page, and results that were replaced behind Snakemake's back."""

import json
import re
import shutil
import subprocess
import sys

import pytest

from obscov.io.store import read

TRUTH = "results/test/data/lorenz/test_truth.nc"


@pytest.fixture
def follow(checkout, tmp_path):
    def follow(*arguments, status=0, overlays=()):
        command = [
            sys.executable,
            "-m",
            "obscov.study",
            *arguments,
            "--snakefile",
            checkout / "workflow/Snakefile",
        ]
        command += ["--cores", "2", "--configfile", checkout / "config/test.yaml", *overlays]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (status, ""), done.stdout
        return done.stdout

    return follow


def test_a_result_with_other_settings_is_made_again_whatever_snakemakes_records_say(follow, tmp_path):
    printed = follow(TRUTH)
    assert re.match(r" +0% Simulating: 0 of 1 jobs\n", printed)
    assert len(printed.splitlines()) < 8
    shutil.rmtree(tmp_path / ".snakemake")
    assert "up to date" in follow(TRUTH)
    follow(TRUTH, "--config", "seed=5")
    assert read(tmp_path / TRUTH).seed == 5


def test_a_failed_job_shows_its_cause(follow):
    config = json.dumps({"lorenz": {"system": {"dt": 1}}})
    printed = follow(TRUTH, "--config", f"experiments={config}", status=1)
    assert re.search(r"\[simulate_truth lorenz test\] Error: \w+", printed)
    assert "Traceback" not in printed


def test_a_fault_in_an_overlay_and_a_migration_are_shown(follow, tmp_path):
    (tmp_path / "mine.yaml").write_text("seed:\n\t1\n")
    assert "Error in the config: mine.yaml: line 2 has a tab" in follow(overlays=["mine.yaml"], status=2)
    (tmp_path / "mine.yaml").write_text("ablation: {seeds: 1}\nsead: 1\n")
    assert follow(overlays=["mine.yaml"], status=2).splitlines()[:2] == [
        "Config of format 1: Dropped ablation, as that target is gone.",
        "Error in the config: sead: unknown key; did you mean seed?",
    ]


@pytest.mark.xdist_group("toy")
def test_the_page_holds_the_findings_first_and_every_figure(toy):
    text = (toy / "index.html").read_text(encoding="utf-8")
    assert re.findall(r"<h2.*?>(.*)</h2>", text)[:3] == ["Findings", "Lorenz", "Shallow water"]
    assert text.count('src="data:image/png') == text.count("src=") == len(list(toy.glob("figures/*.png")))
    assert "(Table 2 of the paper)" in text
    assert '<tr class="paper">' in text
