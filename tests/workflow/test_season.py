import pytest
import write_departures as written
import xarray as xr

import obscov
from obscov.errors import InputError
from obscov.study.season import Season


def test_a_new_cycle_costs_only_its_own_job_and_the_merge(snakemake, checkout, tmp_path):
    (folder := tmp_path / "my diag").mkdir()

    def run(numbers, status=0):
        for number in numbers:
            names = (folder / f"diag_{stage}.{number}.nc4" for stage in ("ges", "anl"))
            written.write_gsi(written.simulate(number, 200), *names)
        options = "files=my diag", "by=surface", "where=latitude > 30", "correlated=distance"
        command = "--snakefile", checkout / "workflow/season.smk", "--config", *options
        return snakemake(*command, folder=tmp_path, overlay=None, status=status)

    run([0])
    (first,) = tmp_path.glob("results/season/sums/*")
    made = first.stat().st_mtime_ns
    assert "in 4 files" in run([1])
    assert first.stat().st_mtime_ns == made
    expected = obscov.desroziers(folder, by="surface", where="latitude > 30", correlated="distance")
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "results/season/R.nc"), expected)
    (folder / "broken.nc4").write_bytes(b"\x89HDF")
    assert "broken.nc4: is no readable netCDF file" in run([], status=1)

    # The sums are now an input by another name, and Snakemake would delete them before their job starts.
    (folder / "broken.nc4").unlink()
    (folder / "earlier.nc").symlink_to(first)
    assert f"{first.name} is an input" in run([0], status=2)
    assert first.stat().st_mtime_ns == made


@pytest.mark.parametrize("name", ["R.nc", "R.png", "R.txt", "sums"])
def test_a_strangers_file_is_not_replaced(name, snakemake, checkout, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("omb,oma\n1,1\n")
    season = Season({"files": "a.csv"})
    (cycle,) = season.cycles()
    mine = season.folder / name.replace("sums", f"sums/{cycle}.nc")
    mine.parent.mkdir(parents=True)
    mine.write_text("mine")
    command = "--snakefile", checkout / "workflow/season.smk", "--forceall", "--config", "files=a.csv"
    assert f"Error: {mine} exists, and has no mark" in snakemake(
        *command, folder=tmp_path, overlay=None, status=2
    )
    assert mine.read_text() == "mine"


def test_departures_within_the_runs_folder_are_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "results/season/a.csv").parent.mkdir(parents=True)
    path.write_text("omb,oma\n1,1\n")
    assert list(Season({"files": "results"}).cycles().values()) == [[str(path)]]


def test_the_options_of_the_merge_do_not_reach_the_sums():
    season = Season(
        {"files": "a", "accept": [0, 1], "max_condition": 50, "pool": True, "by": ["month", "day"]}
    )
    assert season.summing == {"accept": [0, 1], "by": ["month", "day"], "pool": True}
    assert season.merging == {"max_condition": 50}


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({}, "key files"),
        ({"file": "a"}, "did you mean files"),
        ({"files": "a", "run": "../b"}, "plain name"),
        ({"files": "a", "where": "x"}, "expected"),
        ({"files": "a", "max_condition": "0.5"}, "max-condition cannot be"),
        ({"files": "a", "sums": "b.nc"}, "sums: unknown key"),
    ],
)
def test_a_faulty_config_is_explained(config, message):
    with pytest.raises(InputError, match=message):
        Season(config)
