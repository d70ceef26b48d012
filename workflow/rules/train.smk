# Algorithm 2: training the networks. The other methods are tuned on the same validation series.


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
    threads: lambda w: experiments[w.experiment].networks[split_run(w.method)[0]].threads
    resources:
        mem_mb=memory(2500),
        runtime=minutes(120),
    params:
        job=job_settings("train_lstm", twin_settings, network_settings, tuning=samples("tuning")),
    script:
        "../scripts/train_lstm.py"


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
