"""Trying a user's model before anything depends on it."""

from collections.abc import Callable

import numpy as np

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.systems.model_file import Model

# A model that counts its calls may show it only now and then.
REPEATS = 24


def trial_states(model: Model) -> Array:
    start = model.initial_state
    rows = next(k for k in (5, 6, 7) if k not in (len(start), model.channels))  # a square hides a transpose
    nudges = np.random.default_rng(0).uniform(0, 1e-2, (rows, len(start)))
    return start + nudges * np.where(start == 0, 1, np.abs(start))


def _try(label: str, name: str, call: Callable[[Array], Array], states: Array, may_change: bool) -> None:
    given = states.copy()
    together = call(given)
    if not np.isfinite(together).all():
        raise InputError(
            f"{label}: {name} gives values that are not finite on its first step (NaN or infinity)"
        )
    if not may_change and not np.array_equal(given, states):
        raise InputError(
            f"{label}: {name} changes its input x. Return a new array, or start with x = x.copy()."
        )
    moved = together - states if name == "step" else together - together.mean(axis=0)
    tolerance = 1e-4 * np.abs(moved).max(axis=0) + 1e-12 * np.abs(together).max(axis=0)
    if any((np.abs(call(states.copy()) - together) > tolerance).any() for _ in range(REPEATS)):
        raise InputError(
            f"{label}: {name} keeps state between calls or draws random numbers: the same x gave two results. "
            "Put all that it remembers into x, use step(x, t) for forcing, and leave noise to Q."
        )
    alone = np.concatenate([call(state[None].copy()) for state in states])
    if not (np.abs(together - alone) <= tolerance).all():
        raise InputError(
            f"{label}: {name} mixes the rows of x. x is (member, variable), and each row must be treated on "
            "its own: give np.roll, sum and the like axis=-1."
        )


def check(model: Model, may_change_input: bool = False) -> None:
    """Raise an InputError that names the fault."""
    states = trial_states(model)
    _try(model.label, "step", lambda x: model.advance(x, 0), states, may_change_input)
    if model.observe is not None:
        _try(model.label, "observe", model.observed, states, False)
