# Scores and their intervals.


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
            variables=lambda w: experiments[w.experiment].featured.variables,
            resamples=CONFIG.verdicts.resamples,
        ),
    script:
        "../scripts/score.py"


rule score_estimates:
    """The errors of one experiment's estimates of R."""
    input:
        unpack(lambda w: {f"shards_{run}": paths.estimates(w.experiment, run) for run in estimated_runs(w)}),
        test_covariances=made_by("draw_covariances", "test"),
        floor=made_by("estimate_floor"),
    output:
        "<run>/scores/{experiment}/estimation.nc",
    log:
        "<run>/logs/score_estimates/{experiment}.log",
    benchmark:
        "<run>/benchmarks/score_estimates/{experiment}.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(600),
    params:
        job=job_settings(
            "score_estimates",
            runs=estimated_runs,
            methods=kinds_and_views,
            covariance=lambda w: experiments[w.experiment].family,
            parameters=lambda w: experiments[w.experiment].featured.parameters,
            resamples=CONFIG.verdicts.resamples,
        ),
    script:
        "../scripts/score_estimates.py"


rule score_sweep:
    """The scores of a sweep's points. The rules for experiments make those, under the names sweep-<name>-<value>."""
    input:
        estimation=lambda w: [paths.file("score_estimates", point) for point in sweep_values(w)],
        assimilation=lambda w: [paths.file("score", point) for point in sweep_values(w)],
    output:
        "<run>/scores/sweep_{sweep}.nc",
    log:
        "<run>/logs/score_sweep/{sweep}.log",
    benchmark:
        "<run>/benchmarks/score_sweep/{sweep}.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(500),
    params:
        job=job_settings("score_sweep", sweep_settings, resamples=CONFIG.verdicts.resamples),
    script:
        "../scripts/score_sweep.py"
