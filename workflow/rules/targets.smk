# Short targets: a stage, a side study, a sweep, an experiment, a method, or `<experiment>_<method>`.

from collections import defaultdict


def target_files():
    fixed = {
        "data": expand(rules.generate_observations.output, experiment=EXPERIMENTS),
        "networks": [],
        "estimates": [],
        "scores": expand([*rules.score_estimates.output, *rules.score.output], experiment=EXPERIMENTS),
        "tables": TABLES,
        "figures": FIGURES,
        "published_recipe": files_of("table_learning", "figure_learning") if WITH_NETWORKS else [],
        **{study: files_of(*names) for study, names in SIDE_EXHIBITS.items()},
    }
    named = defaultdict(list)
    for name, experiment in CONFIG.experiments.items():
        own = (exhibit for exhibit in EXHIBITS if {"experiment": name} in jobs_of(exhibit))
        named[name] += files_of(*own, experiment=name)
        fixed["networks"] += [paths.network(name, run) for run in experiment.trainings]
        for method in (*experiment.controls, *experiment.estimators):
            for run in experiment.runs(method):
                estimates = [] if run in experiment.controls else paths.estimates(name, run)
                fixed["estimates"] += estimates
                for target in (method, f"{name}_{method}"):
                    named[target] += estimates + paths.assimilations(name, run)
    for name in CONFIG.swept:
        for target in ("sweeps", f"sweep_{name}"):
            named[target] += files_of("table_sweep", "figure_sweep", sweep=name)
    # An experiment or a method that is called like a rule gets no target of its own.
    taken = {"all", *(known.name for known in workflow.rules)}
    return {target: files for target, files in named.items() if target not in taken} | fixed


for target, files in target_files().items():

    rule:
        name:
            target
        input:
            files,
