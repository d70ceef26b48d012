# The functions that pick one rule's inputs and settings from the config, in the order of the rules.

from obscov.study.names import FREE_RUN, TRUE_R
from obscov.study.config import value_at

DISTURBANCES = ("varying", "persistent")


# For simulate.smk


def training_first(w):
    """The trainings are the longest jobs, and Snakemake does not pass their priority on to what they need."""
    return 1 if w.split == "test" else 3


def truth_noise(w):
    experiment = experiments[w.experiment]
    if not experiment.noisy_truth:
        return {"Q": None, "interval": 1}
    return {"Q": experiment.assimilation.Q, "interval": experiment.assimilation.interval}


def family_of_split(w):
    """Only the test series are shifted away from the prior."""
    experiment = experiments[w.experiment]
    if w.split == "test" and experiment.shift.variance:
        return experiment.family.model_copy(update={"variance": experiment.shift.variance})
    return experiment.family


# For train.smk


def network_settings(w):
    """Each repeat has a seed of its own. A denoiser learns from whole series, whatever its window."""
    experiment, (method, repeat) = experiments[w.experiment], split_run(w.method)
    network = experiment.networks[method]
    window = experiment.system.steps if method in experiment.denoisers else experiment.views[method].last_step
    return {
        "method": method,
        "repeat": repeat,
        "architecture": network.architecture,
        "fingerprint": network.fingerprint(),
        "window": window,
        "training": network.training.model_copy(update={"seed": network.training.seed + repeat}),
    }


def tuning_candidates(w):
    """Each candidate's entry, under the values in which it differs from the others."""
    experiment = experiments[w.experiment]
    candidates = experiment.estimators[w.method].candidates()
    values = [candidate.model_dump(mode="json") for candidate in candidates]
    varied = [key for key in values[0] if any(each[key] != values[0][key] for each in values)]
    names = [", ".join(f"{key} = {each[key]}" for key in varied) or "as given" for each in values]
    return {
        name: method_entry(experiment, candidate) for name, candidate in zip(names, candidates, strict=True)
    }


def tuning_series(w):
    experiment = experiments[w.experiment]
    available = experiment.samples.count("tuning")
    return min(available, getattr(experiment.estimators[w.method], "tuning_series", None) or available)


# For estimate.smk


def end_of_kept_matrices(w):
    start, stop = shard_bounds(w)
    return max(start, min(stop, experiments[w.experiment].samples.count("assimilate")))


def timed_methods(w):
    """The methods that look at any observation."""
    return [name for name, view in experiments[w.experiment].views.items() if view.last_step]


# For assimilate.smk


def is_control(w):
    return w.method in experiments[w.experiment].controls


def estimates_of_shard(w):
    return [] if is_control(w) else paths.estimates(w.experiment, w.method, range(*shard_bounds(w)))


# For score.smk


def assimilated_runs(w):
    experiment = experiments[w.experiment]
    return experiment.runs(*experiment.assimilated())


def estimated_runs(w):
    experiment = experiments[w.experiment]
    return experiment.runs(*experiment.estimators)


def kinds_and_views(w):
    experiment = experiments[w.experiment]
    return [
        {"kind": method.kind, "view": experiment.views[name]}
        for name, method in experiment.estimators.items()
    ]


def sweep_values(w):
    """The key's value at each of the sweep's points."""
    return {name: point.value for name, point in CONFIG.points.items() if point.sweep == w.sweep}


def sweep_settings(w):
    """The reference is the position of the experiment's own value, or of the first if that is not among them."""
    sweep, values = CONFIG.sweeps[w.sweep], list(sweep_values(w).values())
    own = value_at(experiments[sweep.experiment], sweep.key)
    reference = values.index(own) if own in values else 0
    return {"experiment": sweep.experiment, "key": sweep.key, "values": values, "reference": reference}


# For controls.smk


def floor_views(w):
    """The window and the spacing of the observations of each method, and of the whole series."""
    experiment = experiments[w.experiment]
    views = {view for view in experiment.views.values() if view.last_step}
    return sorted(views | {(experiment.system.steps, 1)})


def windowed_methods(w):
    """The methods that take any window, and that may run on as many series as this rule does."""
    experiment = experiments[w.experiment]
    series = experiment.samples.count("sweep")
    return [
        name
        for name, method in experiment.estimators.items()
        if method.any_window and (method.series or series) >= series
    ]


# For regimes.smk


def home(w):
    """The regime without a shift, whose networks and validation series serve this one."""
    return CONFIG.regimes.home(w.experiment)


def regime_candidates(w):
    return CONFIG.regimes.named(experiments[w.experiment], w.method)


def regime_of(w):
    label, interval, _ = CONFIG.regimes.cases()[w.experiment]
    return {"label": label, "interval": interval}


def regime_cases(w):
    for name, regime in experiments.variants("regimes").items():
        for method in CONFIG.regimes.candidates:
            if CONFIG.regimes.named(regime, method):
                yield paths.file("choose_and_score", name, method)


# For disturbances.smk


def disturbed_series(w):
    experiment = experiments[w.experiment]
    wanted = None if w.method == TRUE_R else experiment.estimators[w.method].series
    return min(wanted or experiment.samples.test, experiment.samples.test)


def disturbance_cases(w):
    for name, experiment in experiments.variants("disturbances").items():
        for disturbance in DISTURBANCES:
            for method in (TRUE_R, *experiment.estimators):
                yield paths.file("meet_disturbance", name, disturbance, method)
