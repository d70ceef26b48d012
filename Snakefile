# The study of Cheng & Qiu (2022). `snakemake --cores 8` makes every table and figure.

import sys
from pathlib import Path

from snakemake.utils import min_version

from obscov.errors import InputError
from obscov.study import guards
from obscov.study.code import study_folder
from obscov.study.config import load
from obscov.study.plan import Plan

min_version("9.27")


configfile: str(study_folder() / "config" / "config.yaml")


report: "workflow/report/study.rst"


try:
    plan = Plan(load(config, *workflow.configfiles[-1:]))
    RUN = f"results/{plan.config.run}"
    if workflow.is_main_process:
        # Snakemake has not read its targets yet.
        guards.check_disk(plan.experiments_for(sys.argv), Path(RUN))
        guards.take_over(Path(RUN))
except InputError as error:
    print(f"Error in the config: {error}", file=sys.stderr)
    sys.exit(2)


include: "workflow/rules/common.smk"
# The paper's pipeline, in its order.
include: "workflow/rules/simulate.smk"
include: "workflow/rules/train.smk"
include: "workflow/rules/estimate.smk"
include: "workflow/rules/assimilate.smk"
include: "workflow/rules/score.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/figures.smk"
# What this study adds.
include: "workflow/rules/controls.smk"
include: "workflow/rules/regimes.smk"
include: "workflow/rules/publish.smk"
include: "workflow/rules/targets.smk"


rule all:
    default_target: True
    input:
        TABLES,
        FIGURES,


onsuccess:
    guards.remove_outdated(Path(RUN), OPTIONAL_OUTPUTS, TABLES + FIGURES)
