"""A user's program, written against release 4ffb2f9. That release wrote the files beside it: never write them again.

`python program.py --store` was how. Without the flag it returns what this release computes.
"""

import json
import sys
from pathlib import Path

import numpy as np

import obscov
from obscov.covariance.diagonal import Diagonal
from obscov.enkf.cycle import Filters
from obscov.enkf.setup import Assimilation, Noise
from obscov.estimators.base import Context
from obscov.estimators.d05 import D05
from obscov.estimators.detrend import Detrend
from obscov.estimators.di01 import DI01
from obscov.estimators.em import EM
from obscov.estimators.lstm.network import Network
from obscov.estimators.lstm.recipe import Training
from obscov.estimators.lstm.train import Trainer
from obscov.estimators.sample import fit_family, floor
from obscov.estimators.smoothing import noise_covariance
from obscov.estimators.uneven import detrend
from obscov.estimators.untuned import Untuned, first_guess
from obscov.files import netcdf
from obscov.seeds import Seeds
from obscov.systems.lorenz import Lorenz
from obscov.twin import Twin, blocks, simulate

HERE, STEPS = Path(__file__).parent, 60


def split(name, size):
    system, seeds = Lorenz(steps=STEPS, initial_spread=0.1), Seeds(7, "compatibility")
    family = Diagonal(variance=(1, 20)).bind(3, None)
    drawn = np.array([family.draw(rng) for rng in seeds.streams(f"{name} covariances", range(size))])
    return Twin(
        system, family, seeds, name, simulate(system, seeds.streams(f"{name} truth", range(size))), drawn
    )


def results():
    twin, settings = split("test", 2), Assimilation(members=20, interval=2, Q=Noise(std=0.3))
    (series,) = blocks(range(2), 2)
    y = netcdf.read(HERE / "observations.nc")["y"].values
    context = Context(twin, settings)
    methods = (Detrend(), Untuned(), D05(), DI01(), EM(iterations=2))
    found = {method.kind: method.prepare(context).run(series, y).R for method in methods}
    gappy = np.where(np.arange(3 * STEPS).reshape(-1, 3) % 7 == 3, np.nan, y[0])
    return found | {
        "observations": context.twin.observations(series, STEPS)[:, -1],
        "filter": Filters(twin, settings)(series, y).run(twin.true_R(series)).J_o,
        "first_guess": first_guess(twin, series).R,
        "floor": floor(twin.family, twin.noise(series, STEPS)).R,
        "fit": fit_family(twin.family, noise_covariance(y)).parameters,
        "interval": detrend(np.arange(STEPS) ** 1.1, gappy).high,
        "estimate": obscov.estimate(gappy, method="detrend")["R_low"].values,
        "desroziers": obscov.desroziers(y[0] - y[1], (y[0] - y[1]) / 3)["R"].values,
        "network": Network.load(HERE / "network.keras").estimate(y)[1],
    }


if __name__ == "__main__" and "--store" in sys.argv:
    import xarray as xr

    stored = netcdf.variable(
        "series step channel", split("test", 2).observations(range(2), STEPS), "observation"
    )
    netcdf.write(xr.Dataset({"y": stored}), HERE / "observations.nc", netcdf.stamp("observations", {}, 7))
    trainer = Trainer(split("train", 64), split("validation", 8), STEPS, Training(units=4, epochs=0))
    trainer.run()[0].save(HERE / "network.keras")
    (HERE / "expected.json").write_text(
        json.dumps({key: one.tolist() for key, one in results().items()}) + "\n"
    )
