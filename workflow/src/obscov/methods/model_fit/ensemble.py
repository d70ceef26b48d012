"""The likelihood by an ensemble square-root filter, for a state that is too large for its whole covariance.

The slopes in R and in the biases are those of each innovation's own term. What any other number does to the likelihood
is shown by a twin: a second ensemble with the same random numbers, in which that number is a little larger.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpotri

from obscov.arrays import Array
from obscov.covariance.matrices import scale
from obscov.filters.analysis import Localisation, Update
from obscov.filters.kalman import root_of
from obscov.filters.record import ALLOWED, MOST_AT_ONCE, PENALTY, Pass, ScaledModel, Watch, is_sound
from obscov.methods.model_fit.adjoint import Slopes, Trajectory
from obscov.methods.model_fit.blocks import SCALING, Covariance, SmoothCovariance, StatedCovariance
from obscov.methods.model_fit.likelihood import FIRST_Q, Point, solve
from obscov.methods.model_fit.unknowns import Unknowns

# A twin's step: as a share of Q; in the logarithm of its length, and in its nugget; as a share of a parameter's size;
# and in the errors' correlation with the ones before.
MORE, LONGER, WHITER, OTHER, LATER = 0.2, 0.15, 0.04, 1e-3, 0.02
# The spreads by which a twin's members may stray from the first ensemble's. Further, the difference would be chaos.
TETHER = 0.4
# The twins run for so many values for each of them, and for at least so many times.
PAIRED_VALUES, PAIRED_TIMES = 5000, 30
# Their slopes count as those of so many values. A chaotic filter's likelihood is too rough to settle a number closer.
Q_VALUES = 2000
# The filter gets so many times to find the signal, with FIRST_Q more of Q, which fades by this factor at each.
SETTLING, FADING = 25, 0.8
FREE_TIMES = 30  # of the free run that may give a better first ensemble
INVERTED = 40  # times that are enough for the mean of S^-1, if there are no gaps
# A large state loses the signal in one place at a time. There the running mean of the squared normalised innovations,
# with the weight RECENT on the last, passes ALARM, and the members' variance grows by the excess, up to MOST_GROWTH.
RECENT, ALARM, MOST_GROWTH = 0.3, 2.5, 3


def _first_members(model: ScaledModel, members: Array, start: int) -> Array:
    """The members around the first guess, or where a free run takes them if the first observations lie nearer there."""
    time = start + int(model.seen[start:].any(axis=1).argmax())

    def misfit(Z: Array) -> float:
        Y = model.observed(Z, time)
        variances, misses = Y.var(axis=0) + 1, model.y[time] - Y.mean(axis=0)
        return np.mean((np.log(variances) + misses**2 / variances)[model.seen[time]])

    free = members
    for earlier in range(min(FREE_TIMES, len(model.y) - 1)):
        free = model.forward(free, earlier)
    return free if is_sound(free).all() and misfit(free) < misfit(members) else members


class _Ensemble:
    """The members Z (member, variable) of the filter or of a twin, and what each makes of the last errors.

    Errors that persist are foretold by each member's last residual (Bryson & Henrikson, 1968), and so add no variable.
    """

    Z: Array

    def __init__(self, model: ScaledModel, unknowns: Unknowns, firsts: dict[int, Array]) -> None:
        """`firsts` keeps each record's first members, which only the model's parameters change."""
        self._firsts = {} if unknowns.parameters else firsts
        self.model, self._Q, self._spans = unknowns.applied(model), unknowns.Q, unknowns.spans(model)
        self._serial = unknowns.serial.value if unknowns.serial else None
        self._root = lru_cache(1)(self._root_at)
        self.residuals, self.unknown = np.zeros((2, model.y.shape[1]))  # the second is a variance, over R

    def _root_at(self, pause: int) -> Array:
        Q = self._Q
        return root_of(Q.at(pause) if isinstance(Q, StatedCovariance) else Q.value)

    def _model_error(self, noise: Array, time: int) -> Array:
        if isinstance(self._Q, StatedCovariance):
            return noise @ self._root(self._Q.pause[time]).T
        if isinstance(self._Q, SmoothCovariance):
            return noise @ self._root(0).T * self._spans[time] ** 0.5
        return noise * (self._Q.value.item() * self._spans[time]) ** 0.5

    def forecast(self, noise: Array, time: int) -> None:
        model, age = self.model, self.model.counted[time]
        if age:
            self.Z = model.forward(self.Z, time - 1) + noise[::-1] * (FIRST_Q * FADING**age) ** 0.5
            self.Z[:, : model.n] += self._model_error(noise[:, : model.n], time - 1)
        else:
            if time not in self._firsts:
                self._firsts[time] = _first_members(model, model.starts[time] + noise, time)
            self.Z = self._firsts[time].copy()
        if self._serial is not None:
            self.residuals = self.residuals * bool(age) + 0 * noise[:, :1]
            self.unknown = self._serial**2 * self.unknown + 1 if age else 1 / (1 - self._serial**2)

    def foretold(self, Y: Array, time: int) -> tuple[Array, Array]:
        """The members' observations Y with the errors that they expect, and the weights of what is left."""
        weights = self.model.weights[time]
        if self._serial is None:
            return Y, weights
        return Y + weights * self._serial * self.residuals, weights * np.sqrt(self.unknown)

    def remember(self, time: int) -> None:
        """Keep the residuals of the analysis. In a gap the last ones fade."""
        if self._serial is not None:
            model, seen = self.model, self.model.seen[time]
            residuals = (model.y[time] - np.nan_to_num(model.observed(self.Z, time))) / model.weights[time]
            self.residuals = np.where(seen, residuals, self._serial * self.residuals)
            self.unknown = self.unknown * ~seen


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


