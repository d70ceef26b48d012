# Scores, intervals and verdicts.


rule score:
    """The assimilation scores of one experiment."""
    input:
        runs=lambda w: all_assimilations(w.experiment),
    output:
        f"{RUN}/scores/{{experiment}}/assimilation.nc",
    log:
        f"{RUN}/logs/score/{{experiment}}.log",
    benchmark:
        f"{RUN}/benchmarks/score/{{experiment}}.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500),
    params:
        job=lambda w: plan.score(w.experiment),
    script:
        "../scripts/score.py"


rule score_estimates:
    """The errors of one experiment's estimates of R."""
    input:
        estimates=lambda w: all_estimates(w.experiment),
        covariances=f"{RUN}/data/{{experiment}}/test_covariances.nc",
        floor=f"{RUN}/scores/{{experiment}}/floor.nc",
    output:
        f"{RUN}/scores/{{experiment}}/estimation.nc",
    log:
        f"{RUN}/logs/score_estimates/{{experiment}}.log",
    benchmark:
        f"{RUN}/benchmarks/score_estimates/{{experiment}}.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(600),
    params:
        job=lambda w: plan.score_estimates(w.experiment),
    script:
        "../scripts/score_estimates.py"


rule judge_claims:
    """A verdict on every comparison, and on each of the paper's claims."""
    input:
        **{
            kind: [f"{RUN}/scores/{name}/{kind}.nc" for name in EXPERIMENTS]
            for kind in ("estimation", "assimilation", "timing")
        },
        histories=[
            f"{RUN}/networks/{name}/{method}.nc" for name in EXPERIMENTS for method in plan[name].networks
        ],
    output:
        claims=f"{RUN}/scores/claims.nc",
        findings=f"{RUN}/scores/findings.nc",
    log:
        f"{RUN}/logs/judge_claims.log",
    benchmark:
        f"{RUN}/benchmarks/judge_claims.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500),
    params:
        job=plan.judge_claims(),
    script:
        "../scripts/judge_claims.py"
