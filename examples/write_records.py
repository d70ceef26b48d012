"""Simulate the records that the manual's examples read: `python examples/write_records.py [FOLDER]`."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

THERMOMETERS = np.array([[0.25, 0.15, 0], [0.15, 0.25, 0], [0, 0, 0.01]])  # their R
GAIN, DELAY = 1.02, 0.25  # of the range finder
LORENZ, STRIDE = np.diag([2, 1, 0.5]), 12  # its R, and the model steps between two rows


def thermometers() -> pd.DataFrame:
    """A month of a daily cycle, of which one reading in twenty is lost."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-03-01", periods=1440, freq="30min", name="time")
    truth = 10 + np.outer(np.sin(2 * np.pi * np.arange(len(times)) / 48), [5, 4, 1])
    errors = rng.normal(size=truth.shape) @ np.linalg.cholesky(THERMOMETERS).T
    readings = pd.DataFrame(truth + errors, times, ["roof", "mast", "soil"])
    return readings.mask(rng.random(readings.shape) < 0.05)


def range_finder() -> tuple[pd.DataFrame, pd.DataFrame]:
    """A sensor with white and slow errors, and an exact reference that reads half as often, on its own clock."""

    def path(t: np.ndarray) -> np.ndarray:
        return 20 + 3 * np.sin(t / 9) + 2 * np.sin(t**2 / 3000)

    def table(t: np.ndarray, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({"range": values}, pd.Index(t.round(3), name="time"))

    rng, t = np.random.default_rng(0), np.arange(0, 600, 0.1)
    white, slow = rng.normal(0, 0.1, len(t)), lfilter([0.2 * 0.19**0.5], [1, -0.9], rng.normal(size=len(t)))
    return table(t, GAIN * path(t - DELAY) + white + slow), table(t[::2] + 0.03, path(t[::2] + 0.03))


def lorenz63() -> pd.DataFrame:
    step = runpy.run_path(str(Path(__file__).with_name("lorenz63.py")))["step"]
    states = [np.array([[-5.0, -7, 20]])]
    for _ in range(500 * STRIDE - 1):
        states.append(step(states[-1]))
    errors = np.random.default_rng(0).normal(0, np.sqrt(np.diag(LORENZ)), (500, 3))
    return pd.DataFrame(np.vstack(states[::STRIDE]) + errors, columns=["x", "y", "z"]).rename_axis("time")


def main(folder: Path) -> None:
    tables = [thermometers(), *range_finder(), lorenz63()]
    for name, table in zip(["thermometers", "sensor", "reference", "lorenz63"], tables, strict=True):
        table.round(3).to_csv(folder / f"{name}.csv")


if __name__ == "__main__":
    main(Path(*sys.argv[1:2]))
