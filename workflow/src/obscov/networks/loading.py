"""Opening the `.keras` file of a network, in any format that a release has stored."""

import hashlib
import json
import zipfile
from functools import lru_cache
from pathlib import Path

from obscov.errors import InputError
from obscov.networks import own
from obscov.networks.backend import keras
from obscov.networks.denoiser.network import Denoiser
from obscov.networks.recipes import DENOISER
from obscov.networks.stored import FORMAT_VERSION, Network
from obscov.networks.window import WindowNetwork
from obscov.userfile import fingerprint, sources

CACHED_NETWORKS = 8


def _check_archive(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if path.suffix != ".keras" or not zipfile.is_zipfile(path):
        raise InputError(
            f"{path}: not a whole .keras file. Use one from `obscov train`, or from results/<run>/networks."
        )


def load(path: str | Path, architecture_file: str | None = None) -> Network:
    """Open a network. One with layers that Keras cannot restore needs the `architecture_file` that built it."""
    path = Path(path)
    _check_archive(path)
    try:
        with zipfile.ZipFile(path) as archive:
            layers = [
                layer["config"] for layer in json.loads(archive.read("config.json"))["config"]["layers"]
            ]
        record = json.loads(layers[-1]["text"])
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: format version {record['format_version']} is too new. Upgrade obscov.")
        if architecture_file:
            model = own.rebuilt(architecture_file, layers, outputs=len(record["validation"]["true"][0]))
            model.load_weights(path)
        else:
            model = keras.saving.load_model(path.resolve(), compile=False, safe_mode=True)
        return (Denoiser if record.get("architecture") == DENOISER else WindowNetwork)(model, record)
    except InputError:
        raise
    except Exception as error:  # Keras raises many kinds for a file that it cannot read
        if architecture_file:
            raise InputError(
                f"{path}: not a network that obscov trained from {architecture_file} as it is now."
            ) from None
        cause = str(error).strip().partition("\n")[0][:200]
        raise InputError(
            f"{path}: not a network that the obscov workflow trained ({cause}). If its architecture has layers of "
            "its own, give that file to --architecture."
        ) from None


@lru_cache(maxsize=CACHED_NETWORKS)
def _load_version(path: Path, architecture_file: str | None, *digests: str) -> Network:
    return load(path, architecture_file)


def cached(path: Path, architecture_file: str | None = None) -> Network:
    """`load`, but once only while the files keep their contents. Loading and tracing take over a second."""
    _check_archive(path)
    with path.open("rb") as file:
        weights = hashlib.file_digest(file, "sha256").hexdigest()
    code = fingerprint(sources(Path(architecture_file))) if architecture_file else ""
    return _load_version(path, architecture_file, weights, code)
