"""`obscov.estimate` with a model, beside pykalman's EM to the same accuracy, and on ten times the series.

`python benchmarks/with_model.py` also counts how often the intervals hold the truth, on Lorenz 63.
"""

import runpy
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from measure import Row, race
from pykalman import KalmanFilter

import obscov

LORENZ = Path(__file__).parents[1] / "examples" / "lorenz63.py"
A, R = np.array([[0.95, 0.2], [-0.2, 0.95]]), np.array([[1, 0.4], [0.4, 0.5]])
ROTATION = SimpleNamespace(initial_state=np.zeros(2), H=np.eye(2), step=lambda x: x @ A.T)
# pykalman has arrived when its R is this near to the likeliest, as a share of the norm.
ACCURACY, MOST_ITERATIONS = 0.01, 300


def rotating(steps: int) -> np.ndarray:
    rng, x, states = np.random.default_rng(0), np.zeros(2), []
    for _ in range(steps):
        states.append(x := A @ x + rng.normal(0, 0.3, 2))
    return np.array(states) + rng.multivariate_normal(np.zeros(2), R, steps)


def pykalman_seconds(y: np.ndarray, likeliest: np.ndarray) -> float:
    rival = KalmanFilter(A, np.eye(2), em_vars=["transition_covariance", "observation_covariance"])
    start = time.process_time()
    for _ in range(MOST_ITERATIONS):
        if np.linalg.norm(
            rival.em(y, n_iter=1).observation_covariance - likeliest
        ) < ACCURACY * np.linalg.norm(likeliest):
            return time.process_time() - start
    raise RuntimeError("pykalman settles on another R")


def cases() -> Iterator[Row]:
    short, long = rotating(1000), rotating(10_000)
    ours, longer = race(*(lambda y=y: obscov.estimate(y, model=ROTATION) for y in (short, long)), rounds=3)
    yield (
        "model_em_beside_pykalman",
        ours,
        pykalman_seconds(short, obscov.estimate(short, model=ROTATION).R.values),
    )
    yield "model_em_1000_beside_10000_times", ours, longer


def coverage(series: int = 100, times: int = 200, stride: int = 8) -> float:
    step, rng, truth = (
        runpy.run_path(str(LORENZ))["step"],
        np.random.default_rng(0),
        np.diag([2, 1, 0.5]) + 0.3,
    )
    x, states = rng.normal((1, 1, 20), 3, (series, 3)), []
    for _ in range(500 + times * stride):
        states.append(x := step(x))
    held = []
    for signal in np.array(states[500::stride]).swapaxes(0, 1):
        with warnings.catch_warnings(action="ignore"):
            found = obscov.estimate(
                signal + rng.multivariate_normal(np.zeros(3), truth, times), model=LORENZ, stride=stride
            )
        held.append(((found.R_low < truth) & (found.R_high > truth)).values[np.triu_indices(3)])
    return float(np.mean(held))


if __name__ == "__main__":
    for case, seconds, baseline in cases():
        print(f"{case}: {seconds:.3f} s (baseline {baseline:.3f} s)", flush=True)
    print(f"coverage: {coverage():.1%}")
