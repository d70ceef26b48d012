"""How the networks learn, how the other methods are tuned, and what each costs."""

import numpy as np
import pandas as pd
import xarray as xr

from obscov.tables.table import MISSING, Table, number

LEARNING = ["experiment", "method", "recipe", "updates", "cpu_seconds", "parameter", "rmse", "floor"]


def curves(histories: list[xr.Dataset], retrained: list[xr.Dataset]) -> dict[str, Table]:
    frames = [
        one[["batches", "cpu_seconds", "rmse", "floor"]]
        .to_dataframe(["epoch", "group"])
        .reset_index()
        .rename(columns={"batches": "updates", "group": "parameter"})
        .assign(experiment=one.attrs["experiment"].rpartition("-")[2])
        .assign(method=one.attrs["method"], recipe=one.attrs["recipe"])[LEARNING]
        for one in (*histories, *retrained)
    ]
    caption = (
        "The RMSE of each parameter of R on validation series as a network learns, from its random weights at "
        "update 0. The floor is the family's fit to the true noise of the same series."
    )
    return {"learning": Table(pd.concat(frames), caption)}


def tuning(tunings: list[xr.Dataset]) -> dict[str, Table]:
    rows = [
        (
            one.attrs["experiment"],
            one.attrs["method"],
            name,
            error,
            one.attrs["series"],
            name == one.attrs["chosen"],
        )
        for one in tunings
        for name, error in one["validation_error"].to_series().items()
    ]
    data = pd.DataFrame(rows, columns=["experiment", "method", "candidate", "error", "n", "chosen"])
    shown = data.assign(error=data["error"].map(number), chosen=np.where(data["chosen"], "chosen", ""))
    caption = (
        "The relative error of R of each candidate on n validation series. The networks choose their epoch on the "
        "same series."
    )
    return {"tuning": Table(data, caption, shown)}


def break_even(preparation: float, own: float, rival: float) -> float:
    """After how many series a method has won back the time that it took to prepare; infinite if never."""
    return max(0.0, preparation / (rival - own)) if own < rival else np.inf


def costs(
    timing: list[xr.Dataset], histories: list[xr.Dataset], tunings: list[xr.Dataset], rival: str
) -> dict[str, Table]:
    prepared = {
        (one.attrs["experiment"], one.attrs["method"]): float(one["cpu_seconds"].max())
        for one in (*histories, *tunings)
    }
    rows = []
    for one in timing:
        name, means = one.attrs["experiment"], one[["seconds", "batch_seconds"]].mean("series").to_dataframe()
        for method, times in means.iterrows():
            before = prepared.get((name, method), 0.0)
            evens = [np.nan, np.nan]
            if rival in means.index and before:
                extra = before - prepared.get((name, rival), 0)
                evens = [break_even(extra, *pair) for pair in zip(times, means.loc[rival], strict=True)]
            rows.append((name, method, *times, before, *np.ceil(evens)))
    columns = ["seconds", "batch_seconds", "preparation_seconds", "break_even", "batch_break_even"]
    data = pd.DataFrame(rows, columns=["experiment", "method", *columns])

    def series(count: float) -> str:
        return MISSING if np.isnan(count) else "never" if np.isinf(count) else f"{count:,.0f}"

    titles = ["one series (s)", "in a batch (s)", "to prepare (s)", "break-even", "break-even in batches"]
    shown = data[["experiment", "method"]].assign(
        **{title: data[c].map(lambda v: number(v, 3)) for title, c in zip(titles[:3], columns, strict=False)},
        **{title: data[c].map(series) for title, c in zip(titles[3:], columns[3:], strict=True)},
    )
    caption = (
        "CPU time on one thread to estimate R, per series, and to train or tune the method beforehand. The "
        f"break-even is the number of series from which it takes less time in all than {rival}."
    )
    return {"cost": Table(data, caption, shown)}
