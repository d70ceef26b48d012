import numpy as np
import pytest

from obscov.errors import InputError

BAD = np.arange(40) % 10 == 0


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("air_qc", 0, 1),
        ("air_qc_agg", 1, 4),
        ("QC_air", 1, 3),
        ("air flag", "G", "D01"),
        ("air_flag", "", "M"),
        ("air_quality", 1, 0),
        ("F_air", "<0>", "<-3> [STS]"),
    ],
)
def test_a_flag_judges_the_column_beside_it_and_says_what_was_good(name, good, bad, table, load):
    text = table.assign(**{name: np.where(BAD, bad, good)}).to_csv()
    found = load(text)
    assert found.count().to_dict() == {"air": 36, "pressure": 40, "wind": 39}
    assert (
        f"4 of 40 quality flags in '{name}' are not {'none' if good == '' else good}" in found.attrs["notes"]
    )
    assert load(text, accept=str(bad))["air"].count() == 4
    assert load(text, qc="none").count().to_dict() == table.count().to_dict()


def test_of_several_flags_one_or_none_is_chosen(table, load, same):
    text = table.assign(**{"Flag(1)": 0, "Flag(2)": 0}).to_csv()
    with pytest.raises(InputError, match="with --qc, or give --qc none"):
        load(text)
    same(load(text, qc="none"), table)


def test_a_nameless_column_of_verdicts_judges_the_one_before(table, load):
    found = load(table.assign(said=np.where(BAD, "D06", "G")).to_csv(header=False))
    assert found.count().tolist() == [40, 40, 35]


def test_a_bound_in_place_of_a_value_is_a_gap(table, load):
    found = load(table.assign(air=table["air"].astype(object).mask(BAD, "<0.05")).to_csv())
    assert found["air"].count() == 36


def test_a_word_is_a_gap_but_a_misspelt_number_is_an_error(table, load):
    found = load(table.assign(air=table["air"].astype(object).mask(BAD, "Ice")).to_csv())
    assert found["air"].count() == 36
    assert "'Ice' (4 in all)" in found.attrs["notes"]
    with pytest.raises(InputError, match=r"'1O\.5' is not a number"):
        load(table.assign(air=table["air"].astype(object).mask(BAD, "1O.5")).to_csv())


def test_a_wild_value_is_a_gap_only_if_it_repeats_exactly(table, load):
    assert load(table.assign(air=table["air"].mask(BAD, -573.28)))["air"].count() == 36
    assert load(table.assign(air=table["air"] - 500 * BAD))["air"].count() == 40
    assert load(table.assign(air=table["air"].clip(upper=15.5)))["air"].count() == 40
