"""Changes every key of the config in turn, and checks whose parameters or inputs change, as Snakemake reruns those.

Building a DAG for each key would take minutes, so `slices` lists the jobs, and one test holds it to the real DAG.
"""

import copy
import re
from fnmatch import fnmatch
from pathlib import Path
from unittest.mock import patch

import pytest
import yaml

from obscov.study.config import Config, load
from obscov.study.paths import SIDE_STUDIES

MODEL = Path(__file__).parents[2] / "examples/own_folder/model.py"
ADDED = yaml.safe_load(f"""
di01: {{kind: di01}}
em: {{kind: em}}
untuned: {{kind: untuned}}
model_likelihood: {{kind: model_likelihood}}
adaptive_d05: {{kind: adaptive_d05}}
adaptive_di01: {{kind: adaptive_di01}}
network: {{kind: network, architecture: lstm, window: 20}}
mine: {{kind: python, file: "{MODEL.parents[1]}/own_method/differences.py"}}
likelihood: {{kind: likelihood}}
pretrained: {{kind: pretrained}}
prior_mean: {{kind: prior_mean}}
tuned: {{kind: d05, tune: {{mu: [0, 1]}}}}
water:
  system: {{kind: shallow_water, size: 4, steps: 20}}
  covariance: {{kind: isotropic, variance: [1, 2], length: [1, 2]}}
  assimilation: {{Q: {{std: 1, length: 1}}}}
  estimators: {{untuned: {{kind: untuned}}}}
own:
  system: {{kind: python, file: "{MODEL}", steps: 20}}
  covariance: {{kind: diagonal, variance: [1, 2]}}
  assimilation: {{Q: {{matrix: [[1, 0], [0, 1]]}}}}
  estimators: {{untuned: {{kind: untuned}}, mean: {{kind: prior_mean}}}}
""")

