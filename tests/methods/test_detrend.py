import numpy as np
import pytest

from obscov.methods.base import Problem
from obscov.methods.detrend import Detrend
from obscov.systems.lorenz import Lorenz
from obscov.systems.shallow_water import ShallowWater
from obscov.twin import floor


@pytest.mark.parametrize("system", [Lorenz(initial_spread=0.05), ShallowWater(size=8)], ids=lambda s: s.kind)
def test_detrend_is_within_a_tenth_of_the_floor_on_every_parameter(make_twin, small_water, system):
    series = range(150)
    twin = make_twin(150, system=system, family=small_water[1] if system.maps else None)
    found = Detrend().fit_batch(twin.observations(series, 1000), Problem(family=twin.family))
    ours, best = (
        np.sqrt(twin.family.pooled((one.parameters - twin.parameters) ** 2).mean(axis=0))
        for one in (found, floor(twin.family, twin.noise(series, 1000)))
    )
    np.testing.assert_allclose(ours, best, rtol=0.1)
