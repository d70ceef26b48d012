import gzip
import sys
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import write_departures as written

import obscov
from obscov.errors import InputError

HERE = Path()


def part(cycle, places):
    per_place = ("latitude", "longitude", "seconds", "pressure", "omb", "oma", "good", "assumed")
    return replace(cycle, **{name: getattr(cycle, name)[places] for name in per_place})


def test_each_format_needs_no_option_packed_or_not(form, cycles, write, agrees):
    for cycle in cycles:
        write(form, cycle, Path("in"))
    for path in Path("in").glob("0106*"):
        Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    result = obscov.desroziers("in")
    agrees(result, cycles)
    assert result.channel.values.tolist() == written.CHANNELS.tolist()
    np.testing.assert_allclose(result.assumed_standard_deviation, cycles[0].assumed[0], rtol=1e-5)
    np.testing.assert_allclose(result.ratio, np.sqrt(np.diag(result.R)) / cycles[0].assumed[0], rtol=1e-5)
    assert not result.warnings


def test_quality_control_can_be_overridden_in_each_format(form, cycles, write, agrees):
    path = write(form, cycles[0], HERE)
    agrees(obscov.desroziers(path, qc="none"), cycles[:1], lambda cycle: True)
    flag, bad = {
        "ioda": ("EffectiveQC1", 19),
        "gsi": ("QC_Flag", 3),
        "odb": ("datum_status", 4),
        "dart": ("DART quality control", 7),
    }[form.split()[0]]
    rejected = obscov.desroziers(path, qc=flag, accept=str(bad))
    assert np.diag(rejected["count"]).tolist() == (~cycles[0].good).sum(axis=0).tolist()
    assert f"Dropped: {cycles[0].good.sum()} have {flag}" in rejected.notes


def test_darts_incoming_flag_can_be_selected_on(cycles, write, agrees):
    result = obscov.desroziers(write("dart", cycles[0], HERE), where="incoming_qc < 2")
    agrees(result, cycles[:1], lambda cycle: cycle.good & (np.arange(150) % 3 < 2)[:, None])


def test_dart_types_and_a_file_without_a_posterior(cycles, agrees):
    types = tuple(f"TYPE_{k}" for k in range(5))
    written.write_dart(cycles[0], Path("a"), types, binary="<")
    agrees(result := obscov.desroziers("a"), cycles[:1])
    assert tuple(result.channel.values) == types
    written.write_dart(cycles[0], Path("b"), types, posterior=False)
    with pytest.raises(InputError, match=r"^b: .*no posterior.*obscov hollingsworth"):
        obscov.desroziers("b")


def test_darts_fixed_sites_are_channels_whatever_their_codes(cycles):
    for k, types in enumerate([("A", "B"), ("B", "A")]):
        one = written.simulate(k, 40, np.arange(2))
        one = replace(
            one, seconds=60 * np.arange(40), good=np.ones((40, 2), bool), omb=one.omb * [[1, 9], [9, 1]][k]
        )
        fixed = dict.fromkeys(("latitude", "longitude", "pressure"), np.full(40, 30.0))
        written.write_dart(replace(one, **fixed), Path(f"{k}.final"), types)
    result = obscov.desroziers("*.final")
    assert result["count"].values.tolist() == [[80, 80], [80, 80]]
    assert result.R.sel(channel="B", channel_2="B") > 4 * result.R.sel(channel="A", channel_2="A")


def test_ioda_without_departures_uses_the_first_and_the_last_pass(cycles, agrees):
    names = ("a", "b", "c", "d", "e")
    written.write_ioda(cycles[0], Path("a.nc"), names)
    with netCDF4.Dataset("a.nc", "a") as file:
        for name in ("ombg", "oman"):
            file.renameGroup(name, f"was_{name}")
        file["hofx1/b"][:10] = np.ma.masked
    gaps = (np.arange(150) < 10)[:, None] & (np.arange(5) == 1)
    agrees(result := obscov.desroziers("a.nc"), cycles[:1], lambda cycle: cycle.good & ~gaps)
    assert tuple(result.channel.values) == names


