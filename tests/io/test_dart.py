import re
import struct

import numpy as np
import pytest

from obscov.errors import InputError
from obscov.io.obs_seq import read_sequence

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


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n", "\n \n"),
        ("E+", "D+"),
        (" 153005", ",\t153005"),
        (" 500.0", "\n500.0"),
    ],
)
def test_text_as_other_compilers_and_editors_write_it(old, new, load):
    assert load(sequence().replace(old, new)).equals(load(sequence()))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\n\n", "\n \n\n"])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.300000E+01", "****"),
        ("1.100000E+01\n9", "1.1 7\n9"),
        ("0.000000E+00\n-2", "0.0 7\n-2"),
        ("18000 153005", "18000 15x005"),
        ("18000 153005", "18001"),
        ("0 153005", "17"),
    ],
)
def test_a_bad_number_is_quoted_with_its_own_line(old, new, end, load):
    text, quoted = sequence().replace(old, new, 1).replace("\n", end), new.split("\n")[0]
    line = text.splitlines().index(quoted, 14) + 1
    with pytest.raises(InputError, match=rf"Line {line} has '{re.escape(quoted)}' in place of .*damaged"):
        load(text)


@pytest.mark.parametrize("real", ["<f", ">d"])
def test_binary_observations_of_any_length_are_found(real, tmp_path):
    """Links of 12 look like the lengths around the links' record, and the second 30573 spells mw."""

    def record(*fields):
        codes = {int: f"{real[0]}i", float: real}
        data = b"".join(
            one if isinstance(one, bytes) else struct.pack(codes[type(one)], one) for one in fields
        )
        return data.join([struct.pack(codes[int], len(data))] * 2)

    extras = {
        1: [(7, -123), (1.0, 2.0, 3.0)],
        2: [(1,), (*[1.0] * 6, b"GPSREF")],
        3: [(b"mw   ",), (1.0, 2.0), (1, 2, 3, 9), (1.0, 2.0), (1.0,) * 5, (1,)],
    }
    records = [(b"obs_sequence",), (b"obs_type_definitions",), (4,), *((k, b"T%d" % k) for k in range(4))]
    records += [(1, 0, 8, 8), (b"observation",), (1, 8)]
    for i in range(8):
        records += [(1.0 * i,), (12, 12, 12), (0.5, 0.25, 500.0, 2), (i % 4,), *extras.get(i % 4, [])]
        records += [(30573, 150_000), (2.0,)]
    (path := tmp_path / "obs_seq").write_bytes(b"".join(record(*one) for one in records))
    read = read_sequence(path, binary=True)
    assert read.needed("observation").tolist() == list(range(8))
    assert read.channels.tolist() == [-1, -1, -1, 9] * 2
    assert (read.clock == (30573, 150_000)).all()
    for kept in range(len(records) - 14, len(records)):
        path.write_bytes(b"".join(record(*one) for one in records[:kept]))
        with pytest.raises(InputError, match="truncated"):
            read_sequence(path, binary=True)
