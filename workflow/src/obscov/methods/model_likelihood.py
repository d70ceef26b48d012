"""The default of `obscov estimate --model`. Its step is `next_step` in model_fit/newton.py."""

from typing import Literal

from obscov.methods.model_fit.method import Adaptive


class ModelLikelihood(Adaptive):
    """Finds the R and Q under which the observations are likeliest, by Newton's method on a Kalman filter's
    likelihood. It is told neither Q, nor the first state, nor the prior of R."""

    kind: Literal["model_likelihood"] = "model_likelihood"

    passes = 25
