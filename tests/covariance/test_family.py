"""What every family promises, at every size."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from obscov.covariance import parse_family
from obscov.covariance.matrices import correlations
from obscov.settings import SettingError

KINDS = {
    "full": {"kind": "full"},
    "shared": {"kind": "full", "shared_variance": True},
    "diagonal": {"kind": "diagonal"},
    **{
        name: {"kind": "isotropic", "correlation": name, "length": [1, 3]}
        for name in ("soar", "exponential", "gaussian")
    },
}
CASES = [(name, size) for name in KINDS for size in (1, 2, 3, 12) if size > 1 or "length" not in KINDS[name]]


@pytest.fixture(scope="module", params=CASES, ids=str)
def family(request):
    name, size = request.param
    return parse_family(KINDS[name] | {"variance": [2, 50], "unit": 1e-3}).bind(size, np.arange(size))


def draws(family, count=20):
    rng = np.random.default_rng(0)
    return np.array([family.draw(rng) for _ in range(count)])


def test_draws_fill_the_prior_and_need_no_repair(family):
    parameters = draws(family, 200)
    valid, R, repaired = family.project(parameters)
    assert parameters.shape[1] == len(family.groups)
    assert not repaired.any()
    np.testing.assert_array_equal(valid, parameters)
    variances = np.einsum("sii->si", R)
    assert 0.002 <= variances.min() < 0.005 and 0.047 < variances.max() <= 0.05


def test_parameters_moments_and_the_fit_each_undo_the_matrix(family):
    parameters = draws(family)
    R = family.matrix(parameters)
    moments = np.transpose([R[:, *np.transpose(entries)].mean(axis=1) for entries in family.entries])
    np.testing.assert_allclose(family.from_moments(moments), parameters, rtol=1e-8)
    # A length comes from a search on a lattice.
    np.testing.assert_allclose(family.parameters(R), parameters, rtol=2e-3)
    np.testing.assert_allclose(family.fit(R), parameters, rtol=5e-3)


@given(data=st.data())
def test_any_output_of_a_network_gives_a_positive_definite_r(family, data):
    outputs = data.draw(arrays(np.float32, (2, len(family.groups)))).astype(float)
    with np.errstate(all="ignore"):
        valid, R, _ = family.project(np.vstack([outputs, family.from_moments(outputs)]))
    assert np.isfinite(valid).all() and np.isfinite(R).all()
    np.testing.assert_array_equal(R, R.swapaxes(1, 2))
    assert np.linalg.eigvalsh(correlations(R)).min() > 1e-11


def test_only_the_series_with_a_negative_variance_is_repaired(family):
    parameters = draws(family, 3)
    parameters[1, family.is_variance.argmax()] = -1
    assert family.project(parameters)[2].tolist() == [False, True, False]


def test_a_size_must_be_the_systems():
    with pytest.raises(SettingError, match="is 4, but the system has 3"):
        parse_family({"kind": "diagonal", "variance": [1, 2], "size": 4}).bind(3, None)
