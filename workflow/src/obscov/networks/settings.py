"""The settings of a network's training. They do not need TensorFlow."""

from typing import Annotated, Any, Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from obscov.covariance.family import Family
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

BATCH = 64  # series that a trained network reads at once
# The keys that the recipe `default` has no use for.
PLAIN_KEYS = ("filter", "initialisation", "free_units", "gain", "targets", "divisor", "ridge", "schedule")
LSTM_KEYS = (*PLAIN_KEYS, "curriculum")
DENOISER_KEYS: tuple[str, ...] = ("varying", "correlated")
# What a recipe's name stands for, where a key is not set.
RECIPES: dict[str, dict[str, Any]] = {
    "default": {"epochs": 16, "batches": 100, "batch_size": 8, "patience": 4, "learning_rate": 7e-3},
    "denoiser": {
        "units": 32,
        "epochs": 6,
        "batches": 200,
        "batch_size": 4,
        "patience": 6,
        "learning_rate": 0.01,
    },
    "published": {
        "filter": "none",
        "initialisation": "default",
        "targets": "parameters",
        "ridge": False,
        "schedule": "constant",
        "learning_rate": 1e-3,
        "batch_size": 128,
    },
}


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

    recipe: Literal["default", "published", "denoiser"] | None = None
    """`default` learns from random weights, by the `curriculum`. `published` is the paper's own training, and
    `denoiser` belongs to that architecture. Each brings its own values for the keys that are not set. With null, the
    keys below decide alone, and their defaults construct a network. Setting any of the keys from `filter` to
    `schedule` turns `default` into null."""
    units: Annotated[int, Field(ge=1, le=4096), Numeric] = 200
    """Size of the LSTM layer, or the width of the denoiser, which is up to twice this for many channels."""
    filter: Literal["auto", "scale", "none"] | Index = "auto"
    """Degree of the polynomial in time that is removed from the input before it is scaled. `auto` chooses it on the
    training series, `scale` only centres and scales by constants, and `none` feeds raw observations."""
    initialisation: Literal["accumulators", "default"] = "accumulators"
    """Start the units as sums of products over the window, or as Keras does."""
    free_units: Index = 0
    """Units that keep Keras' initialisation among the accumulators, to learn dynamics."""
    gain: Positive = 0.2
    """Slope of an accumulator's input gate on input of unit variance. Small values give exact products."""
    targets: Literal["moments", "parameters"] = "moments"
    """What the dense layer puts out: the entries of R that determine the parameters, or the parameters."""
    divisor: Positive = 1
    """With the parameters as targets, those that are no variances are divided by this."""
    ridge: bool = True
    """Fit the dense layer by ridge regression before Adam."""
    schedule: Literal["decay", "constant"] = "decay"
    """A short warm-up and linear decay, or a constant rate."""
    curriculum: Curriculum = Curriculum()
    """For the recipe `default` only."""
    epochs: Index = 4
    """Most epochs of Adam."""
    batches: Count | None = None
    """Batches in an epoch, which ends with a validation and a checkpoint. By default, all training series. A stage of
    the curriculum with shorter windows makes as many more updates as show it the same number of steps."""
    batch_size: Count = 32
    """Series in a batch."""
    patience: Count = 3
    """Stop after so many epochs without a better validation loss. A curriculum stops in its last stage only."""
    learning_rate: Positive = 1e-4
    """Adam's step. For accumulators it is relative to each weight's size."""
    varying: bool = False
    """For the denoiser: half of its series have errors whose size jumps and drifts."""
    correlated: bool = False
    """For the denoiser: most of its series have errors that persist in time."""
    seed: Index = 0
    """Varies the initial weights and the batches."""

    @model_validator(mode="before")
    @classmethod
    def _follow_the_recipe(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(recipe := given.get("recipe"), str):
            return given
        # An overlay that was written for a constructed network lands on top of `recipe: default`, and must keep
        # its meaning.
        if recipe == "default" and given.keys() & PLAIN_KEYS:
            return given | {"recipe": None}
        return RECIPES.get(recipe, {}) | given

    @model_serializer(mode="wrap")
    def _without_the_unused_keys(self, plain: SerializerFunctionWrapHandler) -> dict[str, Any]:
        unused = {"default": PLAIN_KEYS, "denoiser": LSTM_KEYS}.get(self.recipe or "", ("curriculum",))
        unused += DENOISER_KEYS * (self.recipe != "denoiser")
        return {key: value for key, value in plain(self).items() if key not in unused}

    @property
    def constructed(self) -> bool:
        """Whether anything but Adam tells the network how to find R."""
        filtered = self.filter not in ("scale", "none")
        learned = self.recipe in ("default", "denoiser")
        return not learned and (filtered or self.initialisation == "accumulators" or self.ridge)

    @property
    def name(self) -> str:
        """What the tables call the recipe."""
        return "constructed" if self.constructed else self.recipe or "custom"

    def check(self, window: int, family: Family) -> None:
        if self.recipe == "denoiser" and (keys := sorted(self.model_fields_set.intersection(LSTM_KEYS))):
            raise SettingError(keys[0], "is for the LSTM, and the denoiser has no use for it")
        if self.recipe != "denoiser" and (keys := [key for key in DENOISER_KEYS if getattr(self, key)]):
            raise SettingError(keys[0], "is for the denoiser only")
        if isinstance(self.filter, int) and self.filter + 1 >= window:
            raise SettingError("filter", f"would remove all of a window of {window} steps")
        if self.free_units >= self.units:
            raise SettingError("free_units", f"should be below the {self.units} units")
        needed = len({entry for entries in family.entries for entry in entries}) + self.free_units
        if self.constructed and self.initialisation == "accumulators" and self.units < needed:
            raise SettingError(
                "units", f"is {self.units}, but reading this family's R takes at least {needed}"
            )
