"""What the tables and figures call the default config's methods, and the colour of each."""

import zlib

# Okabe & Ito's colour-blind-safe palette, with some of Paul Tol's.
METHODS = {
    "true_r": ("True R", "#000000"),
    "floor": ("Floor", "#000000"),
    "lstm1000": ("LSTM1000", "#0072B2"),
    "lstm200": ("LSTM200", "#56B4E9"),
    "denoiser1000": ("Denoiser1000", "#2D004B"),
    "denoiser200": ("Denoiser200", "#8E44AD"),
    "lstm": ("LSTM", "#0072B2"),
    "denoiser": ("Denoiser", "#2D004B"),
    "di01": ("DI01", "#E69F00"),
    "d05": ("D05", "#D55E00"),
    "d05_tuned": ("D05 tuned", "#661100"),
    "d05_dense": ("D05 dense", "#AA4499"),
    "detrend": ("Detrend", "#009E73"),
    "likelihood": ("Likelihood", "#C9B458"),
    "pretrained": ("Pretrained", "#117733"),
    "model_likelihood": ("Model likelihood", "#EE3377"),
    "em": ("EM", "#CC79A7"),
    "untuned": ("Untuned", "#999999"),
    "prior_mean": ("Prior mean", "#555555"),
    "free_run": ("Free run", "#44AA99"),
}
SPARE_COLOURS = ("#332288", "#CC6677", "#DDCC77", "#882255", "#6699CC", "#997700")
# For readers who have not met those names.
WORDS = {
    "denoiser": "our denoiser",
    "lstm": "the paper's LSTM",
    "detrend": "de-trending",
    "likelihood": "the likelihood of the series alone",
    "pretrained": "our pretrained network",
    "model_likelihood": "the likelihood with the model",
    "em": "EM with the model",
    "di01": "Desroziers and Ivanov's method",
    "d05_tuned": "Desroziers' method, tuned",
    "d05": "Desroziers' method, as in the paper",
}


def label(method: str) -> str:
    return METHODS[method][0] if method in METHODS else method


def colour(method: str) -> str:
    spare = SPARE_COLOURS[zlib.crc32(method.encode()) % len(SPARE_COLOURS)]
    return METHODS[method][1] if method in METHODS else spare


def in_words(method: str) -> str:
    return WORDS.get(method) or WORDS.get(method.rstrip("0123456789")) or label(method)


def in_sentence(method: str) -> str:
    return in_words(method).replace(", tuned", " when tuned")


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def title(experiment: str) -> str:
    return capital(experiment.replace("_", " "))
