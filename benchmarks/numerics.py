"""The solvers, the observations, the filter and D05 against `plain`, in seconds for one series.

The library runs the batch that the workflow gives it, and the baseline one series.
"""

from collections.abc import Callable, Iterator

import numpy as np
import plain
from measure import EXPERIMENTS, Row, make_twin, race

from obscov.arrays import Array
from obscov.filters.cycle import FilterMaker, noise_factors
from obscov.filters.settings import Assimilation
from obscov.methods.d05 import D05
from obscov.methods.untuned import Untuned, drawn
from obscov.study.metrics import Scorer
from obscov.study.trials import problem_of
from obscov.twin import Twin

SERIES = 256  # as many as the largest batch has


def _plain_filter(twin: Twin, settings: Assimilation) -> Callable[[], plain.Filter]:
    """Makes the baseline's filter of the first series."""
    y, factors = twin.observations(range(1), twin.system.steps)[0], noise_factors(twin.system, settings)
    return lambda: plain.Filter(
        twin.system, settings, twin.truth[0, 0], y, twin.seeds.stream(f"{twin.split} ensemble"), factors
    )


def solver(twin: Twin, settings: Assimilation) -> Iterator[Row]:
    system = twin.system
    count = FilterMaker(twin.system, settings, twin.first_states(), twin.streams).batch_size
    start = np.repeat(twin.truth[0, 0, :, None], settings.members, axis=1).astype(system.dtype)
    start += np.random.default_rng(0).normal(0, 0.01, start.shape)

    def baseline() -> None:
        states = start
        for _ in range(system.steps):
            states = plain.STEPS[system.kind](system, states)

    ours, theirs = race(
        lambda: system.advance_from(0, np.tile(start, count), system.steps), baseline, rounds=3
    )
    yield "solver", ours / count, theirs


def observations(twin: Twin, settings: Assimilation) -> Iterator[Row]:
    steps = twin.system.steps
    batch, rng = range(Untuned().batch_size(problem_of(twin))), twin.seeds.stream("draws")

    def baseline() -> None:
        for s in batch:
            one = range(s, s + 1)
            stream = twin.seeds.stream(f"{twin.split} observations", s)
            plain.observations(twin.signal(one, steps)[0], twin.true_R(one)[0], stream)

    seconds = race(
        lambda: twin.observations(batch, steps),
        baseline,
        lambda: rng.standard_normal((len(batch), steps, twin.channels), np.float32),
    )
    ours, theirs, draws = (taken / len(batch) for taken in seconds)
    yield "observations", ours, theirs
    yield "observations_share_of_draws", ours, draws


def filter_pass(twin: Twin, settings: Assimilation) -> Iterator[Row]:
    """`filter` is the pass that tuning repeats; `assimilation` also draws the ensemble's noise and scores it."""
    system, make_plain = twin.system, _plain_filter(twin, settings)
    filters = FilterMaker(system, settings, twin.first_states(), twin.streams)
    batch = range(filters.batch_size)
    y, R = twin.observations(batch, system.steps), twin.true_R(batch)
    truth = twin.states(batch, slice(1, None))[..., : system.H.shape[1]].astype(system.dtype)

    ready, plain_ready = filters(batch, y), make_plain()
    ours, theirs = race(lambda: ready.run(R), lambda: plain_ready.run(R[0]))
    yield "filter", ours / len(batch), theirs

    def scored() -> Array:
        scorer = Scorer(truth, settings.interval, system.dtype)
        filters(batch, y).run(R, watcher=scorer)
        return scorer.scores()

    ours, theirs = race(scored, lambda: make_plain().run(R[0], truth[0]), rounds=3)
    yield "assimilation", ours / len(batch), theirs


def d05(twin: Twin, settings: Assimilation) -> Iterator[Row]:
    method = D05(**EXPERIMENTS[twin.seeds.experiment]["estimators"]["d05"])
    problem = problem_of(twin, settings)
    batch = range(method.batch_size(problem))
    y = twin.observations(batch, twin.system.steps)
    make_plain = _plain_filter(twin, method.own_filter(settings))
    ours, theirs = race(
        lambda: method.fit_batch(y, problem.of_batch(batch)),
        lambda: plain.d05(make_plain(), drawn(problem_of(twin), range(1)).R[0], method.iterations, method.mu),
        rounds=2,
    )
    yield "d05", ours / len(batch), theirs


def cases() -> Iterator[Row]:
    for name, experiment in EXPERIMENTS.items():
        twin, settings = make_twin(name, SERIES), Assimilation(**experiment["assimilation"])
        for group in (solver, observations, filter_pass, d05):
            for case, seconds, baseline in group(twin, settings):
                yield f"{name}_{case}", seconds, baseline