# For the first pattern that fits a key, the jobs that must change. E and M stand for the experiment and the
# method in the key. No network may be retrained unless it is named.
FROM_TRUTH = "simulate_truth/E/* train_lstm/E/*? estimate_covariance/E/* assimilate/E/*"
FILTERED = (
    "assimilate/E/* estimate_covariance/E/d05/*? estimate_covariance/E/di01/*? estimate_covariance/E/em/*? "
    "tune_method/E/*? scale_true_r/E? explain_di01/E?"
)
ESTIMATED = "estimate_covariance/E/M/*"
DEPENDENTS = {
    "seed": "simulate_truth/* draw_covariances/* train_lstm/* assimilate/* score/* validate_filter",
    "experiments.E.enabled": "assimilate/E/* train_lstm/E/*? table_estimation",
    "experiments.E.published": "table_assimilation table_claims table_experiment/E",
    "experiments.E.system.*": FROM_TRUTH,
    "experiments.E.covariance.*": "draw_covariances/E/* train_lstm/E/*? estimate_covariance/E/* assimilate/E/*",
    "experiments.E.noisy_truth": "simulate_truth/E/*",
    "experiments.E.free_run": "assimilate/E/free_run/* score/E",
    "experiments.E.scaling": "scale_true_r/E",
    "experiments.E.shift.variance": "draw_covariances/E/test",
    "experiments.E.shift.*": "generate_observations/E estimate_covariance/E/* estimate_floor/E assimilate/E/*",
    "experiments.E.samples.train": "draw_covariances/E/train simulate_truth/E/train",
    "experiments.E.samples.validation": "draw_covariances/E/validation simulate_truth/E/validation train_lstm/E/*",
    "experiments.E.samples.tuning": "train_lstm/E/* tune_method/E/*",
    "experiments.E.samples.controls": "scale_true_r/E explain_di01/E",
    "experiments.E.samples.test": "draw_covariances/E/test estimate_covariance/E/net/*",
    "experiments.E.samples.assimilate": "generate_observations/E assimilate/E/* estimate_covariance/E/*",
    "experiments.E.samples.floor": "estimate_floor/E estimate_covariance/E/detrend/*",
    "experiments.E.samples.sweep": "sweep_windows/E",
    "experiments.E.samples.timing": "time_estimators/E",
    "experiments.E.samples.shard": "assimilate/E/* estimate_covariance/E/d05/* estimate_covariance/E/em/* score/E",
    "experiments.E.samples.test_shard": "estimate_covariance/E/net/* score_estimates/E",
    "experiments.E.assimilation.*": FILTERED,
    "experiments.E.estimators.M.enabled": f"{ESTIMATED} train_lstm/E/M? score/E score_estimates/E",
    "experiments.E.estimators.M.series": ESTIMATED,
    "experiments.E.estimators.M.assimilate": "assimilate/E/M/* score/E",
    "experiments.E.estimators.M.tune.*": "tune_method/E/M",
    "experiments.E.estimators.M.threads": "",
    "experiments.E.estimators.M.repeats": "train_lstm/E/M-1 assimilate/E/M-1/* score/E score_estimates/E",
    "experiments.E.estimators.M.*": f"{ESTIMATED} train_lstm/E/M? time_estimators/E",
    "experiments.E.shown.variables": "score/E",
    "experiments.E.shown.parameters": "score_estimates/E",
    "experiments.E.shown.scatter": "figure_parameters/E",
    "experiments.E.shown.matrices": "figure_matrices/E",
    "experiments.E.shown.di01": "explain_di01/E figure_di01",
    "experiments.E.shown.error_curves": "figure_error_curves/E",
    "sweeps.*.enabled": "*sweep-size* score_sweep/size",
    "sweeps.*": "score_sweep/size",
    "verdicts.resamples": "score/* score_estimates/* judge_claims",
    "verdicts.*": "judge_claims",
    "validation.*": "validate_filter",
    "published_recipe.*.samples.train": "draw_covariances/published*/train",
    "published_recipe.*.samples.validation": "draw_covariances/published*/validation train_lstm/published*",
    "published_recipe.*": "train_lstm/published*",
    "*.in_summary": "",
    "disturbances.length": "meet_disturbance/*",
    "disturbances.samples.test": "draw_covariances/*/test meet_disturbance/*",
    "disturbances.methods.*.enabled": "score_disturbances",
    "disturbances.methods.*.assimilate": "",
    "disturbances.methods.denoiser.*": "train_lstm/*",
    "disturbances.methods.detrend.*": "meet_disturbance/*/detrend",
    "disturbances.*": "simulate_truth/* train_lstm/* meet_disturbance/*",
    "regimes.intervals": "train_lstm/*-2/* choose_and_score/*-2/*",
    "regimes.samples.train": "draw_covariances/*/train",
    "regimes.samples.tuning": "train_lstm/*",
    "regimes.samples.validation": "draw_covariances/*/validation train_lstm/*",
    "regimes.samples.test": "draw_covariances/*/test",
    "regimes.tuning": "choose_and_score/*",
    "regimes.shifts.outside.variance": "draw_covariances/*outside-1/test",
    "regimes.shifts.outside.*": "choose_and_score/*outside-1/*",
    "regimes.candidates.net": "train_lstm/* choose_and_score/*/net",
    "regimes.candidates.M": "choose_and_score/*/M",
    "regimes.*": "simulate_truth/* train_lstm/* choose_and_score/*",
}
# Keys that have no other valid value here, that name the run's folder, that a side study sets or ignores, or that
# only the target `pretrain` has.
FIXED = """format_version run side_run pretraining.* *.kind *.like *.recipe *.covariance.size sweeps.*.experiment
    *.lorenz.assimilation.*.matrix *.lorenz.assimilation.*.length *.lorenz.*.localise *.net.architecture
    *.water.assimilation.Q.matrix *.net*.training.divisor *.net*.training.varying *.net*.training.correlated
    regimes.samples.[afsc]* regimes.samples.timing regimes.samples.test_shard
    published*.samples.[afsc]* published*.samples.t[ei]* published*.training.units published*.training.[vc]*
    disturbances.samples.[vafsc]* disturbances.samples.t[riu]* disturbances.samples.test_shard
    disturbances.methods.d05.* *.denoiser.[!t]* *.denoiser.threads *.denoiser.training.[!vc]*
    *.denoiser.training.curriculum.*"""
