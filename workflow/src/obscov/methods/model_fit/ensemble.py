"""The likelihood by an ensemble square-root filter, for a state that is too large for its whole covariance.

The slope in R is that of each innovation's own term. Q is one number q times the identity, and a second ensemble with
a little more of the same noise shows what q does to the likelihood.
"""

import copy
from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dpotri

from obscov.arrays import Array
from obscov.filters.analysis import Localisation, Update
from obscov.filters.record import ALLOWED, MOST_AT_ONCE, PENALTY, Pass, ScaledModel, Watch, is_sound
from obscov.methods.model_fit.blocks import SCALING, Covariance, Unknowns
from obscov.methods.model_fit.likelihood import FIRST_Q, Point, Slopes, Trajectory, solve

MORE = 0.2  # the second ensemble's share of extra Q
# The spreads by which its members may stray from the first's. Further, the difference would be chaos.
TETHER = 0.4
# The second ensemble runs for so many values, and for at least so many times. They tell enough of one number.
PAIRED_VALUES, PAIRED_TIMES = 5000, 30
# The slopes in q count as those of so many values. A chaotic filter's likelihood is too rough to settle it closer.
Q_VALUES = 2000
# The filter gets so many times to find the signal, with FIRST_Q more of Q, which fades by this factor at each.
SETTLING, FADING = 25, 0.8
FREE_TIMES = 30  # of the free run that may give a better first ensemble
INVERTED = 40  # times that are enough for the mean of S^-1, if there are no gaps
# A large state loses the signal in one place at a time. There the running mean of the squared normalised innovations,
# with the weight RECENT on the last, passes ALARM, and the members' variance grows by the excess, up to MOST_GROWTH.
RECENT, ALARM, MOST_GROWTH = 0.3, 2.5, 3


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


def _forecast(model: ScaledModel, ensembles: Array, noise: Array, q: float, time: int) -> Array:
    """The ensembles (ensemble, member, variable) at this time. Each adds the same noise, times the root of its q."""
    if time == 0:
        return ensembles + _first_members(model, noise)
    qs = np.array([q, (1 + MORE) * q])[: len(ensembles), None, None]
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


def _slopes(R: Covariance, filtered: Pass, of_q: Array, shared: Array) -> Slopes:
    """Join the slopes in R to those in q. `shared` is the information that q shares with each entry of R."""
    actual, expected = R.along(filtered.weighted.T @ filtered.weighted), R.along(filtered.precision)
    # The curvature in R is Fisher's, at the size that the innovations show.
    counts = np.maximum(filtered.used.T.astype(float) @ filtered.used, 1)
    size = (R.numbers[SCALING] @ actual) / (R.numbers[SCALING] @ expected)
    in_R, across = size * R.information(filtered.precision / np.sqrt(counts)), R.along(shared)[:, None]
    q_actual, q_expected, in_q = of_q
    q_actual += MORE * in_q  # the difference between the two ensembles is the slope halfway between them
    in_q = max(in_q, 1.05 * (across.T @ solve(in_R, across)).item())  # keeps the matrix positive definite
    information = np.block([[in_R, across], [across.T, in_q]])
    return Slopes(np.append(actual, q_actual), np.append(expected, q_expected), information)


