"""The paper's experiments in memory, and a clock that a busy machine disturbs little."""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from obscov.covariance import parse_family
from obscov.seeds import Seeds
from obscov.systems import parse_system
from obscov.twin import Twin, simulate

CONFIG = yaml.safe_load((Path(__file__).parents[1] / "config" / "config.yaml").read_text())
EXPERIMENTS: dict[str, dict[str, Any]] = {
    name: one for name, one in CONFIG["experiments"].items() if "like" not in one
}

Row = tuple[str, float, float]  # the case, its seconds and its baseline's seconds


def make_twin(experiment: str, series: int) -> Twin:
    settings, seeds = EXPERIMENTS[experiment], Seeds(CONFIG["seed"], experiment)
    system = parse_system(settings["system"])
    family = parse_family(settings["covariance"])
    family = family.bind(len(system.H) // system.fields, system.observation_coordinates())
    truth = simulate(system, seeds.streams("truth", range(series if system.initial_spread else 1)))
    parameters = np.array([family.draw(rng) for rng in seeds.streams("covariances", range(series))])
    return Twin(system, family, seeds, "bench", truth, parameters)


def race(*rivals: Callable[[], object], rounds: int = 5) -> list[float]:
    """The least CPU seconds of each. They take turns, so they meet the same load; the first turn may compile."""
    seconds = np.empty((rounds, len(rivals)))
    for turn, k in np.ndindex(seconds.shape):
        start = time.process_time()
        rivals[k]()
        seconds[turn, k] = time.process_time() - start
    return seconds.min(axis=0).tolist()


def print_tables(
    about: str | None, tables: list[Callable[[int], Iterator[list[str]]]], size: str, usual: int
) -> None:
    """As Markdown, those that the command line names. Each is given the option `size`, and yields its heading first."""
    parser, named = argparse.ArgumentParser(description=about), {table.__name__: table for table in tables}
    parser.add_argument("tables", nargs="*", default=list(named))
    parser.add_argument(f"--{size}", type=int, default=usual)
    asked = parser.parse_args()
    for rows in (named[name](getattr(asked, size)) for name in asked.tables):
        heading = next(rows)
        print("\n|", " | ".join(heading), "|\n|---|" + "---:|" * (len(heading) - 1))
        for row in rows:
            print("|", " | ".join(row), "|", flush=True)
