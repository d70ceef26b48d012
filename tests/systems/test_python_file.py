from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from obscov.systems.model_file import PythonFile
from obscov.twin import simulate

SOUND = """import numpy as np
initial_state = [1.0, 2.0, 3.0]
H = np.eye(3)[:2]
def step(x): return 0.5 * x
"""


@pytest.fixture
def model(tmp_path):
    """Builds the system of a sound file that has some lines added, from line 5 on."""

    def make(added="", **settings):
        (tmp_path / "model.py").write_text(SOUND + added)
        return PythonFile(file=str(tmp_path / "model.py"), **settings)

    return make


def trajectory(system):
    return simulate(system, [np.random.default_rng(0)])[0]


@pytest.mark.parametrize("added", ["", "def step(x):\n    x *= 0.5\n    return x"])
def test_a_model_runs_with_its_stride_and_spin_up(model, added):
    expected = np.outer([1 / 2, 1 / 8, 1 / 32], [1, 2, 3])
    np.testing.assert_array_equal(trajectory(model(added, steps=2, stride=2, spin_up=1)), expected)


@pytest.mark.parametrize(
    ("added", "cause"),
    [
        ("import not_installed", "line 5: importing the file failed with ModuleNotFoundError"),
        ("def step(x:", "SyntaxError.*line 5"),
        ("raise SystemExit(1)", "line 5.*SystemExit"),
        ("del H, step", "defines no step and no H"),
        ("H = np.eye(4)", r"H has shape \(4, 4\), but should have shape \(any, 3\)"),
        ("H = lambda x: x", "H should be an array of numbers"),
        ("del H\ndef observe(x): return x.T", "observe returned shape"),
        ("del H\ndef observe(x): return x - x.mean()", "observe mixes the rows"),
        ("calls = []\ndef step(x):\n calls.append(1)\n return x + (len(calls) % 7 == 0)", "keeps state"),
        ("data_files = ['rain.csv']", "data_files names rain.csv"),
        ("initial_state = [[1, 2, 3]]", r"initial_state has shape \(1, 3\)"),
        ("initial_state = [1, np.nan, 3]", "initial_state holds a value that is not finite"),
        ("observation_coordinates = [0, 1, 2]", r"observation_coordinates has shape .* \(2, any\)"),
        ("def step(x): return x.T", r"step returned shape \(3, 5\) for x of shape \(5, 3\)"),
        ("def step(x): x += 1", "step returned shape"),
        ("def step(x): return x[:, 7]", "line 5: step on x .* IndexError"),
        ("def step(x): return x / 0", "not finite on its first step"),
        ("def step(x): return np.roll(x, 1)", "mixes the rows"),
        ("def step(x): return x + np.random.default_rng().normal(size=x.shape)", "draws random numbers"),
        ("def step(x): return 10 * x", "blows up at step 18 of 1000"),
    ],
)
def test_a_fault_is_named_with_its_file(model, added, cause):
    with pytest.raises(ValueError, match=rf"model\.py.*{cause}"):
        trajectory(model(added))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"absent\.py: no such file"):
        PythonFile(file=str(tmp_path / "absent.py"))


def test_the_fingerprint_follows_the_file_its_neighbours_and_its_data(model, tmp_path):
    text = f"from rates import RATE\nH = H * float(open({str(tmp_path / 'gain')!r}).read())\n"

    def fingerprint(added="", rate="1", gain="1"):
        (tmp_path / "rates.py").write_text(f"RATE = {rate}")
        (tmp_path / "gain").write_text(gain)
        return model(text + added).fingerprint()

    assert fingerprint() == fingerprint()
    assert len({fingerprint(), fingerprint("N = 1"), fingerprint(rate="20"), fingerprint(gain="2")}) == 4


def test_the_example_solves_lorenz_96():
    def tendency(time, x):
        return [(x[(i + 1) % 40] - x[i - 2]) * x[i - 1] - x[i] + 8 for i in range(40)]

    path = Path(__file__).parents[2] / "examples" / "lorenz96.py"
    truth = trajectory(PythonFile(file=str(path), steps=20, initial_spread=1))
    exact = solve_ivp(tendency, (0, 0.2), truth[0], rtol=1e-10, atol=1e-10).y[:, -1]
    np.testing.assert_allclose(truth[-1], exact, atol=1e-3)


def test_mixing_is_found_under_a_small_time_step(model):
    with pytest.raises(ValueError, match="mixes the rows"):
        model("initial_state = [280.0] * 3\ndef step(x): return x + 1e-4 * (np.roll(x, 1) - x)")


def test_variables_may_differ_in_size(model):
    system = model("initial_state = [1e5, 0.3, 0.3]\ndef step(x): return x * np.sqrt(1 - x[:, 1:2])", steps=2)
    assert trajectory(system)[1, 0] == pytest.approx(1e5 * 0.7**0.5)


@pytest.mark.parametrize(("name", "rows"), [("state_coordinates", 3), ("observation_coordinates", 2)])
def test_the_fingerprint_follows_the_coordinates(model, tmp_path, name, rows):
    fingerprints = set()
    for spacing in (1, 2):
        np.save(tmp_path / "x.npy", spacing * np.arange(rows))
        fingerprints.add(model(f"{name} = np.load({str(tmp_path / 'x.npy')!r})").fingerprint())
    assert len(fingerprints) == 2


def test_the_fingerprint_follows_declared_data_that_the_first_step_does_not_show(model, tmp_path):
    fingerprints = set()
    for late in "12":
        (tmp_path / "rain.csv").write_text(f"0,0,{late}")
        fingerprints.add(model("data_files = ['rain.csv']").fingerprint())
    assert len(fingerprints) == 2


def test_a_forced_step_is_told_the_number_of_the_step_that_x_is_at(model):
    system = model("def step(x, t): return x + t", steps=2, stride=2)
    np.testing.assert_array_equal(trajectory(system)[:, 0], [1, 1 + 0 + 1, 2 + 2 + 3])


def test_a_second_argument_with_a_default_is_not_the_time(model):
    assert trajectory(model("def step(x, dt=0.25): return dt * x", steps=2))[1, 0] == 0.25


@pytest.mark.parametrize("added", ["H = np.eye(3)", "del H\ndef observe(x): return x + 0"])
def test_some_channels_keep_their_values_and_places(model, added):
    whole = model(f"{added}\nobservation_coordinates = [10, 20, 30]")
    some = whole.only(np.array([2, 0])).only(np.array([0]))
    assert (some.H_shape, whole.H_shape) == ((1, 3), (3, 3))
    assert some.observed_at(0, np.array([[4.0, 5, 6]])).tolist() == [[6]]
    assert some.observation_coordinates().tolist() == [[30]]
