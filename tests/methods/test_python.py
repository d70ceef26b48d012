"""A user's own function, through the command's door and the study's."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import obscov
from obscov.cli import app
from obscov.errors import InputError
from obscov.methods.python import OwnMethod
from obscov.study.trials import problem_of
from obscov.systems.model_file import Model

EXAMPLES = Path(__file__).parents[2] / "examples/own_method"
R = np.array([[2, 0.6], [0.6, 1]])
Y = (
    np.random.default_rng(0).multivariate_normal([0, 0], R, 20_000)
    + 50 * np.sin(np.arange(20_000) / 300)[:, None]
)
FORCED = {"initial_state": [0.0], "H": [[1.0]], "step": lambda x, t: x + t}


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(body, head="estimate(y)", name="mine.py"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(
            f"import numpy as np\n\ndef {head}:\n    " + body.replace("\n", "\n    ") + "\n"
        )
        return name

    return write


def test_the_examples_are_short():
    assert [len(file.read_text().splitlines()) < 20 for file in EXAMPLES.glob("*.py")] == [True, True]


def test_the_command_runs_the_example_and_claims_no_interval(write):
    np.savetxt("y.csv", Y, delimiter=",", header="a,b", comments="")
    printed = CliRunner().invoke(
        app, f"estimate y.csv --method {EXAMPLES}/differences.py -o R.nc --plot R.png".split()
    )
    assert printed.exit_code == 0, printed.output
    result = xr.load_dataset("R.nc")
    np.testing.assert_allclose(result.R, R, atol=0.06)
    assert result.R_low.isnull().all() and "no intervals" in printed.stdout


def test_both_doors_give_the_same_r(make_twin):
    twin, file = make_twin(2), EXAMPLES / "differences.py"
    y = twin.observations(range(2), 200)
    study = OwnMethod(file=str(file)).fit_batch(y, problem_of(twin).of_batch(range(2))).R[1]
    np.testing.assert_allclose(obscov.estimate(y[1].astype(float), method=file).R, study)


def test_the_models_step_goes_from_row_to_row_in_both_doors(write, make_twin):
    file = write(
        "return np.var(y[1:] - [model.step(row, t) for t, row in enumerate(y[:-1])]) / 2",
        "estimate(y, model)",
    )
    twin = make_twin(1, system=Model(file=FORCED, steps=40, stride=3))
    y, noise = twin.observations(range(1), 40), twin.noise(range(1), 40)
    study = OwnMethod(file=file).fit_batch(y, problem_of(twin)).R
    assert study.item() == pytest.approx(np.diff(noise[0, :, 0]).var() / 2, rel=1e-3)
    y = np.vstack([[[0]], y[0]])  # a file's first row is step 0
    expected = np.diff(np.append(0, noise)).var() / 2
    assert obscov.estimate(y, method=file, model=FORCED, stride=3).R.item() == pytest.approx(
        expected, rel=1e-3
    )
    with pytest.raises(InputError, match="give --model"):
        obscov.estimate(y, method=file)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("x = 1\nreturn 1 / 0", "line 5: estimate failed with ZeroDivisionError"),
        ("return (", "line 4: importing the file failed with SyntaxError"),
        (
            "R = np.eye(3)\nreturn R",
            "line 5: estimate returned shape (3, 3), but R of 2 channels has shape (2, 2)",
        ),
        ("return np.cov(y.T) * np.nan", "line 4: estimate returned NaN"),
        ("return [[1, 2], [2, 1]]", "line 4: estimate returned an indefinite R, with an eigenvalue of -1"),
        ("return [[1, 0], [0.5, 1]]", "line 4: estimate returned an R that is not symmetric"),
        ("return np.diag([1, -2])", "line 4: estimate returned an R that is not positive definite"),
        ("np.cov(y.T)", "line 3: estimate returned None"),
        ("return {'R': 1}", "line 4: estimate returned {'R': 1}, which is no matrix"),
    ],
)
def test_a_fault_is_named_with_its_line(write, body, message):
    with pytest.raises(InputError, match=re.escape(f"mine.py, {message}")):
        obscov.estimate(Y[:50], method=write(body))


def test_a_missing_file_or_function_is_named(write):
    with pytest.raises(InputError, match=r"absent\.py: no such file"):
        obscov.estimate(Y, method="absent.py")
    with pytest.raises(InputError, match=r"defines no function estimate\(y\)"):
        obscov.estimate(Y, method=write("return 1", "other(y)"))


def test_each_file_has_its_own_neighbours_and_their_faults_have_their_lines(write):
    for folder, value in (("a", "np.eye(2)"), ("b", "2 * np.eye(2)"), ("c", "unknown")):
        write(f"return {value}", "size()", f"{folder}/helper.py")
        write("import helper\nreturn helper.size()", name=f"{folder}/mine.py")
    assert [obscov.estimate(Y[:50], method=f"{folder}/mine.py").R[0, 0] for folder in "aba"] == [1, 2, 1]
    with pytest.raises(InputError, match=r"c/helper\.py, line 4: estimate failed with NameError"):
        obscov.estimate(Y[:50], method="c/mine.py")


def test_the_fingerprint_follows_the_code_of_the_file_and_its_neighbours(write):
    def fingerprint(own="import helper", helper="return 1", stranger="return 1"):
        write(helper, "size()", "helper.py"), write(stranger, "size()", "stranger.py")
        return OwnMethod(file=write(own)).fingerprint()

    first = fingerprint()
    assert fingerprint('"""Why."""\nimport  helper  # how', "# what\nreturn 1", "return 2") == first
    assert len({first, fingerprint("import helper\nreturn 2"), fingerprint(helper="return 2")}) == 3
