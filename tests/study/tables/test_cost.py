import numpy as np
import xarray as xr


def test_training_is_won_back_only_where_the_network_is_faster(script):
    times = {"seconds": [[0.1, 0.3], [0.7, 0.7]], "batch_seconds": [[0.1, np.nan], [0.05, np.nan]]}
    variables = {name: (("method", "series"), values) for name, values in times.items()}
    timing = xr.Dataset(variables, {"method": ["net", "d05"]}, {"experiment": "e"})
    costs = script("table_cost").costs
    rows = costs([timing], {("e", "net"): 50.2}, "d05").set_index("method")
    assert rows.loc["net", ["break_even", "batch_break_even"]].tolist() == [101, np.inf]
    assert np.isnan(rows.loc["d05", "break_even"])
    assert costs([timing], {("e", "net"): 50.2}, "absent")["break_even"].isna().all()
