"""Names that users' scripts depend on."""

METRICS = ("eps_mse", "rmse", "crps")
TRUE_R = "true_r"
FREE_RUN = "free_run"
TIMES = ("seconds", "batch_seconds")
# The endings of the names of a statistic and of its interval's limits.
SIDES = ("", "_low", "_high")
# The kinds under which anyone's method enters.
OWN_KINDS = ("python", "network")


def split_run(run: str) -> tuple[str, int]:
    """The method and the repeat. A network's further trainings are the runs <method>-1, <method>-2 and so on."""
    method, _, repeat = run.partition("-")
    return method, int(repeat or 0)
