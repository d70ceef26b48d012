"""The settings of a network's training, and the recipes that fill them in. They do not need TensorFlow."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from obscov.settings import (
    Count,
    Fraction,
    Index,
    NonNegative,
    Number,
    Numeric,
    Positive,
    PositiveRange,
    SettingError,
    Settings,
    Several,
)

LSTM, DENOISER = "lstm", "denoiser"  # any other architecture is the path of a user's file
BATCH = 64  # series that a trained network reads at once
PIECE = 200  # most times that the denoiser reads at once
# Where a recipe differs from the defaults of `Training`.
RECIPES: dict[str, dict[str, Any]] = {
    "denoiser": dict(units=32, epochs=6, batches=200, batch_size=4, patience=6, learning_rate=0.01),
    "published": dict(epochs=4, batches=None, batch_size=128, patience=3, learning_rate=1e-3),
}

# The LSTM for a user's model follows the study's: Lorenz for few channels, and shallow water for many.
TIMES_PER_EPOCH = 450_000
# From this many channels on, each unit has to find its own channel among many, and none is left to follow the signal.
# With 20 channels only the settings for few learn, and with 200 only those for many were tried.
MANY_CHANNELS = 50
FOR_FEW = dict(input_scale=1.35, fast_share=0.5, small_errors=0.5)
FOR_MANY = dict(input_scale=1.2, fast_share=0, memory=(2, 4), first_kernel=0.33, output_bias=2, roots=True)
RATES_FOR_MANY = dict(recurrent=0.3, output_gate=0.1, bias=3)
DENOISER_EFFORT = 2.5  # a user's denoiser trains so much longer than the study's, as nothing is known of R


class Stage(Settings):
    """A part of the curriculum. Its rate warms up, and then falls along a cosine."""

    window: Several | None = None
    """Steps in a training window, cut from anywhere in the network's own. By default, and at most, the whole."""
    share: Positive = 1
    """Its weight when the work is shared out among the stages. Shorter windows buy more updates with it."""
    batch: Count = 1
    """Factor on `batch_size`."""
    rate: Positive = 1
    """Factor on `learning_rate`."""
    sparsity: NonNegative = 0
    """Each update moves the input weights toward zero by this share of its rate."""


class Rates(Settings):
    """Factors on the learning rate. The input weights have 1."""

    recurrent: Positive = 1
    """For the recurrent weights. It also scales their first values."""
    output_gate: Positive = 1
    """A further factor for the input and recurrent weights of the output gates."""
    bias: Positive = 1
    """For the gates' biases."""
    dense: Positive = 3
    """For the dense layer."""


class Curriculum(Settings):
    """How the recipe `default` teaches a network that starts from random weights."""

    stages: Annotated[list[Stage], Field(min_length=1)] = Field(
        default=[Stage(window=25, share=2, batch=4), Stage(window=100, batch=2, rate=0.4), Stage(rate=0.12)]
    )
    """In order. Short windows teach the same weights as long ones, for a fraction of the cost."""
    input_scale: Positive = 1
    """Each channel is centred, and all are divided by this many standard deviations of the training series."""
    fast_share: Fraction = 0.35
    """Share of the units that start with a memory of a few steps, and can follow the signal."""
    memory: PositiveRange = (0.6, 2)
    """The other units start with memories in this range, in windows."""
    first_kernel: Positive = 0.9
    """The input weights start uniform within this, over the square root of the number of channels."""
    output_bias: Number = 0
    """The output gates' first bias."""
    rates: Rates = Rates()
    """Factors on the rate for some of the weights."""
    roots: bool = False
    """Learn the square roots of the variances."""
    small_errors: Fraction = 0
    """Series are drawn in proportion to their mean variance to the power of minus this. Correlations are hardest to
    learn where the errors are small beside the signal."""
    variance_weight: Annotated[float, Field(gt=0, lt=1), Numeric] = 0.25
    """The variances' share of the loss. The other parameters have the rest."""


