# Scores and their intervals.


def assimilated_runs(w):
    experiment = experiments[w.experiment]
    return experiment.runs(*experiment.assimilated())


rule score:
    """The assimilation scores of one experiment."""
    input:
        unpack(
            lambda w: {
                f"shards_{run}": paths.assimilations(w.experiment, run) for run in assimilated_runs(w)
            }
        ),
    output:
        "<run>/scores/{experiment}/assimilation.nc",
    log:
        "<run>/logs/score/{experiment}.log",
    benchmark:
        "<run>/benchmarks/score/{experiment}.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(500),
    params:
        job=job_settings(
            "score",
            runs=assimilated_runs,
            variables=lambda w: experiments[w.experiment].shown_variables,
            resamples=CONFIG.verdicts.resamples,
        ),
    script:
        "../scripts/score.py"


rule score_estimates:
    """The errors of one experiment's estimates of R."""
    input:
        inputs("score_estimates"),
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
        job=settings("score_estimates"),
    script:
        SCRIPT


rule score_sweep:
    """The scores of a sweep's points. The rules for experiments make those, under the names sweep-<name>-<value>."""
    input:
        inputs("score_sweep"),
    output:
        f"{RUN}/scores/sweep_{{sweep}}.nc",
    log:
        f"{RUN}/logs/score_sweep/{{sweep}}.log",
    benchmark:
        f"{RUN}/benchmarks/score_sweep/{{sweep}}.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(500),
    params:
        job=settings("score_sweep"),
    script:
        SCRIPT


rule judge_claims:
    """A verdict on every comparison, and on each of the paper's claims."""
    input:
        inputs("judge_claims"),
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
        job=settings("judge_claims"),
    script:
        SCRIPT
