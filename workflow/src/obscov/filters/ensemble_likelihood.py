"""An ensemble square-root filter for one record, whose state is too large for its whole covariance.

Q is one number q times the identity. A second ensemble with a little more of the same noise shows what q does to the
likelihood.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotri

from obscov.arrays import Array
from obscov.filters.analysis import Update
from obscov.filters.localisation import Localisation
from obscov.filters.passes import ALLOWED, MOST_AT_ONCE, PENALTY, Pass, Watch
from obscov.filters.scaled import ScaledModel, is_sound

MORE = 0.2  # the second ensemble's share of extra Q
# The spreads by which its members may stray from the first's. Further, the difference would be chaos.
TETHER = 0.4
# The second ensemble runs for so many values, and for at least so many times. They tell enough of one number.
PAIRED_VALUES, PAIRED_TIMES = 5000, 30
# The slopes in q count as those of so many values. A chaotic filter's likelihood is too rough to settle it closer.
Q_VALUES = 2000
# The filter gets so many times to find the signal, with this much more Q, which fades by this factor at each.
SETTLING, FIRST_Q, FADING = 25, 0.02, 0.8
FREE_TIMES = 30  # of the free run that may give a better first ensemble
INVERTED = 40  # times that are enough for the mean of S^-1, if there are no gaps
# A large state loses the signal in one place at a time. There the running mean of the squared normalised innovations,
# with the weight RECENT on the last, passes ALARM, and the members' variance grows by the excess, up to MOST_GROWTH.
RECENT, ALARM, MOST_GROWTH = 0.3, 2.5, 3


class SlopesInQ(NamedTuple):
    """The slopes in the logarithm of q, named as in `adjoint.Slopes`."""

    actual: float
    expected: float
    information: float
    shared: Array  # (channel, channel), the information that q shares with each entry of R


class _Sums:
    """What the likelihood and its slopes need of the analyses."""

    def __init__(self, p: int) -> None:
        self.log_likelihood, self.times, self.inverted, self.paired = 0.0, 0, 0, 0
        self._inverses, self._shared = np.zeros((2, p, p))
        self._of_Q = np.zeros(3)  # actual, expected, information

    def add(self, updates: list[Update], seen: Array, invert: bool) -> None:
        first, pairs = updates[0], (slice(None),) * 2 if seen.all() else np.ix_(seen, seen)
        squares = [update.z @ update.d for update in updates]
        log_determinants = [2 * np.log(np.diag(update.root)).sum() for update in updates]
        self.log_likelihood -= (squares[0] + log_determinants[0]) / 2
        self.times += 1
        if invert:
            self._inverses[pairs] += np.tril(dpotri(first.root, lower=True)[0])
            self.inverted += 1
        for second in updates[1:]:
            changes = np.column_stack([second.d - first.d, (second.S - first.S) @ first.z]) / MORE
            solved = first.solve(changes)
            self._of_Q[0] += (squares[0] - squares[1]) / MORE
            self._of_Q[1] += (log_determinants[1] - log_determinants[0]) / MORE
            self._of_Q[2] += (changes * solved).sum(axis=0) @ [1, 0.5]
            self._shared[pairs] += np.outer(first.z, solved[:, 1])
            self.paired += 1

    def precision(self) -> Array:
        return (self._inverses + np.tril(self._inverses, -1).T) * self.times / max(self.inverted, 1)

    def slopes_in_Q(self, values: int) -> SlopesInQ:
        share = min(self.times, Q_VALUES * self.times / max(values, 1)) / max(self.paired, 1)
        actual, expected, information = share * self._of_Q
        # The difference between the two ensembles is the slope halfway between them.
        actual += MORE * information
        return SlopesInQ(actual, expected, information, share * (self._shared + self._shared.T) / 4)


def _first_members(model: ScaledModel, members: Array) -> Array:
    """The members around `initial_state`, or where a free run takes them if the first observations lie nearer there."""
    time = int(model.seen.any(axis=1).argmax())

    def misfit(Z: Array) -> float:
        Y = model.observed(Z, time)
        variances, misses = Y.var(axis=0) + 1, model.y[time] - Y.mean(axis=0)
        return np.mean((np.log(variances) + misses**2 / variances)[model.seen[time]])

    free = members
    for earlier in range(min(FREE_TIMES, len(model.y) - 1)):
        free = model.forward(free, earlier)
    return free if is_sound(free).all() and misfit(free) < misfit(members) else members


def _forecast(model: ScaledModel, ensembles: Array, noise: Array, qs: Array, time: int) -> Array:
    """The ensembles (ensemble, member, variable) at this time. Each adds the same noise, times the root of its q."""
    if time == 0:
        return ensembles + _first_members(model, noise)
    ensembles = model.forward(ensembles.reshape(-1, noise.shape[1]), time - 1).reshape(ensembles.shape)
    ensembles = ensembles + noise * np.sqrt(qs + FIRST_Q * FADING**time)
    for second in ensembles[1:]:
        reach = TETHER * ensembles[0].std(axis=0)
        second[:] = ensembles[0] + np.clip(second - ensembles[0], -reach, reach)
    return ensembles


def _mend(model: ScaledModel, Z: Array, noise: Array, time: int) -> tuple[Array, bool]:
    """Replace the members that blew up, in place. Return the members' observations, and whether any did."""
    Y = model.observed(Z, time)
    good = is_sound(Z) & is_sound(Y)
    if good.all():
        return Y, False
    if good.sum() < 2:
        Z[:] = 0.1 * noise
    else:
        Z[~good] = Z[good].mean(axis=0) + 0.1 * noise[~good] * Z[good].std(axis=0)
    return np.nan_to_num(model.observed(Z, time), posinf=0, neginf=0), True


