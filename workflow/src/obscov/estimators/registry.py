"""Every estimator. To add one, write its file and name it here."""

from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from obscov.estimators.base import Estimator
from obscov.estimators.d05 import D05
from obscov.estimators.detrend import Detrend
from obscov.estimators.di01 import DI01
from obscov.estimators.em import EM
from obscov.estimators.likelihood import Likelihood
from obscov.estimators.lstm.recipe import LSTM
from obscov.estimators.prior_mean import PriorMean
from obscov.estimators.untuned import Untuned

AnyEstimator = Annotated[
    LSTM | DI01 | D05 | EM | Detrend | Likelihood | Untuned | PriorMean, Field(discriminator="kind")
]


def parse_estimator(settings: dict[str, Any]) -> Estimator:
    return TypeAdapter(AnyEstimator).validate_python(settings)
