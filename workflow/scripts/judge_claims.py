"""Give a verdict on every comparison, and on each of the paper's claims."""

from obscov.study.job import job, log

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.arrays import Array
from obscov.io.store import read
from obscov.study.intervals import Bootstrap
from obscov.study.names import METRICS, TIMES, TRUE_R
from obscov.study.verdicts import Contest, every_claim, findings

snakemake: Snakemake

DIVERGED = (
    "Warning: In %s the filter diverged on %d of %d series with the true R, so it gets no verdicts. "
    "Give the filter more members, inflation, Q or localisation."
)


def still_falling(validation_loss: Array, share: float) -> bool:
    """Whether the last quarter of a training's epochs lowered its best validation error by more than `share`."""
    earlier = validation_loss[: max(1, 1 + 3 * (len(validation_loss) - 1) // 4)]
    return bool(np.sqrt(validation_loss.min() / earlier.min()) < 1 - share)


def cost_of_wrong_r(scaling: xr.Dataset) -> dict[str, float]:
    """For each score, the least share by which it rises if the true R is off by a factor of 2 or more."""
    far = scaling["difference"].sel(factor=np.abs(np.log2(scaling["factor"])) >= 1)
    return dict(far.min("factor").to_series()) if far.size else {}


if __name__ == "__main__":
    with job(snakemake) as run:
        settings = run.params.verdicts
        bootstrap = Bootstrap(run.params.seed, settings["resamples"])
        margins = {
            "estimation": settings["estimation_margin"],
            **dict.fromkeys(METRICS, settings["assimilation_margin"]),
            **dict.fromkeys(TIMES, settings["time_ratio"] - 1),
        }
        unfinished = [
            (history.experiment, history.method)
            for history in map(read, run.input.histories)
            if history.recipe != "denoiser"
            and still_falling(history["validation_loss"].values, settings["still_falling"])
        ]
        wrong_r = {scaling.experiment: cost_of_wrong_r(scaling) for scaling in map(read, run.input.scaling)}
        contests = {}
        for paths in zip(run.input.estimation, run.input.assimilation, run.input.timing, strict=True):
            estimation, assimilation, timing = map(read, paths)
            name = estimation.experiment
            contests[name] = Contest(
                estimation,
                assimilation,
                timing,
                bootstrap,
                margins,
                consistent=name in run.params.consistent,
                unfinished=[method for experiment, method in unfinished if experiment == name],
                wrong_r=wrong_r.get(name, {}),
            )
            if contests[name].lost:
                true = assimilation.sel({"method": TRUE_R})
                log.warning(DIVERGED, name, true["diverged"], true["n"])
        run.write(every_claim(contests, run.params.papers_rivals), run.output.claims)
        run.write(findings(contests, run.params.claims), run.output.findings)
