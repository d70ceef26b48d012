"""An ensemble square-root filter, for states that are too large for their whole covariance.

Q is one number times the first guess's variances. A second ensemble with a little more of the same noise shows what
that number does to the likelihood. The slope in R is that of each innovation's own term.
"""

import copy

import numpy as np

from obscov.arrays import Array
from obscov.enkf.general import Tapers, Update
from obscov.enkf.record.passes import EXPECTED, PENALTY, Pass, Slopes, Watch, effects
from obscov.enkf.record.scaled import Scaled, sound

MORE = 0.2  # the second ensemble's share of extra Q
# So many of the first times are left to the filter to find the signal.
SETTLING = 10


def _mended(model: Scaled, Z: Array, fresh: Array) -> tuple[Array, Array, bool]:
    """Members, and their observations, with those that blew up replaced; and whether any did."""
    Y = model.observed(Z)
    good = sound(Z) & sound(Y)
    if good.all():
        return Z, Y, False
    if good.sum() < 2:
        Z = 0.1 * fresh
    else:
        Z = np.where(good[:, None], Z, Z[good].mean(axis=0) + 0.1 * fresh * Z[good].std(axis=0))
    return Z, np.nan_to_num(model.observed(Z), posinf=0, neginf=0), True


class _Sums:
    def __init__(self, p: int, of_R: Array) -> None:
        self.of_R, self.log_likelihood = of_R, 0.0
        self.found, self.expected = np.zeros((2, p, p))
        self.information = np.zeros((of_R.shape[1] + 1,) * 2)
        self.found_Q = self.expected_Q = 0.0

    def add(self, update: Update, other: Update, seen: Array) -> None:
        inverse, z, pairs = update.solve(np.eye(len(update.d))), update.z, np.ix_(seen, seen)
        moved, grown = (other.d - update.d) / MORE, (other.S - update.S) / MORE
        self.log_likelihood -= float(np.log(np.diag(update.root)).sum() + z @ update.d / 2)
        self.found[pairs] += np.outer(z, z)
        self.expected[pairs] += inverse
        self.found_Q += float(z @ grown @ z - 2 * moved @ z)
        self.expected_Q += float(np.vdot(inverse, grown))
        whole = np.zeros((1, len(seen)))
        whole[0, seen] = z
        variates = np.column_stack([effects(whole, self.of_R)[0, seen], grown @ z])
        self.information += variates.T @ (inverse @ variates) / 2
        self.information[-1, -1] += moved @ inverse @ moved

    def slopes(self, q: float) -> Slopes:
        """Q counts as a matrix of one entry."""
        per_q = np.append(np.ones(self.of_R.shape[1]), 1 / q)
        found, expected = (np.array([[value / q]]) for value in (self.found_Q, self.expected_Q))
        return Slopes(
            (self.found, found), (self.expected, expected), self.information * np.outer(per_q, per_q)
        )


@np.errstate(all="ignore")
def run(
    model: Scaled,
    R: Array,
    q: float,
    members: int,
    tapers: Tapers | None,
    rng: np.random.Generator,
    times: int,
    of_R: Array,
) -> Pass:
    """The first so many times. Every pass meets the same random numbers, which keeps the likelihood smooth."""
    rng, n, p, watch = copy.deepcopy(rng), model.n, len(R), Watch()
    analysed = np.arange(len(model.origin)) < n
    analysis, (innovations, deviations, weighted) = np.zeros((times, n)), np.zeros((3, times, p))
    sums, losses, blow_ups, settled = _Sums(p, of_R), 0, 0, min(SETTLING, times // 10)
    pair, sizes = np.zeros((2, members, len(analysed))), np.sqrt([q, (1 + MORE) * q])[:, None, None]
    weights = np.ones((times, p)) if model.weights is None else model.weights[:times]
    for time, seen in enumerate(model.seen[:times]):
        noise = rng.standard_normal(pair.shape[1:]) * analysed
        noise -= noise.mean(axis=0)
        if time:
            pair = model.forward(pair.reshape(2 * members, -1), time - 1).reshape(pair.shape)
        pair = pair + noise * (sizes if time else 1)
        updates: list[Update] = []
        for Z in pair:
            Z[:], Y, blew_up = _mended(model, Z, noise)
            blow_ups += blew_up and not updates
            if seen.any():
                local = tapers and tapers.only(seen)
                y, Y = model.y[time] / weights[time], Y / weights[time]
                updates.append(Update(Z.T[:n], Y.T[seen], y[seen], R[np.ix_(seen, seen)], local))
                Z[:, :n] += updates[-1].change(None).T
        analysis[time] = pair[0, :, :n].mean(axis=0)
        if not updates:
            continue
        first, square = updates[0], float(updates[0].z @ updates[0].d)
        if time >= settled:
            innovations[time, seen], weighted[time, seen] = first.d, first.z
            deviations[time, seen] = np.sqrt(np.diag(first.S))
            sums.add(first, updates[1], seen)
            if watch.lost(time, square, int(seen.sum())):
                losses += 1
                pair = pair[0] + noise * min(1, 0.3 * square / (EXPECTED * seen.sum())) * np.ones_like(sizes)
    used = deviations > 0
    return Pass(
        sums.log_likelihood - PENALTY * losses - np.log(weights[used]).sum(),
        analysis,
        (model.y[:times] - innovations * weights) * used,
        innovations,
        deviations,
        weighted,
        weighted @ R * used,
        np.diag(R @ sums.expected),
        losses,
        blow_ups,
        sums.slopes(q),
    )
