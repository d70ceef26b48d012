"""Configs of format 1 still plan, and the migration says what it dropped."""

import json
import logging.handlers
from pathlib import Path

import pytest
import yaml
from snakemake.utils import update_config

from obscov.errors import InputError
from obscov.study.code import STUDY
from obscov.study.config import load

DEFAULTS = STUDY / "config/config.yaml"
# One of each thing that the default configs of format 1 had.
FORMAT_1 = Path(__file__).with_name("format_1.yaml")


def merged(*layers):
    """The config, and the notes of its migration."""
    config = {}
    for layer in layers:
        text = layer.read_text() if isinstance(layer, Path) else layer
        update_config(config, json.loads(json.dumps(yaml.safe_load(text))))
    logger, heard = logging.getLogger("obscov.study"), logging.handlers.BufferingHandler(100)
    logger.addHandler(heard)
    try:
        return load(config, layers[0]), [record.args[0] for record in heard.buffer]
    finally:
        logger.removeHandler(heard)


def lorenz_with(estimators):
    config, notes = merged(DEFAULTS, f"experiments: {{lorenz: {{estimators: {estimators}}}}}")
    return notes, config.experiments, config.experiments["lorenz"].estimators


@pytest.mark.parametrize("overlay", sorted(set(DEFAULTS.parent.glob("*.yaml"))), ids=lambda path: path.stem)
def test_the_shipped_configs_need_no_migration(overlay):
    if overlay.stem not in ("published", "lorenz96"):
        assert not merged(DEFAULTS, overlay)[1]


@pytest.mark.parametrize("layers", [[FORMAT_1], [DEFAULTS, FORMAT_1]], ids=["alone", "as an overlay"])
def test_a_whole_config_of_format_1_loses_the_ablation_and_the_constructed_networks(layers):
    config, notes = merged(*layers)
    assert config.format_version == 2
    assert notes[0] == "Dropped ablation, as that target is gone."
    assert "Dropped experiments.lorenz.estimators.wired, as constructed networks are gone." in notes
    lorenz = config.experiments["lorenz"]
    assert not {"wired", "constructed200"} & set(lorenz.estimators)
    networks = [lorenz.estimators["lstm200"], *config.regimes.candidates["lstm200"]]
    assert {(one.training.recipe, one.training.epochs) for one in networks} == {("default", 16)}
    assert config.variants("regimes")


def test_an_overlay_without_a_version_is_recognised_by_its_keys():
    notes, _, methods = lorenz_with(
        "{constructed200: {enabled: true}, mine: {like: constructed1000}, constructed1000: {enabled: false},"
        " lstm200: {training: {units: 16, gain: 0.5, learning_rate: 2.0e-6}},"
        " new: {kind: lstm, training: {epochs: 0}}}"
    )
    assert [note.split("estimators.")[1] for note in notes] == [
        "lstm200 learns by the recipe default, as constructed networks are gone. "
        "Dropped from its training: batches, gain, learning_rate.",
        "constructed200, as constructed networks are gone.",
        "mine, as constructed networks are gone.",
        "new learns by the recipe default, as constructed networks are gone. Dropped from its training: epochs.",
    ]
    training = methods["lstm200"].training
    assert (training.units, training.learning_rate, methods["new"].training.epochs) == (16, 7e-3, 16)


def test_a_low_rate_stays_where_the_recipe_is_stated():
    notes, _, methods = lorenz_with("{lstm200: {training: {learning_rate: 2.0e-6}}}")
    assert (notes, methods["lstm200"].training.learning_rate) == ([], 2e-6)


def test_the_key_adaptive_becomes_a_kind_also_where_it_is_inherited():
    notes, experiments, methods = lorenz_with(
        "{d05_tuned: {adaptive: true}, di01: {adaptive: 'yes'}, em: {adaptive: true}, d05: {adaptive: false},"
        " plain: {like: di01, adaptive: false}}"
    )
    kinds = [methods[name].kind for name in ("d05_tuned", "di01", "em", "d05", "plain")]
    assert kinds == ["adaptive_d05", "adaptive_di01", "model_likelihood", "d05", "di01"]
    assert (methods["di01"].interval, methods["plain"].iterations) == (10, 2)
    inherited = experiments["lorenz_consistent"].estimators["d05_tuned"]
    assert (inherited.kind, inherited.interval, inherited.in_family) == ("adaptive_d05", 1, True)
    assert any("di01 has the kind adaptive_di01" in note and "keep_B" in note for note in notes)


def test_a_sweep_loses_what_is_gone():
    config, notes = merged(
        DEFAULTS,
        """sweeps:
          gain: {experiment: lorenz, key: estimators.lstm200.training.gain, values: [1, 2]}
          members: {experiment: lorenz, key: assimilation.members, values: [9], methods: [constructed200, d05]}""",
    )
    assert (config.swept, config.sweeps["members"].methods, len(notes)) == (["members"], ["d05"], 2)


def test_a_later_format_is_refused():
    with pytest.raises(InputError, match="format_version: should be 2, found 3"):
        merged(DEFAULTS, "format_version: 3")
