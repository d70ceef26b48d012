import pytest

from obscov.errors import InputError
from obscov.study import overlays


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a:\n\tb: 1\n", "line 2 has a tab"),
        (b"a:\n  - {b: 1}\n  - b: 1\n    b: 2\n", 'line 4 is not YAML: found duplicate key "b"'),
        (b"a: &a {b: 1}\nc: {<<: *a, d: 1, d: 2}\n", "line 2 is not YAML: found duplicate"),
        (b"# only a comment\n", "holds no keys"),
        (b"a: 1\n# caf\xe9\n", "line 2 is not UTF-8"),
        ("a: 1\n".encode("utf-16"), "line 1 is not UTF-8"),
        (b'{\n\t"a": 1,\n\t"a": 2\n}', "line 3 is not YAML: found duplicate"),
        (b"a: 2024-13-01\n", "is not YAML: month"),
        (b"a: [1\nb: 2\n", "line 2 is not YAML"),
    ],
)
def test_a_fault_in_the_text_is_named(data, message, tmp_path):
    (path := tmp_path / "mine.yaml").write_bytes(data)
    with pytest.raises(InputError, match=message):
        overlays.check_files([], [path])


def test_a_mark_merged_keys_and_json_are_fine_but_a_second_flag_is_not(tmp_path):
    (tmp_path / "a").write_text("\ufeffa: &a {b: 1}\r\nc: {<<: *a, b: 2}\r\n", encoding="utf-8")
    (tmp_path / "b").write_text('{\n\t"a": 1\n}')
    overlays.check_files(["--configfile", "a", "b"], tmp_path.iterdir())
    with pytest.raises(InputError, match="--configfile is given twice"):
        overlays.check_files(["--configfile", "a", "--configfile=b"])
