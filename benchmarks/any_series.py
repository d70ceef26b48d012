"""The accuracy of `obscov.estimate`, with no option, on many kinds of signal and error.

`python benchmarks/any_series.py` prints a row for each kind, and a summary. The errors' true deviation is 1, and a
refused series counts as a miss. `--release PYTHON` puts another interpreter's obscov beside ours, in brackets.
"""

import argparse
import io
import subprocess
import time
import warnings
from zlib import crc32

import kinds
import numpy as np
import pandas as pd
import unseen_kinds

import obscov
from obscov.errors import InputError

KINDS = kinds.KINDS | unseen_kinds.KINDS
STUDENT = "Student's t with 3 degrees of freedom"
MORE = 10  # times as many series of that kind, as its coverage has a row of its own
STREAM = 7919  # keeps the seeds apart from those on which the prior was designed
FORMATS = {
    "median estimate over the truth": ".2f",
    "within a fifth": ".0%",
    "coverage": ".0%",
    "median upper over lower limit": ".2f",
    "reliable": ".0%",
    "reliable and off by over 30%": ".1%",
    "coverage under Student's t": ".0%",
    "CPU time, in seconds": ".1f",
}


def trial(kind: str, seed: int, length: int) -> dict:
    """One series' deviation with its limits, which are NaN if it is refused."""
    drawn = KINDS[kind](np.random.default_rng([seed, crc32(kind.encode()), STREAM]), length)
    times, y = drawn if isinstance(drawn, tuple) else (None, drawn)
    start = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = obscov.estimate(y, times=times)
    except InputError:
        result = {name: np.array(np.nan) for name in ("R", "R_low", "R_high")}
    seconds = time.process_time() - start
    deviation, low, high = np.sqrt(np.maximum([result[name].item() for name in ("R", "R_low", "R_high")], 0))
    verdict = result["verdict"].item() if "verdict" in result else None
    return dict(
        kind=kind, seed=seed, deviation=deviation, low=low, high=high, verdict=verdict, seconds=seconds
    )


def trials(series: int, length: int) -> pd.DataFrame:
    trial(STUDENT, 0, length)  # the first call's imports are not timed
    counts = dict.fromkeys(KINDS, series) | {STUDENT: MORE * series}
    return pd.DataFrame(trial(kind, seed, length) for kind in KINDS for seed in range(counts[kind]))


def scores(run: pd.DataFrame, names: list[str], series: int) -> list[str]:
    """The figures of `FORMATS` over these kinds, with a dash for one that does not apply."""
    own = run[run.kind.isin(names)].assign(held=(run.low <= 1) & (run.high >= 1))
    student = own[own.kind == STUDENT]
    own = own[own.seed < series]
    off, reliable = (own.deviation - 1).abs(), own.verdict == "reliable"
    judged = 1 if run.verdict.notna().any() else np.nan  # a39f11d gives no verdicts
    figures = [
        own.deviation.median(),
        (off <= 0.2).mean(),
        own.held.mean(),
        (own.high / own.low).fillna(np.inf).median(),
        judged * reliable.mean(),
        judged * (reliable & (off > 0.3)).mean(),
        student.held.mean(),
        own.seconds.sum(),
    ]
    return [
        "-" if np.isnan(x) else format(x, form) for x, form in zip(figures, FORMATS.values(), strict=True)
    ]


def cells(runs: list[pd.DataFrame], names: list[str], series: int) -> list[str]:
    ours, *theirs = (scores(run, names, series) for run in runs)
    return [f"{a} ({b})" for a, b in zip(ours, theirs[0], strict=True)] if theirs else ours


def table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---", *["---:"] * (len(header) - 1)], *rows):
        print("|", " | ".join(row), "|")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=20, help="of each kind")
    parser.add_argument("--length", type=int, default=1000, help="of each series")
    parser.add_argument("--release", metavar="PYTHON", help="an interpreter with another release of obscov")
    parser.add_argument("--csv", action="store_true", help="print each series' result in place of the tables")
    options = parser.parse_args()
    runs = [trials(options.series, options.length)]
    if options.csv:
        print(runs[0].to_csv(index=False), end="")
        return
    if options.release:
        command = [
            options.release,
            __file__,
            f"--series={options.series}",
            f"--length={options.length}",
            "--csv",
        ]
        runs.append(pd.read_csv(io.StringIO(subprocess.check_output(command, text=True))))
        print("The other release's figures are in brackets.\n")
    groups = {"seen kinds": list(kinds.KINDS), "unseen kinds": list(unseen_kinds.KINDS)}
    for group, names in groups.items():
        rows = [[name, *cells(runs, [name], options.series)[:5]] for name in names]
        table([group, *list(FORMATS)[:5]], rows)
    groups["all"] = list(KINDS)
    columns = [cells(runs, names, options.series) for names in groups.values()]
    table(["deviation", *groups], [list(row) for row in zip(FORMATS, *columns, strict=True)])


if __name__ == "__main__":
    main()
