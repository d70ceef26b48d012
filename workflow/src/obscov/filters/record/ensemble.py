"""An ensemble square-root filter, for states that are too large for their whole covariance.

Q is one number times the first guess's variances. A second ensemble with a little more of the same noise shows what
that number does to the likelihood. The slope in R is that of each innovation's own term.
"""

import copy
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpotri

from obscov.arrays import Array
from obscov.filters.general import Tapers, Update
from obscov.filters.record.passes import EXPECTED, MOST_AT_ONCE, PENALTY, Pass, Slopes, Watch
from obscov.filters.record.scaled import Scaled, sound

MORE = 0.2  # the second ensemble's share of extra Q
TETHER = (
    0.4  # spreads by which its members may stray from the first's. Further, the difference would be chaos.
)
# So many of the first times are left to the filter to find the signal.
SETTLING = 25
# Meanwhile it has this much more Q, which fades by this factor at each time.
FIRST_Q, FADING = 0.02, 0.8
FREE_TIMES = 30
# The second ensemble runs for so many values, and for at least so many times. They tell enough of one number.
PAIRED_VALUES, PAIRED_TIMES = 5000, 30
# The mean of the inverse of S changes little with time. Without gaps, so many times of its own are enough for it.
INVERTED = 40
# Q's slopes count as those of so many values. A chaotic filter's likelihood is too rough to settle it more closely.
Q_VALUES = 2000
# A large state loses the signal in one place at a time. There the running mean of the squared normalised innovations,
# with this weight on the last, passes ALARM, and the members' variance grows by the excess, up to the last.
RECENT, ALARM, MOST_GROWTH = 0.3, 2.5, 3


class Unknown(Protocol):
    """R, and how it depends on the numbers in which the slopes are wanted."""

    @property
    def value(self) -> Array: ...

    def flat(self, gradient: Array) -> Array: ...

    def fisher(self, W: Array) -> Array: ...


def _mended(model: Scaled, Z: Array, fresh: Array, time: int) -> tuple[Array, Array, bool]:
    """Members, and their observations, with those that blew up replaced; and whether any did."""
    Y = model.observed(Z, time)
    good = sound(Z) & sound(Y)
    if good.all():
        return Z, Y, False
    if good.sum() < 2:
        Z = 0.1 * fresh
    else:
        Z = np.where(good[:, None], Z, Z[good].mean(axis=0) + 0.1 * fresh * Z[good].std(axis=0))
    return Z, np.nan_to_num(model.observed(Z, time), posinf=0, neginf=0), True


def _first(model: Scaled, members: Array) -> Array:
    """The members around `initial_state`, or where a free run takes them if the first observations lie nearer there."""
    free = members
    for time in range(min(FREE_TIMES, len(model.y) - 1)):
        free = model.forward(free, time)
    time = int(model.seen.any(axis=1).argmax())
    seen = [model.observed(Z, time)[:, model.seen[time]] for Z in (members, free)]
    y = model.y[time, model.seen[time]]
    misfits = [
        np.mean(np.log(Y.var(axis=0) + 1) + (y - Y.mean(axis=0)) ** 2 / (Y.var(axis=0) + 1)) for Y in seen
    ]
    return free if sound(free).all() and misfits[1] < misfits[0] else members


def _widen(pair: Array, recent: Array, taper: Array) -> None:
    """Spread the members (ensemble, member, variable) around the channels whose `recent` innovations were large."""
    if (lost := np.flatnonzero(recent > ALARM)).size:
        growth = (taper[:, lost] * np.minimum(recent[lost] - ALARM, MOST_GROWTH)).max(axis=1)
        pair += (np.sqrt(1 + growth) - 1) * (pair - pair.mean(axis=1, keepdims=True))


class _Sums:
    def __init__(self, p: int) -> None:
        self.log_likelihood, self.times, self.inverted, self.paired = 0.0, 0, 0, 0
        self._inverses, self._across = np.zeros((2, p, p))
        self._of_Q = np.zeros(3)  # found, expected, and the information

    def add(self, updates: list[Update], seen: Array, invert: bool) -> None:
        first, pairs = updates[0], (slice(None),) * 2 if seen.all() else np.ix_(seen, seen)
        terms = np.array([[one.z @ one.d, 2 * np.log(np.diag(one.root)).sum()] for one in updates])
        self.log_likelihood, self.times = self.log_likelihood - terms[0].sum() / 2, self.times + 1
        if invert:
            self._inverses[pairs] += np.tril(dpotri(first.root, lower=True)[0])
            self.inverted += 1
        for other in updates[1:]:
            changes = np.column_stack([other.d - first.d, (other.S - first.S) @ first.z]) / MORE
            solved = first.solve(changes)
            self._of_Q += [*(terms[1] - terms[0]) / MORE * [-1, 1], (changes * solved).sum(axis=0) @ [1, 0.5]]
            self._across[pairs] += np.outer(first.z, solved[:, 1])
            self.paired += 1

    def slopes(self, R: Unknown, q: float, weighted: Array, used: Array) -> Slopes:
        """Q counts as a matrix of one entry. The curvature in R is Fisher's, at the size that the innovations show."""
        expected = (self._inverses + np.tril(self._inverses, -1).T) * self.times / max(self.inverted, 1)
        found, share = (
            weighted.T @ weighted,
            min(self.times, Q_VALUES * self.times / max(used.sum(), 1)) / max(self.paired, 1),
        )
        size = np.vdot(found, R.value) / np.vdot(expected, R.value)
        own = size * R.fisher(expected / np.sqrt(np.maximum(used.T.astype(float) @ used, 1)))
        found_Q, expected_Q, of_Q = share * self._of_Q
        found_Q += MORE * of_Q  # the difference between the two ensembles is the slope halfway between them
        across = share * R.flat(self._across + self._across.T) / 4
        explained = across @ np.linalg.solve(own + 1e-9 * np.diag(np.diag(own) + 1e-9), across)
        across, of_Q = across[:, None] / q, max(of_Q, 1.05 * explained) / q**2
        of_one = (np.array([[value / q]]) for value in (found_Q, expected_Q))
        return Slopes(
            (found, next(of_one)), (expected, next(of_one)), np.block([[own, across], [across.T, of_Q]])
        )


