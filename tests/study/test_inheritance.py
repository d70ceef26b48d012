"""`like`, and what it is for: overlays that were written before an entry existed still reach it."""

import json

import pytest
import yaml
from snakemake.utils import update_config

from obscov.errors import InputError
from obscov.study.code import STUDY
from obscov.study.config import load

BASE = STUDY / "config/config.yaml"


def experiments(overlay):
    config = json.loads(json.dumps(yaml.safe_load(BASE.read_text())))
    update_config(config, yaml.safe_load((BASE.parent / "extended.yaml").read_text()) | {"sweeps": {}})
    update_config(config, yaml.safe_load(overlay) if isinstance(overlay, str) else overlay)
    return load(config, BASE).experiments


def test_an_overlay_that_shrinks_a_network_shrinks_those_like_it():
    found = experiments("""
        experiments:
          lorenz:
            system: {steps: 200}
            samples: {test: 64}
            estimators:
              lstm1000: {window: 200, training: {units: 16, epochs: 2, batches: 2}}
              lstm200: {window: 50, training: {units: 16, epochs: 2, batches: 2}}""")
    assert found["lorenz_consistent"].samples.count("assimilate") == 64
    networks = [
        found[e].estimators[m]
        for e in ("lorenz", "lorenz_consistent")
        for m in found[e].networks
        if m not in found[e].denoisers
    ]
    assert [
        (one.window, one.training.units, one.training.epochs, one.training.recipe) for one in networks
    ] == [
        (200, 16, 2, "default"),
        (50, 16, 2, "default"),
        (50, 16, 2, "default"),
    ]


def test_switching_off_reaches_the_entries_like_it():
    assert list(experiments("experiments: {lorenz: {enabled: false}}")) == [
        "shallow_water",
        "shallow_water_consistent",
        "shallow_water_drifting",
    ]
    found = experiments("experiments: {shallow_water: {estimators: {lstm1000: null}}}")
    assert list(found["shallow_water"].networks) == ["lstm200", "denoiser200", "denoiser1000"]


def test_a_key_that_an_overlay_sets_is_not_tuned():
    assert "em" in experiments({})["lorenz"].tuned
    assert (
        "em" not in experiments("experiments: {lorenz: {estimators: {em: {Q_factor: 0.1}}}}")["lorenz"].tuned
    )


def test_the_long_overlay_makes_five_times_the_updates():
    usual, long = experiments({}), experiments((BASE.parent / "long.yaml").read_text())
    for name, method in (("lorenz", "lstm1000"), ("shallow_water", "lstm1000"), ("shallow_water", "lstm200")):
        first, second = (one[name].estimators[method].training for one in (usual, long))
        assert (second.epochs, second.patience, second.batches) == (
            5 * first.epochs,
            second.epochs,
            first.batches,
        )


def test_denoisers_share_a_training_unless_they_differ_in_it():
    lorenz = experiments("""
        experiments:
          lorenz:
            system: {steps: 500}
            estimators:
              lstm1000: {window: 500}
              wider: {like: denoiser200, training: {units: 48}}""")["lorenz"]
    runs = ("denoiser1000", "denoiser1000-2", "wider", "lstm200-1")
    assert list(map(lorenz.trained_as, runs)) == ["denoiser200", "denoiser200-2", "wider", "lstm200-1"]
    assert lorenz.views["denoiser1000"].last_step == 500
    with pytest.raises(InputError, match="curriculum: is for the LSTM"):
        experiments(
            "experiments: {lorenz: {estimators: {denoiser200: {training: {curriculum: {roots: true}}}}}}"
        )


@pytest.mark.parametrize(
    ("overlay", "message"),
    [
        ("{mine: {like: lorentz}}", "experiments.mine.like: should name one of lorenz, "),
        ("{lorenz: {like: lorenz_consistent}}", "experiments.lorenz_consistent.like: goes in a circle"),
        (
            "{shallow_water: {estimators: {x: {like: [1]}}}}",
            "experiments.shallow_water.estimators.x.like: should",
        ),
    ],
)
def test_a_like_that_leads_nowhere_is_named(overlay, message):
    with pytest.raises(InputError) as error:
        experiments(f"experiments: {overlay}")
    assert str(error.value).startswith(message)


def test_a_fault_in_an_experiment_is_not_repeated_for_those_like_it():
    with pytest.raises(InputError) as error:
        experiments("experiments: {lorenz: {assimilation: {member: 3}}}")
    assert str(error.value) == "experiments.lorenz.assimilation.member: unknown key; did you mean members?"