def test_ioda_ranks_are_one_cycle_and_their_halos_count_once(cycles, agrees):
    for rank, places in enumerate([slice(60), slice(0), slice(50, 150)]):
        written.write_ioda(part(cycles[0], places), Path(f"amsua_{rank:04}.nc4"))
    agrees(obscov.desroziers("amsua_*"), cycles[:1])


def test_gsi_files_are_paired_by_place_whatever_their_order_and_length(cycles, agrees):
    written.write_gsi(cycles[0], Path("diag_ges.nc"), Path("unused"))
    written.write_gsi(part(cycles[0], slice(None, 19, -1)), Path("unused"), Path("diag_anl.nc"))
    for given in (["diag_anl.nc"], ["diag_ges.nc", "diag_anl.nc"]):
        agrees(
            obscov.desroziers(*given), cycles[:1], lambda cycle: cycle.good & (np.arange(150) > 19)[:, None]
        )


def test_gsi_files_under_other_names_are_refused_unless_given_as_the_two_departures(cycles):
    written.write_gsi(cycles[0], Path("x_ges"), Path("x_anl"))
    written.write_gsi(cycles[0], Path("b"), Path("a"))
    with pytest.raises(InputError, match=r"^b: .*differ only in ges and anl.*hollingsworth"):
        obscov.desroziers(["b", "a"])
    np.testing.assert_array_equal(obscov.desroziers("b", "a").HBHt, obscov.desroziers("x_ges").HBHt)


def test_tables_whose_names_look_like_a_cycle_are_read_apart(cycles, agrees):
    for name, cycle in zip(("a_ges.csv", "b_0000.csv", "b_0001.csv"), cycles, strict=True):
        written.odb_table(cycle).to_csv(name, index=False)
    Path("a_anl.csv").write_bytes(b"\x1f\x8b not given, and damaged")
    agrees(obscov.desroziers(["a_ges.csv", "b_*"]), cycles)


def test_gsi_winds_need_both_the_flag_and_a_weight(cycles, agrees):
    written.write_gsi(cycles[0], Path("ges"), Path("anl"), winds=True)
    result = obscov.desroziers("ges")
    assert result.channel.values.tolist() == ["u 220", "u 233", "v 220", "v 233"]
    used = cycles[0].good[:, :2].all(axis=1) & (cycles[0].longitude < 40)
    agrees(result.isel(channel=[0, 2], channel_2=[0, 2]), cycles[:1], lambda cycle: used[:, None], slice(2))
    assert result["count"][0, 1] == result.R[0, 1] == 0


def test_a_monitored_gsi_channel_is_left_out(cycles, write):
    with netCDF4.Dataset(path := write("gsi", cycles[0], HERE), "a") as file:
        file["use_flag"][1] = -1
    result = obscov.desroziers(path)
    assert result.channel.values.tolist() == [5, 8, 11, 14]
    assert f"{cycles[0].good[:, 1].sum()} are of channels that are not assimilated" in result.notes


def test_odb_reports_may_lack_channels_and_levels_are_no_channels(cycles, agrees):
    table = written.odb_table(cycles[0])
    written.write_odb(table[cycles[0].good.ravel()].sample(frac=1, random_state=0), Path("sparse"))
    agrees(obscov.desroziers("sparse"), cycles[:1])
    levels = {"vertco_type@body": 1, "vertco_reference_1@body": 100.0 * cycles[0].each(cycles[0].pressure)}
    written.write_odb(
        table.assign(**levels, **{"varno@body": np.tile([2, 3, 4, 7, 29], 150)}), Path("sondes")
    )
    result = obscov.desroziers("sondes", where="pressure >= 500")
    agrees(result, cycles[:1], lambda cycle: cycle.good & (cycle.pressure >= 500)[:, None])
    assert result.channel.values.tolist() == [2, 3, 4, 7, 29]


def test_odb_without_its_library_names_the_extra(cycles, write, monkeypatch):
    path = write("odb", cycles[0], HERE)
    monkeypatch.setitem(sys.modules, "pyodc", None)
    with pytest.raises(InputError, match=r"obscov\[odb\]"):
        obscov.desroziers(path)
