"""Dynamics and observation operators. To add a system, write its file and name it here."""

from typing import Annotated, Any

from pydantic import Field, TypeAdapter

from obscov.systems.base import System
from obscov.systems.lorenz import Lorenz
from obscov.systems.model_file import PythonFile
from obscov.systems.shallow_water import ShallowWater

AnySystem = Annotated[Lorenz | ShallowWater | PythonFile, Field(discriminator="kind")]


def parse_system(settings: dict[str, Any]) -> System:
    return TypeAdapter(AnySystem).validate_python(settings)
