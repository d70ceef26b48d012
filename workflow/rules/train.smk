# Algorithm 2: training the networks. The other methods are tuned on the same validation series.


def network_settings(w):
    """Each repeat has a seed of its own. A denoiser learns from whole series, whatever its window."""
    experiment, (method, repeat) = experiments[w.experiment], split_run(w.method)
    network = experiment.network(method)
    window = experiment.system.steps if method in experiment.denoisers else experiment.views[method].last_step
    return {
        "method": method,
        "repeat": repeat,
        "architecture": network.architecture,
        "fingerprint": network.fingerprint(),
        "window": window,
        "training": network.training.model_copy(update={"seed": network.training.seed + repeat}),
    }


rule train_lstm:
    """One network, with its losses. An interrupted job resumes from its last epoch."""
    input:
        train_truth=made_by("simulate_truth", "train"),
        train_covariances=made_by("draw_covariances", "train"),
        validation_truth=made_by("simulate_truth", "validation"),
        validation_covariances=made_by("draw_covariances", "validation"),
    output:
        network="<run>/networks/{experiment}/{method}.keras",
        history="<run>/networks/{experiment}/{method}.nc",
    log:
        "<run>/logs/train_lstm/{experiment}/{method}.log",
    benchmark:
        "<run>/benchmarks/train_lstm/{experiment}/{method}.tsv"
    priority: 2
    conda:
        ENVIRONMENT
    threads: lambda w: experiments[w.experiment].network(w.method).threads
    resources:
        mem_mb=memory(2500),
        runtime=minutes(120),
    params:
        job=job_settings("train_lstm", twin_settings, network_settings, tuning=samples("tuning")),
    script:
        "../scripts/train_lstm.py"


def tuning_candidates(w):
    """Each candidate's entry, under the values in which it differs from the others."""
    experiment = experiments[w.experiment]
    candidates = experiment.estimators[w.method].candidates()
    values = [candidate.model_dump(mode="json") for candidate in candidates]
    varied = [key for key in values[0] if any(each[key] != values[0][key] for each in values)]
    names = [", ".join(f"{key} = {each[key]}" for key in varied) or "as given" for each in values]
    return {name: method_entry(experiment, candidate) for name, candidate in zip(names, candidates)}


def tuning_series(w):
    experiment = experiments[w.experiment]
    available = experiment.samples.count("tuning")
    return min(available, getattr(experiment.estimators[w.method], "tuning_series", None) or available)


rule tune_method:
    """One method's settings, chosen on validation series."""
    input:
        validation_truth=made_by("simulate_truth", "validation"),
        validation_covariances=made_by("draw_covariances", "validation"),
    output:
        "<run>/tuning/{experiment}/{method}.nc",
    log:
        "<run>/logs/tune_method/{experiment}/{method}.log",
    benchmark:
        "<run>/benchmarks/tune_method/{experiment}/{method}.tsv"
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1200),
        runtime=minutes(30),
    params:
        job=job_settings("tune_method", twin_settings, methods=tuning_candidates, series=tuning_series),
    script:
        "../scripts/tune_method.py"
