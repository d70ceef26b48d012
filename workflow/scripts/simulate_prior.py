"""Draw series from the pretrained network's prior, and store their features and truths."""

from obscov.study.job import job

import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.io.store import variable
from obscov.networks.pretrained.training import simulate
from obscov.seeds import Seeds

snakemake: Snakemake

VARIABLES = {
    "features": ("series feature", "what the network sees"),
    "log_deviation": ("series", "logarithm of the errors' deviation over the features' reference"),
    "kind": ("series", "0 for white errors, 1 for those that persist, and 2 for those that last longer"),
    "correlation": ("series lag", "autocorrelation of the errors"),
    "log_largest": ("series", "logarithm of the largest error that is no spike, over the deviation"),
}

if __name__ == "__main__":
    with job(snakemake) as run:
        examples = simulate(
            Seeds(run.params.seed, "prior").stream("series", run.wildcards.part), run.params.series
        )
        variables = {
            name: variable(dims, getattr(examples, name).astype("float32"), long_name)
            for name, (dims, long_name) in VARIABLES.items()
        }
        run.write(xr.Dataset(variables))
