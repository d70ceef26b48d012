"""Score each method's error on errors that change or persist, and what it costs a filter, with intervals."""

from obscov.study.job import job

from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.intervals import Bootstrap, as_dataset
from obscov.study.names import TRUE_R

snakemake: Snakemake

COLUMNS = {
    "disturbance": "what the errors do",
    "method": "method",
    "allows": "1 if it allows for the disturbance",
    "n": "test series",
    "error": "mean error of the covariances over their mean norm",
    "rmse": "rmse above that of a filter that knows the errors, as a share",
    "crps": "crps above that of a filter that knows the errors, as a share",
}

if __name__ == "__main__":
    with job(snakemake) as run:
        bootstrap, rows = Bootstrap(run.params.seed, run.params.resamples), []
        cases = [file.isel(run=k) for file in map(read, run.input.cases) for k in range(file.sizes["run"])]
        known = {case.disturbance: case for case in cases if case["method"] == TRUE_R and case["allows"]}
        for case in cases:
            row = {"disturbance": case.disturbance, "n": case.sizes["series"]}
            row |= {"method": case["method"].item(), "allows": bool(case["allows"])}
            row["error"] = bootstrap.ratio(case["error"].values, case["norm"].values)
            for name in ("rmse", "crps"):
                row[name] = bootstrap.difference(case[name].values, known[case.disturbance][name].values)
            rows.append(row)
        run.write(as_dataset("case", rows, COLUMNS))
