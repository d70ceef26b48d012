import re

import pytest
import yaml
from snakemake.cli import parse_config
from snakemake.utils import update_config

from obscov.errors import InputError
from obscov.study.code import STUDY
from obscov.study.config import load
from obscov.study.paths import Experiments

BASE = STUDY / "config" / "config.yaml"


def merged(overlay):
    """The paper's config under an overlay, merged as Snakemake does."""
    config = {}
    for layer in (overlay, yaml.safe_load(BASE.read_text()), overlay):
        update_config(config, layer)
    return load(config, BASE)


def nested(path, value):
    for key in reversed(path.split(".")):
        value = {key: value}
    return value


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("assimilation.member", 5, ": unknown key; did you mean members?"),
        ("assimilation.q", {}, ": unknown key; did you mean Q?"),
        ("estimators.lstm200.training.epoch", 5, ": unknown key; did you mean epochs?"),
        ("estimators.d05.zzz", 5, ": unknown key; choose from kind, "),
        ("estimators.new", {"kind": "d5"}, ".kind: should be one of 'adaptive_d05', "),
        ("estimators.new", {"window": 5}, ".kind: is missing"),
        ("estimators.new", {"kind": "lstm", "windows": 5}, ".windows: unknown key; did you mean window?"),
        ("estimators.true_r", {"kind": "d05"}, ": this name is taken"),
        ("estimators.my method", {"kind": "d05"}, ": a name becomes a file name"),
        ("assimilation.members", "many", ": should be a valid integer, found 'many'"),
        ("assimilation.members", 2.5, ": should be a valid integer"),
        ("assimilation.members", True, ": should be a number, found true"),
        ("assimilation.members", 1, ": should be greater than or equal to 2, found 1"),
        ("assimilation.inflation", "1,05", ": should be a valid number, found '1,05'"),
        ("assimilation.inflation", float("nan"), ": should be a finite number"),
        ("assimilation", [1], ": should be a valid dictionary, found [1]"),
        ("estimators.lstm200.window", 1001, ": is 1001, longer than the series of 1000 steps"),
        ("assimilation.interval", 1001, ": is 1001, longer than the series"),
        ("assimilation.Q.matrix", [[1, 2, 0], [2, 1, 0], [0, 0, 1]], ": should be positive semi-definite"),
        ("assimilation.Q.matrix", [[1, 1, 0], [0, 1, 0], [0, 0, 1]], ": should be symmetric"),
        ("assimilation.Q.matrix", [[1, 0], [0]], ": should be square"),
        ("assimilation.Q.matrix", [[1, 0], [0, 1]], ": has 2 rows, but a field has 3 variables"),
        ("assimilation.Q", {"std": 1}, ": needs either matrix or std"),
        ("covariance.variance", [5, 1], ": should be [low, high] with low below high"),
        ("shown.variables", [3], ": the state has the variables 0 to 2"),
        ("estimators.new", {"kind": "python", "file": "absent.py"}, ".file: absent.py: no such file"),
        (
            "estimators.new",
            {"kind": "network", "architecture": "absent.py"},
            ".architecture: absent.py: no such",
        ),
        (
            "estimators.new",
            {"kind": "network", "architecture": "gru"},
            ".architecture: the architecture should be",
        ),
        ("estimators.lstm200.repeats", 0, ": should be greater than or equal to 1"),
        ("estimators.d05.repeats", 3, ": unknown key"),
        ("estimators.detrend.window", 4, ": telling signal from noise needs at least 8 steps"),
        ("estimators.free_run", {"kind": "d05"}, ": this name is taken"),
        ("estimators.em.tune.Q_factor", [1, -1], ": Input should be greater than or equal to 0, found -1"),
        (
            "estimators.lstm200.training.curriculum.stages",
            [{"windw": 5}],
            ".0.windw: unknown key; did you mean",
        ),
        ("published", "lorentz", ": should be one of lorenz, "),
    ],
)
def test_a_fault_gets_one_line_with_its_path(key, value, message):
    path = f"experiments.lorenz.{key}"
    with pytest.raises(InputError, match=f"^{re.escape(path + message)}[^\n]*$"):
        merged(nested(path, value))


@pytest.mark.parametrize(
    ("overlay", "message"),
    [
        ({"sead": 1}, "sead: unknown key; did you mean seed?"),
        ({1: 1}, "1: "),
        (nested("regimes.candidates.new", []), "regimes.candidates.new: needs at least one entry"),
        ({"run": "../elsewhere"}, "run: becomes a folder's name"),
        ({"run": "reference"}, "run: results/reference is kept"),
        ({"experiments": {"lorenz": None, "shallow_water": None}}, "experiments: needs at least one entry"),
        (
            nested("regimes.candidates.new", [{"kind": "d05", "nu": 0}]),
            "regimes.candidates.new.0.nu: unknown",
        ),
    ],
)
def test_faults_outside_the_experiments(overlay, message):
    with pytest.raises(InputError, match=f"^{re.escape(message)}[^\n]*$"):
        merged(overlay)


