"""`obscov desroziers` on many files, beside the scripts that a user would write and the time to read the bytes.

Every time is that of a new process on one core, from its start to its exit, with the files in the system's cache.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from user_files import OBSCOV, run

ROOT = Path(__file__).parents[1]
PYDARTDIAGS = ROOT / ".venv" / "pydartdiags" / "bin" / "python"
MAKE = f"""
import sys; sys.path.append({str(ROOT / "examples")!r})
from dataclasses import replace
from pathlib import Path
import numpy as np, pandas as pd, write_departures as w
folder, form, cycles, places, p = Path(sys.argv[1]), sys.argv[2], *map(int, sys.argv[3:])
first = w.simulate(0, places, np.arange(1, p + 1))
for k in range(len(list(folder.iterdir())), cycles):
    cycle, path = replace(first, time=first.time + pd.Timedelta(hours=6 * k)), folder / f"{{k:03}}"
    if form == "ioda":
        w.write_ioda(cycle, path)
    elif form == "gsi":
        w.write_gsi(cycle, path.with_suffix(".ges"), path.with_suffix(".anl"))
    elif form == "odb":
        w.write_odb(w.odb_table(cycle), path, 100_000)
    else:
        w.write_dart(cycle, path, [f"TYPE_{{j}}" for j in range(p)], "<" * (form == "dart_binary"))
"""
START = "import sys, pathlib, numpy as np, pandas as pd\nb, a = [], []\n"
START += "paths = sorted(pathlib.Path(sys.argv[1]).iterdir())\n"
# With gaps, each pair has its own means, which pandas' covariance removes.
COVARIANCE = "b, a = pd.concat(b), pd.concat(a)\nprint(((a + b).cov() - (a - b).cov()) / 4)"
DART = f"""{START}
from pydartdiags.obs_sequence.obs_sequence import ObsSequence
table = pd.concat(ObsSequence(str(path)).df for path in paths).query("DART_quality_control == 0")
table["b"], table["a"] = (table.observation - table[f"{{one}}_ensemble_mean"] for one in ("prior", "posterior"))
print(table.groupby("type")[["a", "b"]].cov())
"""
PLAIN = {
    "ioda": f"""{START}import xarray as xr
for path in paths:
    get = lambda group: xr.load_dataset(path, group=group).brightnessTemperature
    good = (get("EffectiveQC0") == 0) & (get("EffectiveQC1") == 0)
    b.append(get("ombg").where(good).to_pandas()); a.append(get("oman").where(good).to_pandas())
{COVARIANCE}""",
    "gsi": f"""{START}import xarray as xr
for anl, ges in zip(paths[::2], paths[1::2]):
    ges, anl = xr.open_dataset(ges), xr.open_dataset(anl)
    good = np.logical_and(*((one.QC_Flag == 0) & (one.Inverse_Observation_Error > 0) for one in (ges, anl)))
    for found, one in ((b, ges), (a, anl)):
        found.append(pd.DataFrame(one.Obs_Minus_Forecast_adjusted.where(good).values.reshape(-1, ges.sizes["nchans"])))
{COVARIANCE}""",
    "odb": f"""{START}import codc
for path in paths:
    table = codc.read_odb(str(path), single=True)
    table = table[(table["datum_status@body"] == 1) & (table["report_status@hdr"] == 1)]
    wide = table.pivot(index="seqno@hdr", columns="vertco_reference_1@body", values=["fg_depar@body", "an_depar@body"])
    b.append(wide["fg_depar@body"]); a.append(wide["an_depar@body"])
{COVARIANCE}""",
    "dart_text": DART,
    "dart_binary": DART,
}
BYTES = "import sys, pathlib\nfor path in pathlib.Path(sys.argv[1]).iterdir(): path.read_bytes()"
# The cycles, places and channels.
SIZES = {"ioda": (12, 10_000, 200), "gsi": (12, 10_000, 200), "odb": (12, 1_000, 200)}
SIZES |= dict.fromkeys(("dart_text", "dart_binary"), (4, 25_000, 4))
SEASON = 120


def cases() -> Iterator[tuple[str, float, float]]:
    for form, sizes in SIZES.items():
        python = PYDARTDIAGS if form.startswith("dart") else Path(sys.executable)
        with tempfile.TemporaryDirectory() as folder:
            run(MAKE, folder, form, *sizes)
            seconds, _, peak = run(OBSCOV, "desroziers", folder)
            baseline, _, baseline_peak = run(PLAIN[form], folder, python=python)
            print(f"season_{form}: peak memory {peak:.0f} MB (baseline {baseline_peak:.0f} MB)")
            yield f"season_{form}", seconds, baseline
            yield f"season_{form}_share_of_reading", seconds, run(BYTES, folder)[0]
            if form == "ioda":
                run(MAKE, folder, form, SEASON, *sizes[1:])
                seconds, _, peak = run(OBSCOV, "desroziers", folder)
                print(f"season_{form}_{SEASON}: peak memory {peak:.0f} MB")
                yield f"season_{form}_{SEASON}_share_of_reading", seconds, run(BYTES, folder)[0]


if __name__ == "__main__":
    for case, seconds, baseline in cases():
        print(f"{case}: {seconds:.2f} s (baseline {baseline:.2f} s)", flush=True)
