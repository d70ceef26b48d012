# A rule for each table and figure that obscov.study.outputs lists, and publishing them.

for one in OUTPUTS:

    rule:
        name:
            one.rule
        input:
            unpack(rendered_from(one)),
        output:
            rendered_files(one),
        log:
            f"{RUN}/logs/{job_name(one)}.log",
        benchmark:
            f"{RUN}/benchmarks/{job_name(one)}.tsv"
        group:
            "summary"
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory(600),
        params:
            job=rendered_job(one),
        script:
            "../scripts/render.py"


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
        job=plan.job(
            "publish",
            side_files=[*made_for("ablation"), *made_for("regimes"), *retrained(plan)],
            config=plan.config.model_dump(mode="json"),
        ),
    script:
        "../scripts/publish.py"