class EnsembleLikelihood:
    """Every pass meets the same random numbers, which keeps the likelihood smooth."""

    first_Q = Covariance(np.array([[FIRST_Q]]), "scalar")

    def __init__(
        self, model: ScaledModel, members: int, localisation: Localisation, rng: np.random.Generator
    ) -> None:
        self.model, self._members, self._localisation, self._rng = model, members, localisation, rng
        localised = f", localised at a length of {localisation.length:.3g}" if localisation.length else ""
        self.description = f"an ensemble filter with {members} members{localised}"

    def _analyses(self, R: Array, q: float, filtered: Pass) -> Iterator[tuple[Array, list[Update]]]:
        """Filter, and fill in the pass's series. Once settled, yield the channels seen and each ensemble's update."""
        model, rng, (times, n) = self.model, copy.deepcopy(self._rng), filtered.analysis.shape
        counts, settled = model.seen.sum(axis=1), min(SETTLING, len(model.y) // 8, times // 2)
        ensembles, root_of_R = np.zeros((2, self._members, len(model.origin))), np.linalg.cholesky(R)
        watch, recent = Watch(), np.ones(len(R))
        moments = np.zeros((2, times, len(R)))
        for time, seen in enumerate(model.seen[:times]):
            if len(ensembles) > 1 and counts[settled:time].sum() >= PAIRED_VALUES:
                ensembles = ensembles[: 1 if np.count_nonzero(counts[settled:time]) >= PAIRED_TIMES else 2]
            noise = rng.standard_normal(ensembles[0].shape) * (np.arange(len(model.origin)) < n)
            noise -= noise.mean(axis=0)
            ensembles = _forecast(model, ensembles, noise, q, time)
            observed, blew_up = zip(*(_mend(model, Z, noise, time) for Z in ensembles), strict=True)
            filtered.blow_ups += blew_up[0]
            moments[:, time] = observed[0].sum(axis=0), np.einsum("mc,mc->c", observed[0], observed[0])
            if not seen.any():
                filtered.analysis[time] = ensembles[0, :, :n].mean(axis=0)
                continue

            tapers, weights, updates = self._localisation.at(time * model.stride), model.weights[time], []
            own_R, own_root = (R, root_of_R) if seen.all() else (R[np.ix_(seen, seen)], None)
            y, own_tapers = (model.y[time] / weights)[seen], tapers and tapers.only(seen)
            for Z, Y in zip(ensembles, observed, strict=True):
                updates.append(Update(Z.T[:n], (Y / weights).T[seen], y, own_R, own_tapers))
                Z[:, :n] += updates[-1].increment(None, own_root).T
            first, filtered.analysis[time] = updates[0], ensembles[0, :, :n].mean(axis=0)
            if tapers:
                squares = np.minimum(first.d**2 / np.diag(first.S), MOST_AT_ONCE)
                recent[seen] += RECENT * (squares - recent[seen])
                _widen(ensembles[..., :n], recent * seen, tapers.state)
            if time < settled:
                continue

            filtered.innovations[time, seen], filtered.weighted[time, seen] = first.d, first.z
            filtered.deviations[time, seen] = np.sqrt(np.diag(first.S))
            yield seen, updates
            square = float(first.z @ first.d)
            if watch.is_lost(time, square, counts[time]):
                filtered.losses += 1
                ensembles[:] = ensembles[0] + noise * min(1, 0.3 * square / (ALLOWED * counts[time]))
        mean, mean_square = moments / self._members
        filtered.misses = (model.y[:times] - mean) / np.sqrt(mean_square - mean**2 + np.diag(R))

    def residuals(self, point: Point) -> Array:
        """The normalised innovation of every value, used or not. An ensemble has no way back."""
        return point.filtered.misses

    @np.errstate(all="ignore")
    def __call__(self, unknowns: Unknowns, times: int, near: Trajectory | None) -> Point:
        model, R, p = self.model, unknowns.R, len(unknowns.R.value)
        innovations, deviations, weighted, misses = np.zeros((4, times, p))
        filtered = Pass(
            np.zeros((times, model.n)), innovations, deviations, weighted, np.zeros((p, p)), misses
        )
        is_regular = p > self._members and np.isin(model.seen[:times].sum(axis=1), (0, p)).all()
        invert_every = max(1, times // INVERTED) if is_regular else 1
        (inverses, shared), of_q, analyses, inverted = np.zeros((2, p, p)), [], 0, 0
        for seen, (first, *others) in self._analyses(R.value, unknowns.Q.value.item(), filtered):
            pairs = (slice(None),) * 2 if seen.all() else np.ix_(seen, seen)
            square, log_determinant = first.misfit()
            filtered.log_likelihood -= (square + log_determinant) / 2
            if analyses % invert_every == invert_every // 2:
                inverses[pairs] += np.tril(dpotri(first.root, lower=True)[0])
                inverted += 1
            analyses += 1
            for second in others:
                changes = np.column_stack([second.d - first.d, (second.S - first.S) @ first.z]) / MORE
                solved, rises = first.solve(changes), (second.misfit() - first.misfit()) / MORE
                of_q.append([-rises[0], rises[1], (changes * solved).sum(axis=0) @ [1, 0.5]])
                shared[pairs] += np.outer(first.z, solved[:, 1])
        filtered.log_likelihood -= np.log(model.weights[:times][filtered.used]).sum()
        filtered.log_likelihood -= PENALTY * filtered.losses
        filtered.precision = (inverses + np.tril(inverses, -1).T) * analyses / max(inverted, 1)
        share = analyses * min(1, Q_VALUES / max(filtered.used.sum(), 1)) / max(len(of_q), 1)
        sums = share * np.reshape(of_q, (-1, 3)).sum(axis=0)
        return Point(unknowns, filtered, _slopes(R, filtered, sums, share * (shared + shared.T) / 4))