def _widen(ensembles: list[Array], recent: Array, taper: Array) -> None:
    """Spread each set of members (member, variable) around the channels whose `recent` innovations were large."""
    lost = np.flatnonzero(recent > ALARM)
    if lost.size:
        growth = (taper[:, lost] * np.minimum(recent[lost] - ALARM, MOST_GROWTH)).max(axis=1)
        for Z in ensembles:
            Z += (np.sqrt(1 + growth) - 1) * (Z - Z.mean(axis=0))


def _twin_steps(unknowns: Unknowns) -> Array:
    """(twin, number). One twin moves the correlations of all channels' errors."""
    places, Q, steps = unknowns.places, unknowns.Q, np.zeros(unknowns.numbers.shape[1])
    steps[places["Q"]] = MORE
    if isinstance(Q, SmoothCovariance):
        steps[places["Q"]] = MORE, LONGER, np.copysign(WHITER, 0.5 - Q.falloff.numbers[1]), 0
    if unknowns.parameters:
        steps[places["parameters"]] = OTHER * unknowns.parameters.sizes
    twins = [step * np.eye(1, len(steps), k)[0] for k, step in enumerate(steps) if step]
    if unknowns.serial:
        twins.append(np.zeros(len(steps)))
        twins[-1][places["serial"]] = LATER
    return np.reshape(twins, (-1, len(steps)))


def own_slopes(unknowns: Unknowns, filtered: Pass, weights: Array, residuals: Array | None = None) -> Slopes:
    """The slopes of the innovations' own terms: in R, the biases, and the correlation with the last `residuals`."""
    R, places, z, size = unknowns.R, unknowns.places, filtered.weighted, unknowns.numbers.shape[1]
    (actual, expected), information, own = np.zeros((2, size)), np.zeros((size, size)), places["R"]
    actual[own], expected[own] = R.along(z.T @ z), R.along(filtered.precision)
    # The curvature in R is Fisher's, at the size that the innovations show.
    counts = np.maximum(filtered.used.T.astype(float) @ filtered.used, 1)
    shown = (R.numbers[SCALING] @ actual[own]) / (R.numbers[SCALING] @ expected[own])
    information[own, own] = shown * R.information(filtered.precision / np.sqrt(counts))
    if unknowns.bias:
        own, kept = places["bias"], 1 - unknowns.serial.value if unknowns.serial else np.ones(z.shape[1])
        actual[own] = 2 * kept * (z / weights).sum(axis=0)
        information[own, own] = scale(filtered.precision, kept)
    if unknowns.serial and residuals is not None:
        own, squares = places["serial"], (residuals**2 * filtered.used).sum(axis=0) / np.diag(counts)
        actual[own] = 2 * (z * residuals).sum(axis=0)
        information[own, own] = np.diag(np.diag(filtered.precision) * squares)
    return Slopes(actual, expected, information)


