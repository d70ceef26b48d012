"""What release 4ffb2f9 offered still works, and what it stored still opens."""

import inspect
import json
import runpy
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

HERE = Path(__file__).parent


def test_its_program_gives_its_numbers_from_its_stored_files():
    with pytest.warns(DeprecationWarning, match="has moved to obscov"):
        program = runpy.run_path(str(HERE / "program.py"))
    found, expected = program["results"](), json.loads((HERE / "expected.json").read_text())
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        np.testing.assert_allclose(found[key], value, rtol=1e-3, atol=1e-4, err_msg=key)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_its_names_are_still_there_and_take_their_arguments():
    for line in (HERE / "names.txt").read_text().splitlines():
        path, *arguments = line.split()
        found = resolve_name(path)
        if arguments:
            now = [name for name in inspect.signature(found).parameters if name != "self"]
            assert [name for name in now if name in arguments] == arguments, path


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ImportError):
        from obscov.estimators.base import Contest  # noqa: F401
    with pytest.raises(ImportError):
        import obscov.estimators.samples  # noqa: F401
