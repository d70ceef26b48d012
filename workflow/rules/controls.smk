# What the methods are measured against, and what the scores, the filter and DI01 respond to.


rule estimate_floor:
    """The family's fit to the true noise, on the observations that each method sees."""
    input:
        inputs("estimate_floor"),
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
        job=settings("estimate_floor"),
    script:
        SCRIPT


rule sweep_windows:
    """The floor and de-trending at several window lengths."""
    input:
        inputs("sweep_windows"),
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
        job=settings("sweep_windows"),
    script:
        SCRIPT


rule scale_true_r:
    """The filter with multiples of the true R."""
    input:
        inputs("scale_true_r"),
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
        job=settings("scale_true_r"),
    script:
        SCRIPT


rule explain_di01:
    """DI01 from starts of different shape."""
    input:
        inputs("explain_di01"),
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
        job=settings("explain_di01"),
    script:
        SCRIPT


rule validate_filter:
    """The filter on outside benchmarks."""
    input:
        inputs("validate_filter"),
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
        job=settings("validate_filter"),
    script:
        SCRIPT