def _with_twins(slopes: Slopes, R: Covariance, steps: Array, of_twins: Slopes, shared: Array) -> Slopes:
    """Put the twins' slopes in place of those along their steps. `shared` is their information with R's entries."""
    actual, expected, information = slopes
    own, pulls = slice(R.numbers.shape[1]), steps @ information
    sizes = np.vecdot(pulls, steps)[:, None]
    # A twin's slope is spread over its numbers as their own information is.
    spread = steps / np.vecdot(steps, steps)[:, None]
    np.divide(pulls, sizes, out=spread, where=sizes > 0)
    across, among = np.transpose([R.along(one) for one in shared]), of_twins.information
    # The difference between two ensembles is the slope halfway between them.
    actual = actual + (of_twins.actual + np.diag(among) - steps @ actual) @ spread
    overlap = np.linalg.eigvals(solve(among, across.T @ solve(information[own, own], across))).real.max()
    information = information - pulls.T @ spread + max(1, 1.05 * overlap) * spread.T @ among @ spread
    information[own] += across @ spread
    information[:, own] += (across @ spread).T
    return Slopes(actual, expected + of_twins.expected @ spread, information)


class EnsembleLikelihood:
    """Every pass meets the same random numbers, which keeps the likelihood smooth."""

    first_Q = Covariance(np.array([[FIRST_Q]]), "scalar")

    def __init__(
        self, model: ScaledModel, members: int, localisation: Localisation, rng: np.random.Generator
    ) -> None:
        self.model, self._members, self._localisation, self._rng = model, members, localisation, rng
        self._firsts: dict[int, Array] = {}
        localised = f", localised at a length of {localisation.length:.3g}" if localisation.length else ""
        self.description = f"an ensemble filter with {members} members{localised}"

    def _analyses(
        self, ensembles: list[_Ensemble], R: Array, filtered: Pass, residuals: Array
    ) -> Iterator[tuple[Array, list[Update], Array]]:
        """Filter, and fill in the pass and the mean `residuals` before each time.

        Once settled, yield the channels seen, and each ensemble's update with the sum of its logarithmic weights.
        """
        main, rng, (times, n) = ensembles[0], copy.deepcopy(self._rng), filtered.analysis.shape
        model, root_of_R, watch, recent = main.model, np.linalg.cholesky(R), Watch(), np.ones(len(R))
        is_settled = model.counted >= min(SETTLING, len(model.y) // len(model.starts) // 8, times // 2)
        counts, moments, changes = model.seen.sum(axis=1), np.zeros((2, times, len(R))), np.zeros((times, n))
        paired = np.cumsum([counts * is_settled, (counts > 0) * is_settled], axis=1)
        is_paired = (paired[0] - counts < PAIRED_VALUES * (len(ensembles) - 1)) | (paired[1] <= PAIRED_TIMES)
        for time, seen in enumerate(model.seen[:times]):
            ensembles = ensembles if is_paired[time] else [main]
            noise = rng.standard_normal((self._members, len(model.origin)))
            noise[:, n:] = 0
            noise -= noise.mean(axis=0)
            earlier = main.Z if model.counted[time] and times == len(model.y) else None
            for one in ensembles:
                one.forecast(noise, time)
                if one is not main:
                    reach = TETHER * main.Z.std(axis=0)
                    one.Z = main.Z + np.clip(one.Z - main.Z, -reach, reach)
            observed, blew_up = zip(*(_mend(one.model, one.Z, noise, time) for one in ensembles), strict=True)
            foretold = [one.foretold(Y, time) for one, Y in zip(ensembles, observed, strict=True)]
            filtered.blow_ups += blew_up[0]
            moments[:, time] = foretold[0][0].sum(axis=0), np.einsum("mc,mc->c", *[foretold[0][0]] * 2)
            residuals[time] = np.atleast_2d(main.residuals).mean(axis=0)
            tapers, updates = self._localisation.at(time * model.stride), []
            if seen.any():
                own_R, own_root = (R, root_of_R) if seen.all() else (R[np.ix_(seen, seen)], None)
                own_tapers = tapers and tapers.only(seen)
                for one, (Y, weights) in zip(ensembles, foretold, strict=True):
                    y = (model.y[time] / weights)[seen]
                    updates.append(Update(one.Z.T[:n], (Y / weights).T[seen], y, own_R, own_tapers))
                    one.Z[:, :n] += updates[-1].increment(None, own_root).T
            filtered.analysis[time] = main.Z[:, :n].mean(axis=0)
            for one in ensembles:
                one.remember(time)
            if not updates:
                continue

            first = updates[0]
            if earlier is not None:
                changes[time - 1] = first.smoothing(earlier.T[:n])
            if tapers:
                squares = np.minimum(first.d**2 / np.diag(first.S), MOST_AT_ONCE)
                recent[seen] += RECENT * (squares - recent[seen])
                _widen([one.Z[:, :n] for one in ensembles], recent * seen, tapers.state)
            if not is_settled[time]:
                continue

            filtered.innovations[time, seen], filtered.weighted[time, seen] = first.d, first.z
            filtered.deviations[time, seen] = np.sqrt(np.diag(first.S))
            yield seen, updates, np.array([np.log(weights[seen]).sum() for _, weights in foretold])
            square = float(first.z @ first.d)
            if watch.is_lost(time, square, counts[time]):
                filtered.losses += 1
                Z = main.Z + noise * min(1, 0.3 * square / (ALLOWED * counts[time]))
                for one in ensembles:
                    one.Z = Z.copy()
        mean, mean_square = moments / self._members
        filtered.misses = (model.y[:times] - mean) / np.sqrt(mean_square - mean**2 + np.diag(R))
        filtered.smoothed = filtered.analysis + changes
        filtered.last = (main.Z[:, :n] - main.Z[:, :n].mean(axis=0)).T / np.sqrt(self._members - 1)

    def residuals(self, point: Point) -> Array:
        """The normalised innovation of every value, used or not. An ensemble has no way back."""
        return point.filtered.misses

    @np.errstate(all="ignore")
    def __call__(self, unknowns: Unknowns, times: int, near: Trajectory | None) -> Point:
        R, p, steps = unknowns.R, len(unknowns.R.value), _twin_steps(unknowns)
        ensembles = [
            _Ensemble(self.model, one, self._firsts) for one in (unknowns, *map(unknowns.moved, steps))
        ]
        model, k = ensembles[0].model, len(steps)
        innovations, deviations, weighted, misses, residuals = np.zeros((5, times, p))
        analysis, (inverses, last) = np.zeros((times, model.n)), np.zeros((2, p, p))
        filtered = Pass(analysis, innovations, deviations, weighted, inverses, misses, last)
        is_regular = p > self._members and np.isin(model.seen[:times].sum(axis=1), (0, p)).all()
        invert_every, analyses, inverted = max(1, times // INVERTED) if is_regular else 1, 0, 0
        rises, among, sides = np.zeros((k, 2)), np.zeros((k, k)), []
        for seen, (first, *twins), logs in self._analyses(ensembles, R.value, filtered, residuals):
            misfits = np.array([one.misfit() for one in (first, *twins)]) + np.outer(logs, [0, 2])
            filtered.log_likelihood -= misfits[0].sum() / 2
            if analyses % invert_every == invert_every // 2:
                pairs = (slice(None),) * 2 if seen.all() else np.ix_(seen, seen)
                inverses[pairs] += np.tril(dpotri(first.root, lower=True)[0])
                inverted += 1
            analyses += 1
            if twins:
                of_d = np.transpose([one.d - first.d for one in twins])
                of_S = np.transpose([one.S @ first.z - first.d for one in twins])
                sides.append(np.zeros((1 + k, p)))
                sides[-1][:, seen] = first.z, *first.solve(of_S).T
                rises += misfits[1:] - misfits[0]
                among += of_d.T @ first.solve(of_d) + sides[-1][1:, seen] @ of_S / 2
        filtered.log_likelihood -= PENALTY * filtered.losses
        filtered.precision = (inverses + np.tril(inverses, -1).T) * analyses / max(inverted, 1)
        slopes = own_slopes(unknowns, filtered, model.weights[:times], residuals)
        if sides:
            share = analyses * min(1, Q_VALUES / filtered.used.sum()) / len(sides)
            z, *solved = np.swapaxes(sides, 0, 1)
            shared = share * z.T @ solved
            of_twins = Slopes(-share * rises[:, 0], share * rises[:, 1], share * among)
            slopes = _with_twins(slopes, R, steps, of_twins, (shared + shared.mT) / 4)
        return Point(unknowns, model, filtered, slopes)

    def with_more(self, point: Point, richer: Unknowns) -> Point:
        """The same point with the slopes of its innovations' own terms, which is enough to test for biases."""
        return replace(point, unknowns=richer, slopes=own_slopes(richer, point.filtered, point.model.weights))
