"""The `obscov` command. The numerics are imported only once the options have been checked."""

import itertools
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import obscov
from obscov.cli import terminal
from obscov.cli.arguments import BareFlags, ListsMethods, with_options
from obscov.collector import collect_seldom
from obscov.options import (
    CompareOptions,
    DesroziersOptions,
    EstimateOptions,
    HollingsworthOptions,
    Options,
    OutputOptions,
    TrainOptions,
)
from obscov.outputs import check_outputs, own_kind, python_files

FORMATS = "A text table, xlsx, netCDF, Parquet, MATLAB, or DART's obs_seq."
File = Annotated[Path, typer.Argument(metavar="FILE", help=FORMATS)]
Reference = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="A better instrument's readings. Without it, FILE's channels are twins."
    ),
]
Records = Annotated[
    list[Path], typer.Argument(metavar="FILE", help=f"{FORMATS} With --model, several share one R and Q.")
]
Files = Annotated[
    list[str],
    typer.Argument(
        metavar="FILES", help="Files of JEDI, GSI, ECMWF or DART, or tables: names, globs, folders or @list."
    ),
]
Model = Annotated[
    Path, typer.Argument(metavar="MODEL", help="A Python file with initial_state, step, and H or observe.")
]
Network = Annotated[Path, typer.Option("--output", "-o", help="Write the network to this .keras file.")]

app = typer.Typer(cls=BareFlags, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"obscov {metadata.version('obscov')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Estimate the observation-error covariance R from your own files.

    A command prints its result to standard output, and its warnings to standard error.
    The exit status is 0, or 2 for bad input.
    """


def _keywords(group: type[Options], given: dict[str, Any]) -> dict[str, Any]:
    return {one.name: given[one.name] for one in group.declared()}


def _save(
    result: Any, outputs: OutputOptions, command: str, files: list[Any], keywords: dict[str, Any]
) -> None:
    from obscov.result.export import save

    names = " ".join(Path(file).name for file in files)
    save(result, outputs, {"command": command, "file": names} | keywords)


@app.command(cls=ListsMethods)
@with_options(EstimateOptions, OutputOptions)
def estimate(files: Records, **given: Any) -> None:
    """R from a series of observations, time by channel."""
    keywords = _keywords(EstimateOptions, given)
    with terminal.reporting_errors():
        outputs = OutputOptions(**_keywords(OutputOptions, given))
        code = python_files(given["model"], given["method"], given["architecture"])
        inputs = itertools.chain(files, filter(None, [given["network"]]), code)
        check_outputs({"result": outputs.output, "figure": outputs.plot}, inputs, outputs.force)
        with terminal.elapsed("Estimating R"):
            result = obscov.estimate(files if len(files) > 1 else files[0], **keywords)
            _save(result, outputs, "estimate", files, keywords)
    terminal.report(result, [outputs.output, outputs.plot])


@app.command()
@with_options(CompareOptions, OutputOptions)
def compare(file: File, reference: Reference = None, **given: Any) -> None:
    """R, bias, gain and delay of a sensor beside a reference, or of twins beside each other."""
    keywords, files = _keywords(CompareOptions, given), list(filter(None, [file, reference]))
    with terminal.reporting_errors():
        outputs = OutputOptions(**_keywords(OutputOptions, given))
        check_outputs({"result": outputs.output, "figure": outputs.plot}, files, outputs.force)
        with terminal.elapsed("Comparing"):
            result = obscov.compare(file, reference, **keywords)
            _save(result, outputs, "compare", files, keywords)
    terminal.report(result, [outputs.output, outputs.plot])


def _on_departures(command: str, names: list[str], group: type[Options], given: dict[str, Any]) -> None:
    from obscov.api.departures import input_files

    keywords, sums = _keywords(group, given), given.get("sums")
    with terminal.reporting_errors():
        outputs = OutputOptions(**_keywords(OutputOptions, given))
        inputs = input_files(names)
        if len(inputs) > 1 and outputs.output and own_kind(outputs.output) == "result":
            # A glob or a folder may hold the result of an earlier run, which the readers pass over.
            inputs = [path for path in inputs if not (path.is_file() and path.samefile(outputs.output))]
        check_outputs({"result": outputs.output, "figure": outputs.plot, "sums": sums}, inputs, outputs.force)
        with terminal.progress_bar("Reading the files") as progress:
            result = getattr(obscov, command)(names, progress=progress, **keywords)
        _save(result, outputs, command, names, keywords)
    terminal.report(result, [outputs.output, outputs.plot, sums])


@app.command()
@with_options(DesroziersOptions, OutputOptions)
def desroziers(files: Files, **given: Any) -> None:
    """R from observation minus background and observation minus analysis."""
    _on_departures("desroziers", files, DesroziersOptions, given)


@app.command()
@with_options(HollingsworthOptions, OutputOptions)
def hollingsworth(files: Files, **given: Any) -> None:
    """R from observation minus background alone, through its covariance against distance."""
    _on_departures("hollingsworth", files, HollingsworthOptions, given)


@app.command()
@with_options(TrainOptions)
def train(model: Model, output: Network, **given: Any) -> None:
    """Train a network that reads R off your model's observations."""
    with terminal.reporting_errors(), terminal.progress_bar("Training") as progress:
        result = obscov.train(model, output=output, progress=progress, **given)
    terminal.report(result, [output])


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
