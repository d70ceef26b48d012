"""One sweep's scores at each value of its key."""

import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.tables.table import Table, number, percent, repeats, with_interval


@exhibit(
    "sweep_{sweep}",
    "Each score at each value of the sweep {}.",
    "The sweep {}, in numbers",
    place=11,
    section="Sweeps",
)
def tables(sweep: list[xr.Dataset]) -> dict[str, Table]:
    (scores,) = sweep
    rows = scores.to_dataframe().rename(columns={"score_low": "ci_low", "score_high": "ci_high"})
    rows.insert(0, "experiment", scores.experiment)
    rows.insert(1, "key", scores.key)
    rows = rows.iloc[rows.groupby(["metric", "method"], sort=False).ngroup().argsort(kind="stable")]
    shown = rows[["metric", "method", "value"]].assign(
        score=with_interval(rows, number, "score", "ci_low", "ci_high"),
        change=with_interval(rows, percent, "change", "change_low", "change_high"),
        **{
            "above the true R's": with_interval(
                rows, percent, "above_true_r", "above_true_r_low", "above_true_r_high"
            )
        },
        series=rows["n"],
        **rows[repeats(rows)],
    )
    caption = (
        f"The scores in {scores.experiment} at each value of {scores.key}, with 95% intervals. The change is from the "
        f"same method's score at {scores.reference}. It is paired over series, as is the comparison with the true R."
    )
    return {"": Table(rows, caption, shown)}
