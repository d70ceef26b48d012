# The side study `regimes`: which method wins when observations are sparse, or the noise unusual.


rule choose_and_score:
    """One method in one regime, with the candidate that does best on validation series."""
    input:
        inputs("choose_and_score"),
    output:
        f"{RUN}/scores/{{experiment}}/{{method}}.best.nc",
    log:
        f"{RUN}/logs/choose_and_score/{{experiment}}/{{method}}.log",
    benchmark:
        f"{RUN}/benchmarks/choose_and_score/{{experiment}}/{{method}}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1800),
        runtime=minutes(60),
    params:
        job=settings("choose_and_score"),
    script:
        SCRIPT


rule score_regimes:
    """The relative error of each method in each regime."""
    input:
        inputs("score_regimes"),
    output:
        f"{RUN}/scores/regimes.nc",
    log:
        f"{RUN}/logs/score_regimes.log",
    benchmark:
        f"{RUN}/benchmarks/score_regimes.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500),
    params:
        job=settings("score_regimes"),
    script:
        SCRIPT
