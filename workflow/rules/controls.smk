# Runs that show what the scores, and DI01, respond to.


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
