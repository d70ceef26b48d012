# The run's page, and the published results.


rule write_page:
    """The findings, tables and figures on one page."""
    input:
        inputs("write_page"),
    output:
        PAGE,
    log:
        f"{RUN}/logs/write_page.log",
    benchmark:
        f"{RUN}/benchmarks/write_page.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(300),
    params:
        job=settings("write_page"),
    script:
        SCRIPT


rule publish:
    """Copy this run's tables and figures to results/reference, with those of the side studies that it has."""
    input:
        inputs("publish"),
    output:
        f"results/reference/{f'{plan.config.run}/' * plan.config.side_run}manifest.json",
    log:
        f"{RUN}/logs/publish.log",
    benchmark:
        f"{RUN}/benchmarks/publish.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(300),
    params:
        job=settings("publish"),
    script:
        SCRIPT
