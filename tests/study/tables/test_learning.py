import numpy as np
import xarray as xr

from obscov.study.exhibits.table_cost import tables


def test_training_is_won_back_only_where_the_network_is_faster():
    times = {"seconds": [[0.1, 0.3], [0.7, 0.7]], "batch_seconds": [[0.1, np.nan], [0.05, np.nan]]}
    timing = xr.Dataset({k: (("method", "series"), v) for k, v in times.items()}, {"method": ["net", "d05"]})
    history = xr.Dataset({"cpu_seconds": ("epoch", [1, 50.2])}, attrs={"experiment": "e", "method": "net"})
    rows = tables.function([timing.assign_attrs(experiment="e")], [history], [], [])["cost"].data.set_index(
        "method"
    )
    assert rows.loc["net", ["break_even", "batch_break_even"]].tolist() == [101, np.inf]
    assert np.isnan(rows.loc["d05", "break_even"])
