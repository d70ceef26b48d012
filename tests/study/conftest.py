import importlib

import pytest

from obscov.study.code import STUDY


@pytest.fixture(scope="session")
def script():
    """Imports one of the workflow's scripts, without running it."""

    def load(name):
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(STUDY / "workflow/scripts")
            return importlib.import_module(name)

    return load
