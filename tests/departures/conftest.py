import warnings

import numpy as np
import pytest
import write_departures as written

from obscov.errors import EstimateWarning


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    """The tests read the warnings from the result."""
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", EstimateWarning)
        yield


@pytest.fixture(scope="session")
def cycles():
    return [written.simulate(number, places=150) for number in range(3)]


@pytest.fixture(scope="session")
def agrees():
    """Hold a result against NumPy's covariance of each pair of channels, over the places where both are `used`."""

    def agrees(result, cycles, used=lambda cycle: cycle.good, channels=slice(None)):
        b, a, kept = (
            np.vstack([np.broadcast_to(get(cycle), cycle.omb.shape) for cycle in cycles])[:, channels]
            for get in (lambda cycle: cycle.omb, lambda cycle: cycle.oma, used)
        )
        R = np.empty((b.shape[1],) * 2)
        for i, j in np.ndindex(R.shape):
            both = kept[:, i] & kept[:, j]
            R[i, j] = np.cov(a[both, i], b[both, j])[0, 1]
        np.testing.assert_array_equal(result["count"], kept.T.astype(int) @ kept)
        np.testing.assert_allclose(result.R_raw, (R + R.T) / 2, rtol=1e-4, atol=1e-5)

    return agrees


@pytest.fixture(scope="session")
def write():
    """Write a cycle in a format into a new folder. The names of the files say nothing of the format."""

    def write(form, cycle, folder):
        folder.mkdir(exist_ok=True)
        path = folder / f"{cycle.time:%d%H}"
        ges, anl = path.with_suffix(".ges"), path.with_suffix(".anl")
        match form:
            case "ioda":
                written.write_ioda(cycle, path)
            case "gsi" | "gsi cdf5":
                written.write_gsi(cycle, ges, anl, form="NETCDF4" if form == "gsi" else "NETCDF3_64BIT_DATA")
            case "odb":
                written.write_odb(written.odb_table(cycle), path, rows_per_frame=301)
            case "odb export":
                written.odb_table(cycle).to_csv(path, sep="\t", index=False)
            case _:
                written.write_dart(cycle, path, binary=form.removeprefix("dart").strip())
        return ges if form.startswith("gsi") else path

    return write


@pytest.fixture(params=["ioda", "gsi", "gsi cdf5", "odb", "odb export", "dart", "dart <", "dart >"])
def form(request):
    return request.param
