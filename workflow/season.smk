# R from a season of departures: one job sums each cycle, and one merges the sums. See docs/departures.md.
#
#     snakemake --snakefile workflow/season.smk --cores 8 --config files='diag/*.nc4' by=surface

import sys
from pathlib import Path

from obscov.study import controller, overlays
from obscov.study.season import Season

with controller.refusing():
    overlays.check_files(sys.argv, workflow.configfiles)
    season = Season(config)
    CYCLES = season.cycles()
RUN = season.folder
controller.guard(workflow, RUN)


rule merge_sums:
    """Merge the sums into R, with its figure and its table."""
    input:
        [f"{RUN}/sums/{name}.nc" for name in CYCLES],
    output:
        result=f"{RUN}/R.nc",
        plot=f"{RUN}/R.png",
        table=f"{RUN}/R.txt",
    log:
        f"{RUN}/logs/merge_sums.log",
    resources:
        mem_mb=lambda wildcards, attempt: 1500 * attempt,
    params:
        job=season.merging,
    script:
        "scripts/merge_sums.py"


rule sum_cycle:
    """Reduce one cycle's files to their sums."""
    input:
        lambda wildcards: CYCLES[wildcards.cycle],
    output:
        sums=f"{RUN}/sums/{{cycle}}.nc",
    log:
        f"{RUN}/logs/{{cycle}}.log",
    resources:
        mem_mb=lambda wildcards, input, attempt: int(500 + 5 * input.size_mb) * attempt,
    params:
        job=season.summing,
    script:
        "scripts/sum_cycle.py"


if workflow.is_main_process:
    with controller.refusing("Error"):
        season.check_outputs([*rules.merge_sums.output, *rules.merge_sums.input], CYCLES)


onsuccess:
    print(Path(rules.merge_sums.output.table).read_text(encoding="utf-8"))
