"""The accuracy of `obscov.estimate` on signals of known kinds, beside `likelihood` and statsmodels' exact fit.

`python benchmarks/rough_signals.py` prints the table in docs/series.md. Each series has 1,000 values of two channels,
whose errors have variance 1 and covariance 0.6.
"""

import warnings

import numpy as np
from scipy.signal import lfilter

import obscov

R = np.array([[1, 0.6], [0.6, 1]])
STEPS, SERIES, PERIOD = 1000, 200, 24
# What statsmodels is told of each kind.
KINDS = {
    "smooth": None,
    "random walk, steps of variance 0.1": {"level": "local level"},
    "random walk, steps of variance 1": {"level": "local level"},
    "AR(1) of 0.9": {"irregular": True, "autoregressive": 1},
    "integrated random walk": {"level": "smooth trend"},
    "a cycle plus a random walk": {"level": "local level"},
}


def signal(kind: str, rng: np.random.Generator) -> np.ndarray:
    t, steps = np.arange(STEPS), rng.normal(size=STEPS)
    if kind == "smooth":
        return sum(5 * np.sin(t / rng.uniform(10, 100) + rng.uniform(0, 7)) for _ in range(3))
    if kind.startswith("random walk"):
        return steps.cumsum() * float(kind.split()[-1]) ** 0.5
    if kind.startswith("AR"):
        return lfilter([1], [1, -0.9], steps)
    if kind.startswith("integrated"):
        return 0.05 * steps.cumsum().cumsum()
    return 4 * np.sin(2 * np.pi * t / PERIOD + rng.uniform(0, 7)) + 0.4 * steps.cumsum()


def observations(kind: str, seed: int, gaps: float = 0, heavy: bool = False) -> np.ndarray:
    rng = np.random.default_rng([seed, 2024])
    errors = rng.normal(size=(STEPS, 2)) @ np.linalg.cholesky(R).T
    errors *= np.sqrt(3 / rng.chisquare(5, (STEPS, 1))) if heavy else 1
    y = np.column_stack([signal(kind, rng), signal(kind, rng)]) + errors
    return np.where(rng.random(y.shape) < gaps, np.nan, y)


def trial(
    kind: str, series: int, method: str | None = None, **spoilt: float
) -> tuple[np.ndarray, np.ndarray]:
    """The estimates (series, channel, channel), and whether their intervals hold R."""
    with warnings.catch_warnings(action="ignore"):
        found = [obscov.estimate(observations(kind, seed, **spoilt), method=method) for seed in range(series)]
    return np.array([one.R for one in found]), np.array([(one.R_low < R) & (one.R_high > R) for one in found])


def rival(kind: str, y: np.ndarray) -> float:
    """The first channel's variance: by statsmodels, or by de-trending for a smooth signal."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    with warnings.catch_warnings(action="ignore"):
        if KINDS[kind] is None:
            return obscov.estimate(y, method="detrend").R.values[0, 0]
        phases = 2 * np.pi * np.arange(STEPS) / PERIOD
        cycle = np.column_stack([np.sin(phases), np.cos(phases)]) if "cycle" in kind else None
        return UnobservedComponents(y[:, 0], exog=cycle, **KINDS[kind]).fit(disp=False).params[0]


def main() -> None:
    print(
        "| signal | bias | RMSE | of `likelihood` | of the rival | coverage | with 20% gaps | with heavy tails |"
    )
    print("|---|---:|---:|---:|---:|---:|---:|---:|")
    for kind in KINDS:
        trials = [trial(kind, SERIES, **spoilt) for spoilt in ({}, {"gaps": 0.2}, {"heavy": True})]
        ours = trials[0][0][:, 0, 0]
        theirs = np.array([rival(kind, observations(kind, k)) for k in range(SERIES)])
        errors = [
            f"{np.sqrt(np.mean((one - 1) ** 2)):.3f}"
            for one in (ours, trial(kind, SERIES, "likelihood")[0][:, 0, 0], theirs)
        ]
        held = [
            f"{covered[:, [0, 1], [0, 1]].mean():.0%}, {covered[:, 0, 1].mean():.0%}" for _, covered in trials
        ]
        print("|", " | ".join([kind, f"{ours.mean() - 1:+.1%}", *errors, *held]), "|", flush=True)


if __name__ == "__main__":
    main()
