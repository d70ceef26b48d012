# Algorithm 1: the truth, the true R of each series, and the observations.


rule simulate_truth:
    """The true trajectories of one split."""
    input:
        inputs("simulate_truth"),
    output:
        f"{RUN}/data/{{experiment}}/{{split}}_truth.nc",
    log:
        f"{RUN}/logs/simulate_truth/{{experiment}}/{{split}}.log",
    benchmark:
        f"{RUN}/benchmarks/simulate_truth/{{experiment}}/{{split}}.tsv"
    priority: training_first
    group:
        "data"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(600),
    params:
        job=settings("simulate_truth"),
    script:
        SCRIPT


rule draw_covariances:
    """The parameters of each series' R."""
    input:
        inputs("draw_covariances"),
    output:
        f"{RUN}/data/{{experiment}}/{{split}}_covariances.nc",
    log:
        f"{RUN}/logs/draw_covariances/{{experiment}}/{{split}}.log",
    benchmark:
        f"{RUN}/benchmarks/draw_covariances/{{experiment}}/{{split}}.tsv"
    priority: training_first
    group:
        "data"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500),
    params:
        job=settings("draw_covariances"),
    script:
        SCRIPT


rule generate_observations:
    """The series that are assimilated. All others are streamed from their seeds."""
    input:
        inputs("generate_observations"),
    output:
        f"{RUN}/data/{{experiment}}/observations.nc",
    log:
        f"{RUN}/logs/generate_observations/{{experiment}}.log",
    benchmark:
        f"{RUN}/benchmarks/generate_observations/{{experiment}}.tsv"
    group:
        "data"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(600),
    params:
        job=settings("generate_observations"),
    script:
        SCRIPT
