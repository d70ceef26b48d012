# What the tables and figures share, and which of them a run makes.
#
# Each is a rule called table_* or figure_*, with its own script. Its parameter `caption` serves the table, the page
# and the report. With a `title` it stands on the page: in its `section`, its experiment's, or "Beyond the paper".

from obscov.errors import InputError

EXPERIMENTS = list(CONFIG.experiments)
# The table of a sweep called `scores` must not pass for that of an experiment called `sweep`.
ANY_EXPERIMENT = "|".join(EXPERIMENTS)


def experiments_with(condition):
    return [name for name in EXPERIMENTS if condition(experiments[name])]


CONSISTENT = experiments_with(lambda experiment: experiment.consistent)
WITH_NETWORKS = experiments_with(lambda experiment: experiment.networks)
WITH_SCALING = experiments_with(lambda experiment: experiment.scaling)
WITH_DI01 = experiments_with(lambda experiment: experiment.shown_di01)
WITH_MAPS = experiments_with(lambda experiment: experiment.system.maps and experiment.system.has_H)
HISTORIES = [file for name in EXPERIMENTS for file in paths.histories(name)]
TUNINGS = [paths.tuning(name, method) for name in EXPERIMENTS for method in experiments[name].tuned]
# Each denoiser, with the method whose training serves it.
SHARED_TRAININGS = [
    (name, method, experiments[name].trained_as(method))
    for name in EXPERIMENTS
    for method in experiments[name].denoisers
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
        with guards.refusing():
            if not files:
                raise InputError(f"no experiment has {what}, so there is nothing to show")
        return files

    return checked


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
            sentences.append(f"{description}: {' and '.join(', '.join(methods).rsplit(', ',1))}.")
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


EXHIBITS = {
    known.name: known
    for known in workflow.rules
    if known.params.get("caption") and known.module_globals is globals()
}
SIDE_EXHIBITS = {
    "regimes": ["table_regimes", "figure_regimes"],
    "disturbances": ["table_disturbances", "figure_varying", "figure_persistent"],
}
# The exhibits that not every run has. One with a wildcard has its values here, and any other what it would show.
ONLY_FOR = {
    "figure_fields": WITH_MAPS,
    "figure_observation_map": WITH_MAPS,
    "table_layers": WITH_NETWORKS,
    "figure_matrices": experiments_with(lambda experiment: experiment.shown_matrices),
    "figure_error_curves": experiments_with(lambda experiment: experiment.shown.error_curves),
    "table_learning": WITH_NETWORKS,
    "figure_learning": WITH_NETWORKS,
    "table_scaling": WITH_SCALING,
    "figure_scaling": WITH_SCALING,
    "figure_di01": WITH_DI01,
    "table_tuning": TUNINGS,
    "table_validation": CONFIG.validation,
    "table_sweep": CONFIG.swept,
    "figure_sweep": CONFIG.swept,
    **{name: study in CONFIG.in_summary for study, names in SIDE_EXHIBITS.items() for name in names},
}


def jobs_of(name):
    """The wildcards of each job that this run has of an exhibit's rule."""
    values = ONLY_FOR.get(name, EXPERIMENTS)
    if EXHIBITS[name].wildcard_names:
        return [dict.fromkeys(EXHIBITS[name].wildcard_names, value) for value in values]
    return [{}] if values else []


def files_of(*names, **wildcards):
    return [str(file).format_map(wildcards) for name in names for file in getattr(rules, name).output]


MADE = [file for name in EXHIBITS for wildcards in jobs_of(name) for file in files_of(name, **wildcards)]
TABLES, FIGURES = (
    [file for file in MADE if Path(file).parent.name == kind] for kind in ("tables", "figures")
)
# Patterns of the files that are removed once the config stops asking for them. Those of a side study stay.
OPTIONAL_OUTPUTS = [
    file.removeprefix(f"{RUN}/")
    for file in files_of(*set(EXHIBITS).difference(*SIDE_EXHIBITS.values()), experiment="*", sweep="*")
]
