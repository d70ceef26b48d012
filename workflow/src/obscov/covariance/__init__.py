"""Covariance matrices, and the families that draw and fit them. A new family is named in `AnyFamily`."""

from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from obscov.covariance.family import Diagonal, Family, Full
from obscov.covariance.isotropic import Isotropic

AnyFamily = Annotated[Full | Diagonal | Isotropic, Field(discriminator="kind")]


def parse_family(settings: dict[str, Any]) -> Family:
    return TypeAdapter(AnyFamily).validate_python(settings)