class Training(Settings):
    """The paper's Algorithm 2, and what goes before it."""

    recipe: Literal["default", "published", "denoiser"] = "default"
    """`default` learns by the `curriculum`. `published` is the paper's own training, and `denoiser` belongs to that
    architecture. These two bring their own values for the keys that are not set."""
    units: Annotated[int, Field(ge=1, le=4096), Numeric] = 200
    """Size of the LSTM layer, or the width of the denoiser, which is up to twice this for many channels."""
    curriculum: Curriculum = Curriculum()
    """For the recipe `default` only."""
    divisor: Positive = 1
    """For the recipe `published` only: the parameters that are no variances are divided by this."""
    epochs: Index = 16
    """Most epochs. Each ends with a validation and a checkpoint."""
    batches: Count | None = 100
    """Batches in an epoch, or null for all training series. A stage of the curriculum with shorter windows makes as
    many more updates as show it the same number of steps."""
    batch_size: Count = 8
    """Series in a batch."""
    patience: Count = 4
    """Stop after so many epochs without a better validation loss. A curriculum stops in its last stage only."""
    learning_rate: Positive = 7e-3
    """The optimiser's step."""
    varying: bool = False
    """For the denoiser: half of its series have errors whose size jumps and drifts."""
    correlated: bool = False
    """For the denoiser: most of its series have errors that persist in time."""
    seed: Index = 0
    """Varies the initial weights and the batches."""

    @model_validator(mode="before")
    @classmethod
    def _follow_the_recipe(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("recipe"), str):
            return RECIPES.get(given["recipe"], {}) | given
        return given

    def check(self, architecture: str) -> None:
        """Raise a SettingError for a recipe that the architecture cannot follow, or a key that has no effect."""
        if (architecture == DENOISER) != (self.recipe == DENOISER):
            raise SettingError("training.recipe", "the recipe denoiser goes with the architecture denoiser")
        if self.recipe == "published" and architecture != LSTM:
            raise SettingError("training.recipe", "only the paper's LSTM takes the recipe published")
        if self.recipe != "published" and self.divisor != 1:
            raise SettingError("training.divisor", "is for the recipe published only")
        if self.recipe == DENOISER and self.curriculum != Curriculum():
            raise SettingError("training.curriculum", "is for the LSTM, and the denoiser has no use for it")
        for key in ("varying", "correlated"):
            if self.recipe != DENOISER and getattr(self, key):
                raise SettingError(f"training.{key}", "is for the denoiser only")


def recipe_for(architecture: str, channels: int, window: int, effort: float) -> dict[str, Any]:
    """The keys of `Training` for a model that nobody has tuned them for. `effort` is a factor on its length."""
    if architecture == DENOISER:
        batches = effort * DENOISER_EFFORT * RECIPES[DENOISER]["batches"]
        return {"recipe": DENOISER, "batches": math.ceil(batches)}
    usual, many = Training(), channels >= MANY_CHANNELS
    if architecture != LSTM:
        return {"batches": math.ceil(effort * (usual.batches or 1))}
    # The stages have ever longer windows, smaller batches and lower rates.
    shortest, growth, first_batch, sparsity = (10, 5, 8, 0.04) if many else (25, 8, 4, 0)
    first, stages = min(shortest, window), []
    later = max(1, math.ceil(math.log(window / first, growth) - 1e-9))
    for k in range(later + 1):
        steps, batch = round(first * (window / first) ** (k / later)), round(first_batch ** (1 - k / later))
        share = 2 / later if k else 1
        stages.append(Stage(window=steps, share=share, batch=batch, rate=0.35**k, sparsity=sparsity / 2**k))
    settings = {**FOR_MANY, "rates": RATES_FOR_MANY} if many else FOR_FEW
    batches = effort * TIMES_PER_EPOCH / window / usual.batch_size
    return {"batches": math.ceil(batches), "curriculum": {**settings, "stages": stages}}
