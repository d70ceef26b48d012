# The side study `disturbances`: errors whose size changes, and errors that persist.


rule meet_disturbance:
    """One method's estimates on such errors, and a filter's scores with them."""
    input:
        inputs("meet_disturbance"),
    output:
        f"{RUN}/scores/{{experiment}}/{{disturbance}}/{{method}}.nc",
    log:
        f"{RUN}/logs/meet_disturbance/{{experiment}}/{{disturbance}}/{{method}}.log",
    benchmark:
        f"{RUN}/benchmarks/meet_disturbance/{{experiment}}/{{disturbance}}/{{method}}.tsv"
    wildcard_constraints:
        disturbance="varying|persistent",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1500),
        runtime=minutes(60),
    params:
        job=settings("meet_disturbance"),
    script:
        SCRIPT


rule score_disturbances:
    """Each method's error on them, and what that costs the filter."""
    input:
        inputs("score_disturbances"),
    output:
        f"{RUN}/scores/disturbances.nc",
    log:
        f"{RUN}/logs/score_disturbances.log",
    benchmark:
        f"{RUN}/benchmarks/score_disturbances.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500),
    params:
        job=settings("score_disturbances"),
    script:
        SCRIPT
