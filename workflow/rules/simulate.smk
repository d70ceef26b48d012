# Algorithm 1: the truth, the true R of each series, and the observations.


rule simulate_truth:
    """The true trajectories of one split."""
    output:
        "<run>/data/{experiment}/{split}_truth.nc",
    log:
        "<run>/logs/simulate_truth/{experiment}/{split}.log",
    benchmark:
        "<run>/benchmarks/simulate_truth/{experiment}/{split}.tsv"
    priority: training_first
    group:
        "data"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(600),
    params:
        job=job_settings(
            "simulate_truth",
            system_settings,
            truth_noise,
            split=lambda w: w.split,
            series=lambda w: experiments[w.experiment].truths(w.split),
        ),
    script:
        "../scripts/simulate_truth.py"


rule draw_covariances:
    """The parameters of each series' R."""
    output:
        "<run>/data/{experiment}/{split}_covariances.nc",
    log:
        "<run>/logs/draw_covariances/{experiment}/{split}.log",
    benchmark:
        "<run>/benchmarks/draw_covariances/{experiment}/{split}.tsv"
    priority: training_first
    group:
        "data"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(500),
    params:
        job=job_settings(
            "draw_covariances",
            covariance=family_of_split,
            split=lambda w: w.split,
            series=lambda w: experiments[w.experiment].samples.count(w.split),
        ),
    script:
        "../scripts/draw_covariances.py"


rule generate_observations:
    """The series that are assimilated. All others are streamed from their seeds."""
    input:
        test_truth=made_by("simulate_truth", "test"),
        test_covariances=made_by("draw_covariances", "test"),
    output:
        "<run>/data/{experiment}/observations.nc",
    log:
        "<run>/logs/generate_observations/{experiment}.log",
    benchmark:
        "<run>/benchmarks/generate_observations/{experiment}.tsv"
    group:
        "data"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(600),
    params:
        job=job_settings("generate_observations", test_twin_settings, series=samples("assimilate")),
    script:
        "../scripts/generate_observations.py"
