"""The steps that read simulated series."""

from dataclasses import dataclass

from obscov.covariance.registry import AnyFamily
from obscov.io.store import open_lazily
from obscov.seeds import Seeds
from obscov.study.step import File, OfExperiment
from obscov.systems.registry import AnySystem
from obscov.twin import Twin


@dataclass
class Split:
    experiment: str  # that drew it
    truth: File
    covariances: File
    degrees_of_freedom: float | None = None  # of its noise
    observations: File | None = None  # those that are not in it are streamed from their seeds


class OnTwin(OfExperiment):
    seed: int
    system: AnySystem
    model: str  # the system's fingerprint
    covariance: AnyFamily
    splits: dict[str, Split]

    def twin(self, name: str = "test") -> Twin:
        split = self.splits[name]
        return Twin(
            self.system,
            self.covariance,
            Seeds(self.seed, split.experiment),
            name,
            open_lazily(split.truth)["state"].variable,
            open_lazily(split.covariances)["parameters"].variable,
            open_lazily(split.observations)["y"].variable if split.observations else (),
            split.degrees_of_freedom,
        )