def _widen(ensembles: Array, recent: Array, taper: Array) -> None:
    """Spread the members (ensemble, member, variable) around the channels whose `recent` innovations were large."""
    lost = np.flatnonzero(recent > ALARM)
    if lost.size:
        growth = (taper[:, lost] * np.minimum(recent[lost] - ALARM, MOST_GROWTH)).max(axis=1)
        ensembles += (np.sqrt(1 + growth) - 1) * (ensembles - ensembles.mean(axis=1, keepdims=True))


@np.errstate(all="ignore")
def run(
    model: ScaledModel,
    R: Array,
    q: float,
    members: int,
    localisation: Localisation | None,
    rng: np.random.Generator,
    times: int,
) -> tuple[Pass, SlopesInQ]:
    """Filter the first so many times. Every pass meets the same random numbers, which keeps the likelihood smooth."""
    rng, n, p, size = copy.deepcopy(rng), model.n, len(R), len(model.origin)
    counts, root_of_R = model.seen[:times].sum(axis=1), np.linalg.cholesky(R)
    settled = min(SETTLING, len(model.y) // 8, times // 2)
    invert_every = max(1, times // INVERTED) if p > members and np.isin(counts, (0, p)).all() else 1
    analysis, (innovations, deviations, weighted) = np.zeros((times, n)), np.zeros((3, times, p))
    sums, watch, recent, losses, blow_ups = _Sums(p), Watch(), np.ones(p), 0, 0
    ensembles, qs = np.zeros((2, members, size)), np.array([q, (1 + MORE) * q])[:, None, None]
    for time, seen in enumerate(model.seen[:times]):
        if sums.paired >= PAIRED_TIMES and counts[settled:time].sum() >= PAIRED_VALUES:
            ensembles, qs = ensembles[:1], qs[:1]
        noise = rng.standard_normal((members, size)) * (np.arange(size) < n)
        noise -= noise.mean(axis=0)
        ensembles = _forecast(model, ensembles, noise, qs, time)
        observed, blew_up = zip(*(_mend(model, Z, noise, time) for Z in ensembles), strict=True)
        blow_ups += blew_up[0]
        if not seen.any():
            analysis[time] = ensembles[0, :, :n].mean(axis=0)
            continue

        tapers = localisation.at(time * model.stride) if localisation else None
        own_tapers, weights = tapers and tapers.only(seen), model.weights[time]
        own_R, own_root = (R, root_of_R) if seen.all() else (R[np.ix_(seen, seen)], None)
        y, updates = model.y[time] / weights, []
        for Z, Y in zip(ensembles, observed, strict=True):
            update = Update(Z.T[:n], (Y / weights).T[seen], y[seen], own_R, own_tapers)
            Z[:, :n] += update.increment(None, own_root).T
            updates.append(update)
        first, analysis[time] = updates[0], ensembles[0, :, :n].mean(axis=0)
        if tapers:
            recent[seen] += RECENT * (np.minimum(first.d**2 / np.diag(first.S), MOST_AT_ONCE) - recent[seen])
            _widen(ensembles[..., :n], recent * seen, tapers.state)
        if time < settled:
            continue

        innovations[time, seen], weighted[time, seen] = first.d, first.z
        deviations[time, seen] = np.sqrt(np.diag(first.S))
        sums.add(updates, seen, invert=sums.times % invert_every == invert_every // 2)
        square = float(first.z @ first.d)
        if watch.is_lost(time, square, counts[time]):
            losses += 1
            ensembles[:] = ensembles[0] + noise * min(1, 0.3 * square / (ALLOWED * counts[time]))
    used = deviations > 0
    log_likelihood = sums.log_likelihood - PENALTY * losses - np.log(model.weights[:times][used]).sum()
    precision = sums.precision()
    result = Pass(log_likelihood, analysis, innovations, deviations, weighted, precision, losses, blow_ups)
    return result, sums.slopes_in_Q(used.sum())
