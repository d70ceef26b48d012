"""The settings of the recipe `default` for a model that nobody has tuned them for. They follow those of the study."""

import math
from typing import Any

from obscov.covariance.family import Family
from obscov.networks.settings import RECIPES, Training

# Times that the network reads in one epoch.
WORK = 450_000
# From this many channels on, each unit has to find its own channel among many, and none is left to follow the signal.
# With 20 channels only the recipe for few learns, and with 200 only that for many was tried.
MANY = 50
_FEW_CHANNELS: dict[str, Any] = {"input_scale": 1.35, "fast_share": 0.5, "small_errors": 0.5}
_MANY_CHANNELS: dict[str, Any] = {
    "input_scale": 1.2,
    "fast_share": 0,
    "memory": (2, 4),
    "first_kernel": 0.33,
    "output_bias": 2,
    "rates": {"recurrent": 0.3, "output_gate": 0.1, "bias": 3},
    "roots": True,
}
FIRST_WINDOW = {False: 25, True: 10}
DENOISER_EFFORT = 2.5  # times the study's, as nothing is known of R
LARGEST_STEP = 8  # from one stage's window to the next


def _stages(window: int, many: bool) -> list[dict[str, Any]]:
    """Each has longer windows, smaller batches and a lower rate than the one before."""
    first = min(FIRST_WINDOW[many], window)
    steps = max(1, math.ceil(math.log(window / first, LARGEST_STEP - 3 * many) - 1e-9))
    return [
        {
            "window": round(first * (window / first) ** (k / steps)),
            "share": 1 if k == 0 else 2 / steps,
            "batch": round((8 if many else 4) ** (1 - k / steps)),
            "rate": 0.35**k,
            "sparsity": 0.04 * 0.5**k * many,
        }
        for k in range(steps + 1)
    ]


def recipe_for(family: Family, window: int, effort: float, own: Training | None = None) -> Training:
    """For the paper's LSTM, unless the `own` training of another architecture is given."""
    if own:
        effort *= DENOISER_EFFORT if own.recipe == "denoiser" else 1
        return own.model_copy(update={"batches": math.ceil(effort * (own.batches or 1))})
    many = family.p >= MANY
    curriculum = (_MANY_CHANNELS if many else _FEW_CHANNELS) | {"stages": _stages(window, many)}
    batches = math.ceil(effort * WORK / window / RECIPES["default"]["batch_size"])
    return Training.model_validate({"recipe": "default", "batches": batches, "curriculum": curriculum})
