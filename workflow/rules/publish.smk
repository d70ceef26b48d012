# The run's page, and the published results.


rule write_page:
    """The findings, tables and figures on one page."""
    input:
        TABLES + FIGURES,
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
        job=plan.write_page(TABLES + FIGURES),
    script:
        "../scripts/write_page.py"


rule publish:
    """Copy this run's tables and figures to results/reference, with those of the side studies that it has."""
    input:
        TABLES if plan.config.side_run else TABLES + FIGURES,
        [file for file in made_for("ablation") + made_for("regimes") if Path(file).exists()],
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
        job=plan.publish([*made_for("ablation"), *made_for("regimes"), *retrained(plan)]),
    script:
        "../scripts/publish.py"
