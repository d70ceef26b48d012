"""Names that users' scripts depend on."""

METRICS = ("eps_mse", "rmse", "crps")
TRUE_R = "true_r"
FREE_RUN = "free_run"
TIMES = ("seconds", "batch_seconds")
