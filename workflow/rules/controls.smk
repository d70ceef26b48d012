# What the methods are measured against, and what the scores, the filter and DI01 respond to.


rule estimate_floor:
    """The family's fit to the true noise, on the observations that each method sees."""
    input:
        test_truth=made_by("simulate_truth", "test"),
        test_covariances=made_by("draw_covariances", "test"),
    output:
        "<run>/scores/{experiment}/floor.nc",
    log:
        "<run>/logs/estimate_floor/{experiment}.log",
    benchmark:
        "<run>/benchmarks/estimate_floor/{experiment}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(700),
    params:
        job=job_settings("estimate_floor", test_twin_settings, views=floor_views, series=samples("floor")),
    script:
        "../scripts/estimate_floor.py"


rule sweep_windows:
    """The floor and de-trending at several window lengths."""
    input:
        unpack(lambda w: method_files(w.experiment, windowed_methods(w))),
        test_truth=made_by("simulate_truth", "test"),
        test_covariances=made_by("draw_covariances", "test"),
    output:
        "<run>/scores/{experiment}/windows.nc",
    log:
        "<run>/logs/sweep_windows/{experiment}.log",
    benchmark:
        "<run>/benchmarks/sweep_windows/{experiment}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(700),
    params:
        job=job_settings(
            "sweep_windows",
            test_twin_settings,
            methods=lambda w: method_entries(w.experiment, windowed_methods(w)),
            series=samples("sweep"),
        ),
    script:
        "../scripts/sweep_windows.py"


rule scale_true_r:
    """The filter with multiples of the true R."""
    input:
        test_truth=made_by("simulate_truth", "test"),
        test_covariances=made_by("draw_covariances", "test"),
    output:
        "<run>/scores/{experiment}/scaling.nc",
    log:
        "<run>/logs/scale_true_r/{experiment}.log",
    benchmark:
        "<run>/benchmarks/scale_true_r/{experiment}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(700),
    params:
        job=job_settings(
            "scale_true_r",
            test_twin_settings,
            assimilation=lambda w: experiments[w.experiment].assimilation,
            factors=lambda w: sorted({1.0, *experiments[w.experiment].scaling}),
            consistent=lambda w: experiments[w.experiment].consistent,
            series=samples("controls"),
            resamples=CONFIG.verdicts.resamples,
        ),
    script:
        "../scripts/scale_true_r.py"


rule explain_di01:
    """DI01 from starts of different shape."""
    input:
        test_truth=made_by("simulate_truth", "test"),
        test_covariances=made_by("draw_covariances", "test"),
    output:
        "<run>/scores/{experiment}/di01.nc",
    log:
        "<run>/logs/explain_di01/{experiment}.log",
    benchmark:
        "<run>/benchmarks/explain_di01/{experiment}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(700),
    params:
        job=job_settings(
            "explain_di01",
            test_twin_settings,
            assimilation=lambda w: experiments[w.experiment].assimilation,
            method=lambda w: experiments[w.experiment].estimators[experiments[w.experiment].featured.di01],
            series=samples("controls"),
            resamples=CONFIG.verdicts.resamples,
        ),
    script:
        "../scripts/explain_di01.py"


rule validate_filter:
    """The filter on outside benchmarks."""
    output:
        "<run>/scores/validation.nc",
    log:
        "<run>/logs/validate_filter.log",
    benchmark:
        "<run>/benchmarks/validate_filter.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(800),
    params:
        job=job_settings("validate_filter", runs=lambda w: CONFIG.validation.seeds),
    script:
        "../scripts/validate_filter.py"
