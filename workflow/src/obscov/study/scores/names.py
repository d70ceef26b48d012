"""Names that users' scripts depend on."""

from typing import Any

METRICS = ("eps_mse", "rmse", "crps")
TRUE_R = "true_r"
FREE_RUN = "free_run"
TIMES = ("seconds", "batch_seconds")
# The kinds under which anyone's method enters.
OWN_KINDS = ("python", "network")


def split_run(run: str) -> tuple[str, int]:
    """The method and the repeat. A network's further trainings are the runs <method>-1, <method>-2 and so on."""
    method, _, repeat = run.partition("-")
    return method, int(repeat or 0)


def run_of(history: Any) -> str:
    """The name of the run whose training this Dataset describes."""
    return f"{history.attrs['method']}-{history.attrs.get('repeat', 0)}".removesuffix("-0")
