"""Write the layers of one experiment's networks."""

from obscov.study.job import job

import pandas as pd
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.tables import MISSING, write_table

snakemake: Snakemake

COLUMNS = {
    "layer_type": "type",
    "input_shape": "input shape",
    "output_shape": "output shape",
    "weights": "weights",
}

if __name__ == "__main__":
    with job(snakemake) as run:
        histories = map(read, run.input.histories)
        layers = {history.method: history[list(COLUMNS)].to_dataframe() for history in histories}
        rows = pd.concat(layers, names=["network"]).reset_index().rename(columns=COLUMNS)
        if run.params.papers_layers:
            rows["paper"] = rows["layer"].map(run.params.papers_layers).fillna(MISSING)
        write_table(run.output, rows, snakemake.params.caption)
