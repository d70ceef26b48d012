# Which tables and figures a run makes, and where they stand on its page.

# `rules` has each under its own name, also where a user's `use rule` gives it another.
EXHIBITS = {
    name: getattr(rules, name).rule for name in rules._rules if name.startswith(("table_", "figure_"))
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
    "figure_matrices": experiments_with(lambda experiment: experiment.featured.matrices),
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
    **{name: CONFIG.in_summary(study) for study, names in SIDE_EXHIBITS.items() for name in names},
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


def page_entries(name, wildcards):
    """Each figure or table that one job puts on the page. Only the first has a number in the paper."""
    params, experiment = EXHIBITS[name].params, wildcards.get("experiment")
    number = params.get("in_paper", {}).get(experiments[experiment].published, "") if experiment else ""
    files = [file for file in files_of(name, **wildcards) if file.endswith((".png", ".html"))]
    titles = params.title if len(files) > 1 else [params.title]
    for file, title in zip(files, titles):
        # A table's file holds its caption.
        caption = params.caption.format_map(wildcards) if file.endswith(".png") else ""
        yield {"file": file, "title": title.format_map(wildcards), "caption": caption, "in_paper": number}
        number = ""


def page_sections(wildcards):
    headings = {name: name[0].upper() + name[1:].replace("_", " ") for name in EXPERIMENTS}
    sections = {heading: [] for heading in ("Findings", *headings.values())}
    for name, exhibit in EXHIBITS.items():
        for case in jobs_of(name) if exhibit.params.get("title") else []:
            heading = headings.get(case.get("experiment"), "Beyond the paper")
            sections.setdefault(exhibit.params.get("section", heading), []).extend(page_entries(name, case))
    return {heading: entries for heading, entries in sections.items() if entries}
