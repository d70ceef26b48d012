# What the tables and figures share.
#
# Each is a rule called table_* or figure_*, with its own script. Its parameter `caption` serves the table, the page
# and the report. With a `title` it stands on the page: in its `section`, its experiment's, or "Beyond the paper".

import csv

from obscov.errors import InputError

EXPERIMENTS = list(CONFIG.experiments)
# The table of a sweep called `scores` must not pass for that of an experiment called `sweep`.
ANY_EXPERIMENT = "|".join(EXPERIMENTS)


def experiments_with(condition):
    return [name for name in EXPERIMENTS if condition(experiments[name])]


CONSISTENT = experiments_with(lambda experiment: experiment.consistent)
WITH_NETWORKS = experiments_with(lambda experiment: experiment.networks)
WITH_SCALING = experiments_with(lambda experiment: experiment.scaling)
WITH_DI01 = experiments_with(lambda experiment: experiment.featured.di01)
WITH_MAPS = experiments_with(lambda experiment: experiment.system.maps and experiment.system.has_H)
HISTORIES = [file for name in EXPERIMENTS for file in paths.histories(name)]
TUNINGS = [paths.tuning(name, method) for name in EXPERIMENTS for method in experiments[name].tuned]
# Each denoiser, with the method whose training serves it.
SHARED_TRAININGS = [
    (name, method, experiments[name].trained_as(method))
    for name in EXPERIMENTS
    for method in experiments[name].denoisers
]
RECIPE_HISTORIES = [
    file
    for name in (experiments.variants("published_recipe") if CONFIG.published_recipe else [])
    for file in paths.histories(name)
]
PUBLISHED = {name: experiments[name].paper for name in EXPERIMENTS if experiments[name].published}


def reported(path, category):
    return report(path, "../report/exhibit.rst", category, labels={"name": Path(path).stem})


def figure(name):
    return [reported(f"<run>/figures/{name}.png", "Figures"), f"<run>/figures/{name}.pdf"]


def table(name, formats="csv md tex html", category="Tables"):
    in_report = {"csv": "CSV files", "html": category}
    files = {suffix: f"<run>/tables/{name}.{suffix}" for suffix in formats.split()}
    return [
        reported(file, in_report[suffix]) if suffix in in_report else file for suffix, file in files.items()
    ]


def at_least_one(files, what):
    """Input function that refuses an exhibit which is asked for by name, but would be empty."""

    def checked(wildcards):
        with controller.refusing():
            if not files:
                raise InputError(f"no experiment has {what}, so there is nothing to show")
        return files

    return checked


def recipe_curves(wildcards):
    """Input function for the curves of the paper's own training, which takes hours.

    Only the target `published_recipe` starts it. Other runs take what is stored, by a path that no rule makes.
    """
    if any(target.endswith("published_recipe") for target in workflow.dag_settings.targets):
        return RECIPE_HISTORIES
    return [os.path.abspath(file) for file in RECIPE_HISTORIES if os.path.exists(file)]


def published_verdicts():
    """The verdict on each claim, from the one file that `publish` writes."""
    path = code.STUDY / "results/reference/tables/findings.csv"
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return {row["id"]: row["verdict"] for row in csv.DictReader(lines)}


def publishing(wildcards):
    """Whether this run is about to replace the published verdicts. Its page then shows the new ones."""
    return "publish" in workflow.dag_settings.targets and not CONFIG.side_run


def networks_note(*names):
    """Sentences for a caption, on whose the networks of these experiments are and how often each was trained."""
    ours = dict.fromkeys(method for name in names for method in experiments[name].denoisers)
    others = dict.fromkeys(
        method for name in names for method in experiments[name].networks if method not in ours
    )
    sentences = []
    for description, methods in (
        ("Learned from random weights, by Adam alone", others),
        ("Our own network, also learned from random weights, and no part of the paper's claims", ours),
    ):
        if methods:
            listed = " and ".join(", ".join(methods).rsplit(", ", 1))
            sentences.append(f"{description}: {listed}.")
    repeated = []
    for name in names:
        repeats = {method: len(experiments[name].runs(method)) for method in experiments[name].networks}
        seeds = ", ".join(f"{method} from {count}" for method, count in repeats.items() if count > 1)
        if seeds:
            repeated.append(
                f"Trained from several seeds in {name}, whose spread is in the intervals: {seeds}."
            )
    if others and not repeated:
        sentences.append(
            "Each network was trained once, so the intervals leave out the luck of its training."
        )
    return " ".join(sentences + repeated)


# Within a section, the page has the order of the rules.
include: "exhibits_findings.smk"
include: "exhibits_paper.smk"
include: "exhibits_beyond.smk"
include: "exhibits_side.smk"
include: "exhibits_made.smk"