@np.errstate(all="ignore")
def run(
    model: Scaled,
    unknown: Unknown,
    q: float,
    members: int,
    tapers: Callable[[int], Tapers | None],
    rng: np.random.Generator,
    times: int,
) -> Pass:
    """The first so many times. Every pass meets the same random numbers, which keeps the likelihood smooth."""
    rng, n, p, watch = copy.deepcopy(rng), model.n, len(R := unknown.value), Watch()
    analysed, counts = np.arange(len(model.origin)) < n, model.seen[:times].sum(axis=1)
    analysis, (innovations, deviations, weighted) = np.zeros((times, n)), np.zeros((3, times, p))
    sums, losses, blow_ups, settled = _Sums(p), 0, 0, min(SETTLING, len(model.y) // 8, times // 2)
    pair, sizes = np.zeros((2, members, len(analysed))), np.array([q, (1 + MORE) * q])[:, None, None]
    weights, root = (
        np.ones((times, p)) if model.weights is None else model.weights[:times],
        np.linalg.cholesky(R),
    )
    recent = np.ones(p)
    every = max(1, times // INVERTED) if p > members and np.isin(counts, (0, p)).all() else 1
    for time, seen in enumerate(model.seen[:times]):
        if sums.paired >= PAIRED_TIMES and counts[settled:time].sum() >= PAIRED_VALUES:
            pair, sizes = pair[:1], sizes[:1]
        noise = rng.standard_normal(pair.shape[1:]) * analysed
        noise -= noise.mean(axis=0)
        if time:
            pair = model.forward(pair.reshape(-1, len(analysed)), time - 1).reshape(pair.shape)
        pair = pair + (noise * np.sqrt(sizes + FIRST_Q * FADING**time) if time else _first(model, noise))
        if len(pair) > 1:
            reach = TETHER * pair[0].std(axis=0)
            pair[1] = pair[0] + np.clip(pair[1] - pair[0], -reach, reach)
        updates: list[Update] = []
        local = (whole := tapers(time)) and whole.only(seen)
        own = (R, root) if counts[time] == p else (R[np.ix_(seen, seen)], None)
        for Z in pair:
            Z[:], Y, blew_up = _mended(model, Z, noise, time)
            blow_ups += blew_up and not updates
            if seen.any():
                y, Y = model.y[time] / weights[time], Y / weights[time]
                updates.append(Update(Z.T[:n], Y.T[seen], y[seen], own[0], local))
                Z[:, :n] += updates[-1].change(None, own[1]).T
        analysis[time] = pair[0, :, :n].mean(axis=0)
        if updates and whole:
            recent[seen] += RECENT * (
                np.minimum(updates[0].d ** 2 / np.diag(updates[0].S), MOST_AT_ONCE) - recent[seen]
            )
            _widen(pair[..., :n], recent * seen, whole.state)
        if updates and time >= settled:
            first, square = updates[0], float(updates[0].z @ updates[0].d)
            innovations[time, seen], weighted[time, seen] = first.d, first.z
            deviations[time, seen] = np.sqrt(np.diag(first.S))
            sums.add(updates, seen, sums.times % every == every // 2)
            if watch.lost(time, square, int(seen.sum())):
                losses += 1
                pair = pair[0] + noise * min(1, 0.3 * square / (EXPECTED * seen.sum())) * np.ones_like(sizes)
    slopes = sums.slopes(unknown, q, weighted, used := deviations > 0)
    return Pass(
        sums.log_likelihood - PENALTY * losses - np.log(weights[used]).sum(),
        analysis,
        (model.y[:times] - innovations * weights) * used,
        innovations,
        deviations,
        weighted,
        weighted @ R * used,
        (R * slopes.expected[0]).sum(axis=1),
        losses,
        blow_ups,
        slopes,
    )
