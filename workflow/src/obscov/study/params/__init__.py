"""Each job's parameters. `Plan` fills them in, Snakemake compares them as plain data, and the job reads them back."""

from dataclasses import dataclass

from obscov.seeds import Seeds


@dataclass(frozen=True, kw_only=True)
class Params:
    seed: int


@dataclass(frozen=True, kw_only=True)
class OfExperiment(Params):
    experiment: str

    @property
    def seeds(self) -> Seeds:
        return Seeds(self.seed, self.experiment)
