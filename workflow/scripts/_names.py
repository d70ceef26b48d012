"""What the tables and figures call the default config's methods and scores, and the colour of each method."""

import re
import zlib

# Okabe & Ito's colour-blind-safe palette, with some of Paul Tol's.
METHODS = {
    "true_r": ("the true R", "#000000"),
    "floor": ("the floor", "#000000"),
    "denoiser1000": ("our denoiser", "#2D004B"),
    "denoiser200": ("our denoiser", "#8E44AD"),
    "denoiser": ("our denoiser", "#2D004B"),
    "pretrained": ("our pretrained network", "#4444EE"),
    "lstm1000": ("the paper's LSTM", "#0072B2"),
    "lstm200": ("the paper's LSTM", "#56B4E9"),
    "lstm": ("the paper's LSTM", "#0072B2"),
    "detrend": ("de-trending", "#009E73"),
    "likelihood": ("the likelihood of the series alone", "#C9B458"),
    "model_likelihood": ("the likelihood with the model", "#EE3377"),
    "em": ("EM with the model", "#CC79A7"),
    "d05_tuned": ("Desroziers' method when tuned", "#661100"),
    "d05_dense": ("Desroziers' method at every step", "#AA4499"),
    "d05": ("Desroziers' method as in the paper", "#D55E00"),
    "di01": ("Desroziers and Ivanov's method", "#E69F00"),
    "untuned": ("a random R", "#999999"),
    "prior_mean": ("the prior's mean", "#555555"),
    "free_run": ("no assimilation", "#44AA99"),
}
SPARE_COLOURS = ("#332288", "#CC6677", "#997700", "#882255", "#6699CC", "#DDCC77")
PAPERS = {name: name.upper() for name in ("lstm1000", "lstm200", "di01", "d05")} | {"d05_tuned": "D05 tuned"}
SCORES = {"eps_mse": "the paper's score", "rmse": "the forecast's RMSE", "crps": "the ensemble's CRPS"}


def colour(method: str) -> str:
    spare = SPARE_COLOURS[zlib.crc32(method.encode()) % len(SPARE_COLOURS)]
    return METHODS[method][1] if method in METHODS else spare


def in_words(method: str) -> str:
    return METHODS[method][0] if method in METHODS else method


def described(method: str) -> str:
    """A method's name for a legend or a row, with a network's window. A user's own method keeps its name."""
    if method not in METHODS:
        return method
    window = re.search(r"\d{3,}", method)
    return capital(METHODS[method][0]) + (f", {int(window[0]):,} steps" if window else "")


def label(method: str) -> str:
    """The paper's own name for a method, for the counterparts of its tables and figures."""
    return PAPERS.get(method) or described(method)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def title(experiment: str) -> str:
    words = experiment.replace("_consistent", ", noisy model").replace("_drifting", ", drifting sensors")
    return capital(words.replace("_", " "))
