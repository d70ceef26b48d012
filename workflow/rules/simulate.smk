# Algorithm 1: the truth, the true R of each series, and the observations.


rule simulate_truth:
    """The true trajectories of one split."""
    input:
        no_files,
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
        job=lambda w: plan.simulate_truth(w.experiment, w.split),
    script:
        "../scripts/simulate_truth.py"


rule draw_covariances:
    """The parameters of each series' R."""
    input:
        no_files,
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
        job=lambda w: plan.draw_covariances(w.experiment, w.split),
    script:
        "../scripts/draw_covariances.py"


rule generate_observations:
    """The series that are assimilated. All others are streamed from their seeds."""
    input:
        unpack(test_files),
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
        job=lambda w: plan.generate_observations(w.experiment),
    script:
        "../scripts/generate_observations.py"
