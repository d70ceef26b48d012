# The run's page, and the published results.

PAGE = f"{RUN}/index.html"
REFERENCE = f"results/reference/{CONFIG.run}" if CONFIG.side_run else "results/reference"
# The files of the side studies, which this run need not have made.
SIDE_FILES = [file for names in SIDE_EXHIBITS.values() for file in files_of(*names)]


rule write_page:
    """The findings, tables and figures on one page."""
    input:
        exhibits=TABLES + FIGURES,
        headlines=rules.table_headlines.output[0],
    output:
        PAGE,
    log:
        "<run>/logs/write_page.log",
    benchmark:
        "<run>/benchmarks/write_page.tsv"
    group:
        "summary"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(300),
    params:
        job=job_settings(
            "write_page",
            name=CONFIG.run,
            sections=page_sections,
            template=(code.STUDY / "workflow/report/page.html").read_text(encoding="utf-8"),
        ),
    script:
        "../scripts/write_page.py"


rule publish:
    """Copy this run's tables and figures to results/reference, with those of the side studies that it has."""
    input:
        exhibits=TABLES if CONFIG.side_run else TABLES + FIGURES,
        page=[] if CONFIG.side_run else PAGE,
        side_exhibits=[file for file in SIDE_FILES if os.path.exists(file)],
        published_recipe=recipe_curves,
    output:
        f"{REFERENCE}/manifest.json",
    log:
        "<run>/logs/publish.log",
    benchmark:
        "<run>/benchmarks/publish.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory(300),
    params:
        job=job_settings(
            "publish",
            side_files=SIDE_FILES,
            config=CONFIG.model_dump(mode="json"),
            findings_caption=FINDINGS_CAPTION,
        ),
    script:
        "../scripts/publish.py"