# A new value for each key whose old one does not suggest it.
OTHER = yaml.safe_load("""
{window: 12, published: shallow_water,
 observe: sum, size: 6,
 correlation: exponential, coordinates: [0, 1, 2, 3], nugget: 0.1, variance: [3, 4], degrees_of_freedom: 5,
 B0: {std: 3}, matrix: [[2, 0], [0, 2]], shard: 2, test_shard: 2, variables: [1], parameters: [v], scatter: [d05],
 matrices: [d05], intervals: [1, 100, 2], start: [1, 2, 3], experiment: twin,
 stages: [{window: 5}], tune: {floor: [0.1, 0.2]}, scaling: [3], di01: null,
 time_ratio: 2, key: assimilation.interval, values: [5, 6], methods: [untuned], small_errors: 0.5, controls: 2,
 method: other, net: [{kind: lstm, window: 9}], detrend: [{kind: detrend}], d05: [{kind: d05, mu: 0.5}]}
""")


@pytest.fixture(scope="module")
def slices(loaded):
    """Each job's parameters and inputs, by the job's name. It follows the inputs from a target, as Snakemake does."""
    makers = {}

    def job_that_makes(file, rules):
        if file not in makers:
            matches = ((rule.name, output.match(file)) for rule in rules for output in rule.output)
            makers[file] = next((name, match.groupdict()) for name, match in matches if match)
        return makers[file]

    def follow(config, target):
        with patch("obscov.study.experiment.Experiment.rehearse"), loaded(target, config=config) as workflow:
            jobs, waiting = {}, list(workflow.get_rule(target).input)
            while waiting:
                rule_name, wildcards = job_that_makes(str(waiting.pop()), workflow.rules)
                name, rule = "/".join([rule_name, *wildcards.values()]), workflow.get_rule(rule_name)
                if name not in jobs and name != "write_page":  # the page changes with every table and figure
                    inputs = rule.expand_input(wildcards)[0]
                    params = rule.expand_params(wildcards, inputs, rule.output, None)[0]
                    jobs[name] = repr(list(params)), list(map(str, inputs))
                    waiting += inputs
            return jobs

    return follow


def full_config(target):
    config = yaml.safe_load((Path(__file__).parent / "small.yaml").read_text())
    config["disturbances"]["methods"]["denoiser"] = {"kind": "network", "architecture": "denoiser"}
    experiments = config["experiments"]
    estimators = experiments["lorenz"]["estimators"]
    experiments["lorenz"] |= {"scaling": [2], "shown": {"di01": "di01"}}
    schooling = {"samples": {"train": 64}, "training": {"recipe": "published"}}
    config["published_recipe"] = {"method": "net", "experiments": {"lorenz": schooling}}
    if target == "all":
        estimators |= {name: method for name, method in ADDED.items() if "kind" in method}
        experiments |= {name: ADDED[name] for name in ("water", "own")}
        config["sweeps"] = {"size": {"experiment": "own", "key": "assimilation.members", "values": [3, 4]}}
    else:
        estimators["other"] = estimators["net"] | {"window": 30}
        experiments["twin"] = experiments["lorenz"]
    return copy.deepcopy(config) | {"validation": {}}


def leaves(node, path=()):
    if isinstance(node, dict):
        for key, value in node.items():
            yield from leaves(value, (*path, key))
    else:
        yield ".".join(path), node


def target_of(key):
    return study if (study := key.split(".")[0]) in SIDE_STUDIES else "all"


def without_names(key):
    """Keys that differ only in their experiment or their method take the same way to the jobs. Networks differ."""
    key = re.sub(r"^experiments\.\w+", "experiments", key)
    return re.sub(r"estimators\.(net)?\w*", r"estimators.\1", key)


VALUES = dict(leaves(load(full_config("all")).model_dump(mode="json")))
FREE = [key for key in VALUES if not any(fnmatch(key, pattern) for pattern in FIXED.split())]
KEYS = sorted({without_names(key): key for key in reversed(FREE)}.values())