def test_independent_faults_get_a_line_each():
    wrong = {"assimilation": {"members": 1}}
    with pytest.raises(InputError) as error:
        merged({"experiments": {"lorenz": wrong, "shallow_water": wrong}})
    paths = [line.partition(":")[0] for line in str(error.value).splitlines()]
    assert paths == [f"experiments.{name}.assimilation.members" for name in ("lorenz", "shallow_water")]


def test_a_side_study_takes_no_repeats():
    config = merged(nested("regimes.candidates.new", [{"kind": "lstm", "repeats": 2}]))
    with pytest.raises(InputError, match="regimes: new_0 takes no repeats"):
        config.variants("regimes")


CHANGES = """{lorenz: {samples: {test: 2e4}, assimilation: {members: 7, B0: null},
  estimators: {lstm200: {training: {learning_rate: 1e-4, curriculum: {roots: true}, batches: 3}},
  d05: {enabled: no}}}}"""


@pytest.mark.parametrize(
    "overlay",
    [yaml.safe_load(f"experiments: {CHANGES}"), parse_config([f"experiments={CHANGES}"])],
    ids=["file", "command line"],
)
def test_text_is_read_as_numbers_booleans_and_null(overlay):
    lorenz = merged(overlay).experiments["lorenz"]
    training = lorenz.estimators["lstm200"].training
    assert (lorenz.samples.test, lorenz.assimilation.members, lorenz.assimilation.B0) == (20000, 7, None)
    assert (training.learning_rate, training.curriculum.roots, training.batches) == (1e-4, True, 3)
    assert "d05" not in lorenz.estimators


def test_an_overlay_does_not_reorder_the_entries_that_it_names():
    plain = merged({})
    overlay = nested("disturbances.methods.em.iterations", 2)
    config = merged(overlay | {"experiments": {"shallow_water": {"estimators": {"detrend": {"series": 9}}}}})
    assert list(config.disturbances.methods) == list(plain.disturbances.methods)
    for before, after in zip(plain.experiments.values(), config.experiments.values(), strict=True):
        assert list(after.estimators) == list(before.estimators)


def test_a_side_study_is_checked_only_when_it_is_asked_for():
    experiments = Experiments(merged(nested("experiments.lorenz.enabled", False)))
    experiments.rehearse(["all"])
    with pytest.raises(InputError, match=r"regimes\.experiment: there is no experiment lorenz"):
        experiments.rehearse(["regimes"])


def test_an_overlay_changes_a_kind_by_removing_the_old_keys():
    overlay = nested("experiments.lorenz.covariance", {"kind": "diagonal", "shared_variance": None})
    assert list(merged(overlay).experiments["lorenz"].family.groups) == ["D0", "D1", "D2"]


def test_a_prior_with_a_singular_r_is_refused():
    with pytest.raises(InputError, match=r"covariance\.length: at 5 the correlations are singular"):
        merged(nested("experiments.shallow_water.covariance", {"correlation": "gaussian", "nugget": 0}))


def sweep(**changes):
    return {
        "sweeps": {
            "mine": {"experiment": "lorenz", "key": "assimilation.members", "values": [10, 30]} | changes
        }
    }


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"key": "assimilation.member"}, "assimilation.member: unknown key; did you mean members?"),
        ({"key": "estimators.d5.mu"}, "estimators.d5.kind: is missing"),
        ({"key": "members 3"}, "sweeps.mine.key: should be a key"),
        ({"values": []}, "sweeps.mine.values: needs at least one entry"),
        ({"values": 3}, "sweeps.mine.values: should be a valid list"),
        (
            {"values": [10, 1]},
            "with assimilation.members = 1, experiments.lorenz.assimilation.members: should be",
        ),
        ({"values": [10, "10"]}, "10 and '10' make the same experiment"),
        ({"key": "estimators.d05_dense.iterations"}, "10 and 30 make the same experiment"),
        ({"experiment": "lorentz"}, "sweeps.mine.experiment: should be one of lorenz, "),
        ({"methods": ["d5"]}, "sweeps.mine.methods: has no d5"),
        ({"value": [1]}, "sweeps.mine.value: unknown key; did you mean values?"),
    ],
)
def test_a_bad_sweep_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=f"^(?=sweeps.mine)[^\n]*{re.escape(message)}[^\n]*$"):
        merged(sweep(**changes))


def test_a_point_is_the_experiment_under_an_overlay():
    for key, value in [("estimators.d05_tuned.Q_factor", 0.5), ("estimators.lstm200.training.units", 9)]:
        (point,) = merged(sweep(experiment="lorenz_consistent", key=key, values=[value])).points.values()
        overlaid = merged(nested(f"experiments.lorenz_consistent.{key}", value)).experiments[
            "lorenz_consistent"
        ]
        assert point.experiment.model_dump() == overlaid.model_dump()
    (point,) = merged(sweep(key="covariance.variance.1", values=["1e-3"])).points.values()
    assert (point.value, point.experiment.covariance.variance) == (1e-3, (0, 1e-3))
    assert not merged(sweep() | nested("experiments.lorenz.enabled", False)).points
