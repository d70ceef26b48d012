# What the methods are measured against, and what the scores, the filter and DI01 respond to.


rule estimate_floor:
    """The family's fit to the true noise, on the observations that each method sees."""
    input:
        unpack(test_files),
    output:
        f"{RUN}/scores/{{experiment}}/floor.nc",
    log:
        f"{RUN}/logs/estimate_floor/{{experiment}}.log",
    benchmark:
        f"{RUN}/benchmarks/estimate_floor/{{experiment}}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(700),
    params:
        job=lambda w: plan.estimate_floor(w.experiment),
    script:
        "../scripts/estimate_floor.py"


rule sweep_windows:
    """The floor and de-trending at several window lengths."""
    input:
        unpack(test_files),
    output:
        f"{RUN}/scores/{{experiment}}/windows.nc",
    log:
        f"{RUN}/logs/sweep_windows/{{experiment}}.log",
    benchmark:
        f"{RUN}/benchmarks/sweep_windows/{{experiment}}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(700),
    params:
        job=lambda w: plan.sweep_windows(w.experiment),
    script:
        "../scripts/sweep_windows.py"


rule scale_true_r:
    """The filter with multiples of the true R."""
    input:
        unpack(test_files),
    output:
        f"{RUN}/scores/{{experiment}}/scaling.nc",
    log:
        f"{RUN}/logs/scale_true_r/{{experiment}}.log",
    benchmark:
        f"{RUN}/benchmarks/scale_true_r/{{experiment}}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(700),
    params:
        job=lambda w: plan.scale_true_r(w.experiment),
    script:
        "../scripts/scale_true_r.py"


rule explain_di01:
    """DI01 from starts of different shape."""
    input:
        unpack(test_files),
    output:
        f"{RUN}/scores/{{experiment}}/di01.nc",
    log:
        f"{RUN}/logs/explain_di01/{{experiment}}.log",
    benchmark:
        f"{RUN}/benchmarks/explain_di01/{{experiment}}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(700),
    params:
        job=lambda w: plan.explain_di01(w.experiment),
    script:
        "../scripts/explain_di01.py"


rule validate_filter:
    """The filter on outside benchmarks."""
    input:
        no_files,
    output:
        f"{RUN}/scores/validation.nc",
    log:
        f"{RUN}/logs/validate_filter.log",
    benchmark:
        f"{RUN}/benchmarks/validate_filter.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(800),
    params:
        job=lambda w: plan.validate_filter(),
    script:
        "../scripts/validate_filter.py"
