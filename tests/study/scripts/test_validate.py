import pytest
from validate_filter import validate


def test_the_filter_reproduces_the_benchmarks_of_dapper():
    scores = validate(seed=0, runs=4)["score"].mean("run").to_series().to_dict()
    assert scores == pytest.approx(
        {"lorenz63_n100": 0.56, "lorenz96_n40": 0.22, "lorenz96_n7_localised": 0.22}, rel=0.1
    )
