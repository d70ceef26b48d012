import numpy as np
import pandas as pd
import pytest

from obscov.errors import Log
from obscov.io.inputs import read_series
from obscov.options import Layout


@pytest.fixture
def table():
    """40 uneven days of three channels, with one gap."""
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.delete(np.arange(43), [5, 6, 20]), unit="D")
    values = (rng.normal(size=(40, 3)) + np.array([15, 1013, 0])).round(2)
    values[7, 2] = np.nan
    return pd.DataFrame(values, pd.Index(days, name="date"), ["air", "pressure", "wind"])


@pytest.fixture
def load(tmp_path):
    """Read an object, or text or bytes as a file, into a DataFrame with the log in `attrs`."""

    def load(source, times=None, **layout):
        if isinstance(source, str | bytes):
            (tmp_path / "input").write_bytes(source.encode() if isinstance(source, str) else source)
            source = tmp_path / "input"
        series = read_series(source, times, Layout(**layout), log := Log())
        frame = pd.DataFrame(series.values, series.times, series.channels)
        frame.attrs = {"notes": " ".join(log.notes), "warnings": " ".join(log.warnings)}
        return frame

    return load


@pytest.fixture
def same():
    def same(found, expected, times=True, labels=True):
        np.testing.assert_allclose(found.to_numpy(), expected.to_numpy(), rtol=1e-6)
        assert not times or list(found.index) == list(expected.index)
        assert not labels or list(found.columns) == list(expected.columns)

    return same
