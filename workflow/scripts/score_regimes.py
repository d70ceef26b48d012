"""Score the relative error of each method in each regime, with intervals."""

from obscov.study.job import job

from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.intervals import Bootstrap, as_dataset

snakemake: Snakemake

COLUMNS = {
    "experiment": "experiment",
    "interval": "model steps between observations",
    "method": "method",
    "repaired": "series repaired",
    "diverged": "series diverged",
    "chosen": "the candidate that did best on validation series",
    "at_edge": "its keys that lie at the edge of those tried",
    "error": "mean Frobenius error of R over its mean norm",
    "floor": "its floor",
    "n": "test series",
}

if __name__ == "__main__":
    with job(snakemake) as run:
        bootstrap, rows = Bootstrap(run.params.seed, run.params.resamples), []
        for case in map(read, run.input.cases):
            row = case.attrs | {"experiment": case.label, "at_edge": case.edge, "n": case.sizes["series"]}
            row |= {name: int(case[name].sum()) for name in ("repaired", "diverged")}
            row["error"] = bootstrap.ratio(case["error"].values, case["norm"].values)
            row["floor"] = float(case["floor"].mean() / case["norm"].mean())
            rows.append(row)
        run.write(as_dataset("case", rows, COLUMNS))
