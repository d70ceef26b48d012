import numpy as np
import pytest

from obscov.errors import InputError

COPIES = ["NCEP BUFR observation", "prior ensemble mean", "posterior ensemble mean"]


def sequence(moving=False, copies=COPIES):
    """Two types at 12 times. Observation i is i, with departures 2 and 1; three have bad quality codes."""
    lines = ["obs_sequence", "obs_type_definitions", "2", "4 GPSRO_REFRACTIVITY", "68 ACARS_TEMPERATURE"]
    lines += [f"num_copies: {len(copies)} num_qc: 2", "num_obs: 24 max_num_obs: 24", *copies]
    lines += ["Data QC", "DART quality control", "first: 1 last: 24"]
    for i in range(24):
        quality = {0: 7, 2: 2, 4: 1}.get(i, 0)
        values = [i, i - 2, -888888.0 if quality == 2 else i - 1][: len(copies)]
        lines += [f" OBS {i + 1}", *(f"{value:.6E}" for value in values), "1.0", f"{quality}.0", "-1 2 -1"]
        lines += ["obdef", "loc3d", f"{np.pi + moving * i / 100} {np.pi / 4} 500.0 2", "kind"]
        lines += ["4", "gpsroref 1", "0.0 0.0 GPSREF"] if i % 2 else ["68"]
        lines += [f"{i // 2 * 3600} 153005", "1.0"]
    return "\n".join(lines) + "\n"


def test_the_observations_of_fixed_sites_are_a_series_and_need_no_posterior(load):
    series = load(sequence(copies=COPIES[:2]))
    np.testing.assert_equal(series.to_numpy().ravel(), [np.nan, *range(1, 24)])
    assert list(series) == ["ACARS_TEMPERATURE", "GPSRO_REFRACTIVITY"]
    assert str(series.index[1]) == "2019-12-01 01:00:00"


def test_moving_platforms_are_no_series(load):
    with pytest.raises(InputError, match="moving platforms"):
        load(sequence(moving=True))


def test_a_cut_after_any_line_is_noticed(load):
    lines = sequence().splitlines(keepends=True)
    for end in [*range(1, 30), *range(len(lines) - 35, len(lines))]:
        with pytest.raises(InputError, match="truncated"):
            load("".join(lines[:end]))
