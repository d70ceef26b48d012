"""`obscov.estimate` with a model, on two published set-ups, and in a race with statsmodels and dynamax.

`make bench-peers` prints these figures of docs/your-model.md.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
from measure import print_tables, race
from statsmodels.tsa.statespace.mlemodel import MLEModel

import obscov
from obscov.arrays import Array

# Duník et al. (2017), as in test_complete.m of IDM-UWB/Survey-of-Noise-Covariance-Estimation.
F, Q, R = np.array([[0.9, 0], [-0.3, 0.8]]), np.array([[2, -0.5], [-0.5, 1]]), np.diag([3.0, 2])
B, RACES = np.array([0.5, 1]), 8  # for the races, in which Q is diagonal
LINEAR = SimpleNamespace(initial_state=[0, 0], H=np.eye(2), step=lambda x: x @ F.T)
DRIVEN = SimpleNamespace(
    initial_state=[0, 0], H=np.eye(2), inputs=["u"], step=lambda x, u: x @ F.T + B * u["u"]
)
# The smoothers' RMSE that Dreano et al. (2017) give in their section 3.2, by the steps between observations.
PUBLISHED = {1: ("0.38", "0.38"), 10: ("0.63", "0.62")}


def simulate(rng: np.random.Generator, pushes: Array) -> Array:
    x = np.zeros(pushes.shape)
    for time in range(len(x) - 1):
        x[time + 1] = F @ x[time] + pushes[time]
    return x + rng.multivariate_normal([0, 0], R, len(x))


def dunik(series: int) -> Iterator[list[str]]:
    yield ["entry", "true", "mean estimate", "its standard deviation", "coverage"]
    rngs = [np.random.default_rng([seed, 2017]) for seed in range(series)]
    results = [
        obscov.estimate(simulate(rng, rng.multivariate_normal([0, 0], Q, 1001)), model=LINEAR) for rng in rngs
    ]
    for name, true in {"R": R, "Q": Q}.items():
        value, low, high = (np.array([one[name + end] for one in results]) for end in ("", "_low", "_high"))
        for i, j in zip(*np.triu_indices(2), strict=True):
            held = (low[:, i, j] <= true[i, j]) & (true[i, j] <= high[:, i, j])
            figures = f"{value[:, i, j].mean():.2f}", f"{value[:, i, j].std():.2f}", f"{held.mean():.0%}"
            yield [f"{name}[{i}, {j}]", f"{true[i, j]:g}", *figures]


def lorenz(x: Array) -> Array:
    def tendency(x: Array) -> Array:
        a, b, c = x.T
        return np.stack([10 * (b - a), a * (28 - c) - b, a * b - 8 / 3 * c], axis=-1)

    k1 = tendency(x)
    k2 = tendency(x + 0.005 * k1)
    k3 = tendency(x + 0.005 * k2)
    return x + 0.01 / 6 * (k1 + 2 * k2 + 2 * k3 + tendency(x + 0.01 * k3))


def dreano(series: int) -> Iterator[list[str]]:
    """Their EM is given R = 2 I, and ours is not. Ours is scored at the observations' times, and theirs at all."""
    yield [
        "steps between observations",
        "our smoother's RMSE",
        "their EM's",
        "theirs with the true Q",
        "R over 2",
    ]
    rng = np.random.default_rng(2017)
    model = SimpleNamespace(initial_state=[1, 1, 20], H=np.eye(3), step=lorenz)
    states = [rng.normal([1, 1, 20], 1, (max(1, series // 60), 3))]
    for _ in range(11_000):
        states.append(lorenz(states[-1]) + rng.normal(0, 0.05**0.5, states[0].shape))
    for stride, theirs in PUBLISHED.items():
        scores = []
        for truth in np.swapaxes(states[-10_000::stride], 0, 1):
            result = obscov.estimate(truth + rng.normal(0, 2**0.5, truth.shape), model=model, stride=stride)
            scores.append(
                [np.sqrt(np.mean((result["smoothed"].values - truth) ** 2)), np.trace(result["R"]) / 6]
            )
        rmse, variance = np.mean(scores, axis=0)
        yield [str(stride), f"{rmse:.2f}", *theirs, f"{variance:.2f}"]


class Statsmodels(MLEModel):
    start_params = np.array([1.0, 0, 1, 1, 1])

    def __init__(self, log: pd.DataFrame) -> None:
        super().__init__(log[["a", "b"]].to_numpy(), k_states=2, initialization="diffuse")
        self["design"] = self["selection"] = np.eye(2)
        self["transition"], self["state_intercept"] = F, np.outer(B, log["u"])

    def update(self, params: Array, **options: bool) -> None:
        a, b, c, *q = super().update(params, **options)
        self["obs_cov"], self["state_cov"] = (
            np.array([[a * a, a * b], [a * b, b * b + c * c]]),
            np.diag(q) ** 2,
        )


def by_statsmodels(log: pd.DataFrame) -> Array:
    a, b, c, *_ = Statsmodels(log).fit(disp=False).params
    return np.array([[a * a, a * b], [a * b, b * b + c * c]])


def by_dynamax() -> Callable[[pd.DataFrame], Array]:
    """Its own EM cannot hold F fixed, so its likelihood and JAX's gradient go to L-BFGS. It is compiled only once."""
    import jax
    import jax.numpy as jnp
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params
    from scipy.optimize import minimize

    jax.config.update("jax_enable_x64", True)

    @jax.jit
    @jax.value_and_grad
    def cost(numbers: Array, y: Array, u: Array) -> Array:
        root, eye = jnp.array([[numbers[0], 0], [numbers[1], numbers[2]]]), jnp.eye(2)
        noises = jnp.diag(numbers[3:] ** 2), eye, root @ root.T
        params = make_lgssm_params(
            jnp.zeros(2), 1e6 * eye, F, *noises, None, B[:, None], None, jnp.zeros((2, 1))
        )
        return -lgssm_filter(params, y, u).marginal_loglik / len(y)

    def fit(log: pd.DataFrame) -> Array:
        data = log[["a", "b"]].to_numpy(), np.roll(log[["u"]], 1)  # its input goes with the step's end
        a, b, c, *_ = minimize(cost, Statsmodels.start_params, data, "L-BFGS-B", jac=True).x
        return np.array([[a * a, a * b], [a * b, b * b + c * c]])

    return fit


def driven(rng: np.random.Generator, times: int) -> pd.DataFrame:
    u = rng.normal(size=times)
    y = simulate(rng, np.outer(u, B) + rng.normal(0, np.sqrt(np.diag(Q)), (times, 2)))
    return pd.DataFrame(y, columns=["a", "b"]).assign(u=u)


def rivals(_: int) -> Iterator[list[str]]:
    """Means over some records, as ours takes longer on those that hint at errors that persist."""
    yield ["times", "our CPU seconds", "statsmodels'", "dynamax's", "largest difference in R"]
    fits = [lambda log: obscov.estimate(log, model=DRIVEN)["R"].values, by_statsmodels, by_dynamax()]
    for times in (1000, 10_000):
        logs = [driven(np.random.default_rng([times, seed]), times) for seed in range(RACES)]
        apart = np.ptp([[fit(log) for log in logs] for fit in fits], axis=0).max()
        seconds = np.mean([race(*(partial(fit, log) for fit in fits), rounds=2) for log in logs], axis=0)
        yield [f"{times:,}", *(f"{one:.2f}" for one in seconds), f"{apart:.3f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_tables(__doc__, [dunik, dreano, rivals], "series", 300)
