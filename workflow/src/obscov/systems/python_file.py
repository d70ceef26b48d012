# TEMPORARY
from typing import Any

from obscov.systems.model_file import Model
from obscov.systems.model_file import PythonFile as PythonFile


def Loaded(model: Model, **settings: Any) -> Model:
    return model.model_copy(update=settings)
