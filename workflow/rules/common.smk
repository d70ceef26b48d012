# What the rules share. A function's argument `w` holds a job's wildcards.

from functools import cache

from obscov.study.names import split_run

ENVIRONMENT = str(code.STUDY / "envs" / "conda.yaml")


pathvars:
    run=RUN,


wildcard_constraints:
    experiment=r"[\w-]+",
    method=r"\w+(?:-\d+)?",
    sweep=r"\w+",
    split="train|validation|test",
    shard=r"\d+-\d+",


def made_by(rule_name, *wildcards, output=0):
    """Input function for another rule's output, in the job's own experiment. A sweep's points share such files."""
    return lambda w: paths.file(rule_name, w.experiment, *wildcards, output=output)


def job_settings(script_name, *groups, **named):
    """The parameter `job`: the seed, the experiment and these settings as plain data, and the hash of the code.

    A group is a dict of settings. Any group or named setting may be a function of the wildcards.
    """

    @cache
    def of_job(w):
        def evaluated(value):
            return value(w) if callable(value) else value

        values = {"seed": CONFIG.seed}
        if hasattr(w, "experiment"):
            values["experiment"] = experiments.origin(w.experiment)
        for group in groups:
            values |= evaluated(group)
        values |= {name: evaluated(value) for name, value in named.items()}
        return code.with_code_hash(script_name, values)

    return of_job


def system_settings(w):
    system = experiments[w.experiment].system
    return {"system": system, "model": system.fingerprint()}


def twin_settings(w):
    """What a script needs to open the training or the validation series."""
    return system_settings(w) | {"covariance": experiments[w.experiment].family}


def test_twin_settings(w):
    """What a script needs to open the test series, whose noise may have heavy tails."""
    return twin_settings(w) | {"degrees_of_freedom": experiments[w.experiment].shift.degrees_of_freedom}


def samples(purpose):
    return lambda w: experiments[w.experiment].samples.count(purpose)


def shard_bounds(w):
    return [int(bound) for bound in w.shard.split("-")]


def method_entry(experiment, method):
    """A method's class and settings, the filter's if it runs one, and a hash of the user's files that it runs."""
    entry = {"class": f"{method.__module__}:{type(method).__name__}", "settings": method}
    assimilation = experiment.assimilation if method.uses_filter else None
    return entry | {"assimilation": assimilation, "fingerprint": method.fingerprint()}


def own_method(w):
    experiment = experiments[w.experiment]
    return method_entry(experiment, experiment.estimators[split_run(w.method)[0]])


def method_entries(name, methods):
    return {
        method: method_entry(experiments[name], experiments[name].estimators[method]) for method in methods
    }


def method_files(name, methods):
    """The inputs `network_<method>` and `tuning_<method>` of a rule that runs several methods."""
    networks = {f"network_{method}": paths.network(name, method) for method in methods}
    return networks | {f"tuning_{method}": paths.tuning(name, method) for method in methods}


def minutes(limit):
    """A cluster's limit on a long job's run time, and that much again at each retry."""
    return lambda wildcards, attempt: limit * attempt


def memory(megabytes):
    """A little above the measured peak, and that much again at each retry."""
    return lambda wildcards, attempt: megabytes * attempt
