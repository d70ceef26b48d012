# The tables and figures: one rule for each file in obscov/study/exhibits, named as that file.

from obscov.study.exhibit import exhibits

CAPTION = "../report/exhibit.rst"
CATEGORIES = {".png": "Figures", ".html": "Tables", ".csv": "CSV files"}
# The files that exist for some configs only, and are removed when the config stops asking for them.
OPTIONAL_OUTPUTS = [
    str(file) for one in exhibits().values() if one.target == "all" for file in one.files("*")
]


def reported(exhibit):
    """Its outputs, with those marked that the HTML report shows."""
    for file in exhibit.files(f"{{{exhibit.wildcard}}}"):
        category = CATEGORIES.get(file.suffix)
        category = "Verdicts" if file.name in ("findings.html", "claims.html") else category
        path, labels = f"{RUN}/{file}", {"name": file.stem}
        yield report(path, CAPTION, category, labels=labels) if category else path


def caption(exhibit):
    return lambda wildcards: exhibit.caption.format(*wildcards)


for rule_name, exhibit in exhibits().items():
    job_name = f"{rule_name}/{{{exhibit.wildcard}}}" if exhibit.wildcard else rule_name

    rule:
        name:
            rule_name
        input:
            inputs(rule_name),
        output:
            list(reported(exhibit)),
        log:
            f"{RUN}/logs/{job_name}.log",
        benchmark:
            f"{RUN}/benchmarks/{job_name}.tsv"
        wildcard_constraints:
            # Else the table of a sweep called `scores` would also be that of an experiment called `sweep`.
            experiment="|".join(plan.config.experiments),
        group:
            "summary"
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=memory(900),
        params:
            job=settings(rule_name),
            caption=caption(exhibit),
        script:
            SCRIPT
