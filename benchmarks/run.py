"""Time each hot path beside a plain baseline on one thread, print the ratios and write results/bench.csv.

In a `share_of` case the baseline is the time that the machine needs for the bare arithmetic.
"""

import csv
import importlib
import os
from pathlib import Path

OUTPUT = Path(__file__).parents[1] / "results" / "bench.csv"
# The commands come first: a child's peak memory starts from this process's, which the others raise.
GROUPS = ("user_files", "season", "numerics", "networks")
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS")


def main() -> None:
    os.environ.update(dict.fromkeys(THREADS, "1"), TF_CPP_MIN_LOG_LEVEL="3")
    print(f"{'case':44}{'seconds':>12}{'baseline':>12}{'ratio':>9}")
    rows = [("case", "seconds", "baseline_seconds")]
    for group in GROUPS:
        for case, seconds, baseline in importlib.import_module(group).cases():
            ratio = f"{baseline / seconds:.0%}" if "share_of" in case else f"{baseline / seconds:.2f}x"
            print(f"{case:44}{seconds:12.3g}{baseline:12.3g}{ratio:>9}", flush=True)
            rows.append((case, f"{seconds:.4g}", f"{baseline:.4g}"))
    OUTPUT.parent.mkdir(exist_ok=True)
    with OUTPUT.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    main()