def other_value(key):
    name, value = key.rpartition(".")[2], VALUES[key]
    if name == "architecture":
        return str(MODEL.parents[1] / "own_method/gru.py")
    if name == "start" and isinstance(value, str):
        return "diagonal"
    if name in OTHER:
        return OTHER[name] if OTHER[name] != value else None
    if name == "file":
        return value.replace("examples/", "examples/../examples/")
    if isinstance(value, bool) or name == "perturbed_observations":
        return not value
    if isinstance(value, list):
        return [value[0], value[1] + 1 if name != "mu" else 0.5]
    return 3 if value is None else value + 1 if isinstance(value, int) else value / 2 or 0.5


def dependents(key):
    parts = key.split(".")
    experiment = parts[1] if parts[0] == "experiments" else ""
    method = parts[3] if "estimators" in parts else parts[-1]

    def filled(text):
        return text.replace("E", experiment).replace("M", method)

    return filled(next(jobs for pattern, jobs in DEPENDENTS.items() if fnmatch(key, filled(pattern)))).split()


def with_value(config, key, value):
    *parents, name = key.split(".")
    node = config
    for parent in parents:
        node = node.setdefault(parent, {})
    node[name] = value
    return config


@pytest.fixture(scope="module")
def before(slices):
    return {target: slices(full_config(target), target) for target in ("all", *SIDE_STUDIES)}


@pytest.mark.parametrize("target", ["all", *SIDE_STUDIES])
def test_the_listed_jobs_are_those_of_the_real_dag(before, dag, target):
    jobs = dag(target, config=full_config(target))
    jobs.pop("write_page", None)
    assert before[target] == {name: (repr(list(job.params)), job.input) for name, job in jobs.items()}


def test_the_config_holds_every_key_of_the_schema():
    schema, present = Config.model_json_schema(), {part for key in VALUES for part in key.split(".")}
    present.add("options")  # it is empty
    present |= set(VALUES["experiments.lorenz.estimators.net.training.curriculum.stages"][0])
    for model in (schema, *schema["$defs"].values()):
        assert set(model["properties"]) <= present
        kind = model["properties"].get("kind", {"const": "lstm"})
        assert all(name in VALUES.values() for name in kind.get("enum") or [kind["const"]])


@pytest.mark.parametrize("key", KEYS)
def test_a_key_reaches_the_jobs_that_depend_on_it(slices, before, key):
    target = target_of(key)
    old, new = before[target], slices(with_value(full_config(target), key, other_value(key)), target)
    every = {*old, *new}
    changed = {job for job in every if old.get(job) != new.get(job)}
    expected = set()
    for pattern in dependents(key):  # a final ? marks jobs that not every experiment has
        named = {job for job in every if fnmatch(job, pattern.rstrip("?"))}
        assert named or pattern.endswith("?"), pattern
        expected |= named
    assert not expected - changed
    assert bool(changed) == bool(expected)
    assert not {job for job in changed - expected if job.startswith("train_lstm")}
    if key.startswith("experiments."):
        swept = {"size", "sweep-size-3", "sweep-size-4"} if key.startswith("experiments.own") else set()
        assert {job.split("/")[1] for job in changed if "/" in job} <= {key.split(".")[1], *swept}


@pytest.mark.parametrize(
    ("key", "changed"),
    [("series", {"simulate_prior/0", "simulate_prior/1"}), ("updates", {"pretrain"})],
)
def test_the_keys_of_the_pretraining_reach_its_jobs(dag, small, key, changed):
    def settings(**keys):
        jobs = dag("pretrain", config=small | {"pretraining": {"shards": 2, **keys}})
        return {name: repr(list(job.params)) for name, job in jobs.items()}

    old, new = settings(), settings(**{key: 6400})
    assert {name for name in old if old[name] != new[name]} == changed


@pytest.mark.parametrize("target", SIDE_STUDIES)
@pytest.mark.parametrize("key", ["system.sigma", "covariance.unit"])
def test_a_side_study_follows_its_experiment(slices, before, target, key):
    new = slices(with_value(full_config(target), f"experiments.lorenz.{key}", 9), target)
    trainings = [job for job in new if job.startswith(f"train_lstm/{target}")]
    assert trainings
    assert all(new[job] != before[target][job] for job in trainings)
