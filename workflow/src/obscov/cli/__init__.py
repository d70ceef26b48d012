"""The `obscov` command. The numerics are imported only once the options have been checked."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from obscov.cli import running
from obscov.cli.options import (
    BareFlags,
    File,
    Files,
    Format,
    ListsMethods,
    Recondition,
    Structure,
    Sums,
    of_departures,
    with_model,
    with_options,
    written,
)
from obscov.collector import collect_seldom

__all__ = ["Format", "Recondition", "app", "main"]

app = typer.Typer(cls=BareFlags, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"obscov {metadata.version('obscov')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    """Estimate the observation-error covariance R from your own files."""


@app.command(cls=ListsMethods)
@with_options(written, but="omb oma pool")
def estimate(
    file: File,
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Or a .py file with your function estimate. By default likelihood; with --model, model_likelihood; "
            "with --network, network.",
        ),
    ] = None,
    structure: Annotated[
        Structure | None,
        typer.Option(help="Find a full R (the default), variances only, or those and one length and nugget."),
    ] = None,
    network: Annotated[
        Path | None, typer.Option(help="A .keras file from `obscov train` or the study.")
    ] = None,
    architecture: Annotated[
        Path | None, typer.Option(help="The .py file that built the network, if it has layers of its own.")
    ] = None,
    varying: Annotated[
        str | None,
        typer.Option(
            metavar="KEY", help="Find the errors' size against time, level, hour, month or a column."
        ),
    ] = None,
    correlated: Annotated[
        str | None,
        typer.Option(metavar="time", help="Let the errors persist in time, and find their memory."),
    ] = None,
    drop_outliers: Annotated[
        bool, typer.Option("--drop-outliers", help="Leave out gross outliers, which are otherwise kept.")
    ] = False,
    model: Annotated[
        Path | None, with_model("A Python file with initial_state, step, and H or observe.")
    ] = None,
    stride: Annotated[int | None, with_model("Model steps in one time step of FILE. By default, 1.")] = None,
    members: Annotated[
        int | None, with_model("Size of the ensemble. By default, what suits the model.")
    ] = None,
    localise: Annotated[float | None, with_model("Localisation length, in the model's coordinates.")] = None,
    seed: Annotated[int | None, with_model("Seeds the ensemble.")] = None,
    **options: Any,
) -> None:
    """R from a series of observations, time by channel."""
    options |= {"method": method, "structure": structure, "network": network, "drop_outliers": drop_outliers}
    options |= {"model": model, "stride": stride, "members": members, "localise": localise, "seed": seed}
    options |= {"architecture": architecture, "varying": varying, "correlated": correlated}
    running.on_series(file, options)


@app.command()
@with_options(of_departures, written, but="value angles")
def desroziers(
    files: Files,
    varying: Annotated[
        str | None, typer.Option(metavar="KEY", help="Also find the errors' size against time or a column.")
    ] = None,
    correlated: Annotated[
        str | None,
        typer.Option(
            metavar="KEY", help="Also find the errors' correlation against distance, time or pressure."
        ),
    ] = None,
    sums: Sums = None,
    **options: Any,
) -> None:
    """R from observation minus background and observation minus analysis."""
    running.on_departures("desroziers", files, options | {"varying": varying, "correlated": correlated}, sums)


@app.command()
@with_options(of_departures, written, but="value oma transpose angles")
def hollingsworth(files: Files, **options: Any) -> None:
    """R from observation minus background alone, through its covariance against distance."""
    running.on_departures("hollingsworth", files, options)


@app.command()
def train(
    model: Annotated[
        Path,
        typer.Argument(metavar="MODEL", help="A Python file with initial_state, step, and H or observe."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="Write the network to this .keras file.")],
    architecture: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="denoiser, the paper's lstm, or a .py file with your function build."
        ),
    ] = "denoiser",
    variance: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="LOW HIGH",
            help="The range that holds every channel's error variance. By default, it is set from the model's signal.",
        ),
    ] = None,
    window: Annotated[
        int,
        typer.Option(help="The number of times on which it is checked. Only the denoiser reads any other."),
    ] = 200,
    stride: Annotated[int, typer.Option(help="Model steps between two observations.")] = 1,
    structure: Annotated[
        Structure | None, typer.Option(help="By default full; above 10 channels, for the denoiser only.")
    ] = None,
    varying: Annotated[
        str | None, typer.Option(metavar="time", help="Also learn from errors whose size changes.")
    ] = None,
    correlated: Annotated[
        str | None, typer.Option(metavar="time", help="Also learn from errors that persist.")
    ] = None,
    imperfect: Annotated[
        bool, typer.Option("--imperfect", help="Allow for a real system that strays far from the model.")
    ] = False,
    effort: Annotated[float, typer.Option(help="A factor on the length of the training.")] = 1,
    seed: Annotated[int, typer.Option(help="Varies the simulated series and the first weights.")] = 0,
) -> None:
    """Train a network that reads R off your model's observations."""
    options: dict[str, Any] = {
        "variance": variance,
        "window": window,
        "stride": stride,
        "effort": effort,
        "seed": seed,
    }
    options |= {"varying": varying, "correlated": correlated, "imperfect": imperfect}
    running.training(
        model, output, options | {"structure": structure and structure.value, "architecture": architecture}
    )


def main() -> None:
    collect_seldom()
    # Keep TensorFlow's start-up messages out of the warnings.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
    # The matrices are small. On a busy machine, more threads make the filters ten times slower.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    app()
