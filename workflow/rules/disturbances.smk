# The side study `disturbances`: errors whose size changes, and errors that persist.


rule meet_disturbance:
    """One method's estimates on such errors, and a filter's scores with them."""
    input:
        test_truth=made_by("simulate_truth", "test"),
        test_covariances=made_by("draw_covariances", "test"),
        network=lambda w: paths.network(w.experiment, w.method),
        tuning=lambda w: paths.tuning(w.experiment, w.method),
    output:
        "<run>/scores/{experiment}/{disturbance}/{method}.nc",
    log:
        "<run>/logs/meet_disturbance/{experiment}/{disturbance}/{method}.log",
    benchmark:
        "<run>/benchmarks/meet_disturbance/{experiment}/{disturbance}/{method}.tsv"
    wildcard_constraints:
        disturbance="|".join(DISTURBANCES),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(1500),
        runtime=minutes(60),
    params:
        job=job_settings(
            "meet_disturbance",
            test_twin_settings,
            assimilation=lambda w: experiments[w.experiment].assimilation,
            length=lambda w: CONFIG.disturbances.length,
            method=lambda w: None if w.method == TRUE_R else own_method(w),
            series=disturbed_series,
        ),
    script:
        "../scripts/meet_disturbance.py"


rule score_disturbances:
    """Each method's error on them, and what that costs the filter."""
    input:
        cases=disturbance_cases,
    output:
        "<run>/scores/disturbances.nc",
    log:
        "<run>/logs/score_disturbances.log",
    benchmark:
        "<run>/benchmarks/score_disturbances.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(500),
    params:
        job=job_settings("score_disturbances", resamples=CONFIG.verdicts.resamples),
    script:
        "../scripts/score_disturbances.py"
