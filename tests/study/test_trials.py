import pytest

from obscov.study.trials import at_edge


@pytest.mark.parametrize(
    ("grid", "chosen", "edge"),
    [
        ([0.1, 1, 10], 0.1, True),
        ([0.1, 1, 10], 10, True),
        ([0.1, 1, 10], 1, False),
        ([0, 1], 0, False),
        ([3], 3, False),
    ],
)
def test_a_choice_at_the_edge_of_its_grid_is_named(grid, chosen, edge):
    tried = [{"Q_factor": value, "start": start, "in_family": True} for value in grid for start in "ab"]
    assert at_edge(tried, tried[0] | {"Q_factor": chosen}) == ["Q_factor"] * edge
