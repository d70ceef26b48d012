# Short targets: a stage, a side study, a sweep, an experiment, a method, or `<experiment>_<method>`.

from collections import defaultdict

from obscov.study.scores.names import split_run

targets = defaultdict(list, {name: made_for(plan, name) for name in ("ablation", "regimes", "disturbances")})
targets |= {f"{kind}s": made_for(plan, "all", kind) for kind in ("table", "figure")}
learning = (exhibits()[name] for name in ("table_learning", "figure_learning"))
targets["published_recipe"] = [
    file for exhibit in learning if exhibit.cases(plan) for file in exhibit.files("")
]
named = defaultdict(list)
for name, experiment in plan.config.experiments.items():
    targets["data"] += [plan.file("generate_observations", name)]
    targets["networks"] += [
        plan.file("train_lstm", name, method) for method in experiment.runs(*experiment.trainings)
    ]
    targets["scores"] += [plan.file("score_estimates", name), plan.file("score", name)]
    own = (exhibit for exhibit in exhibits().values() if exhibit.wildcard == "experiment")
    named[name] += [file for exhibit in own if exhibit.of(experiment) for file in exhibit.files(name)]
    for run in experiment.runs(*experiment.controls, *experiment.estimators):
        estimates = [] if run in experiment.controls else plan.estimates(name, run)
        targets["estimates"] += estimates
        for target in (split_run(run)[0], f"{name}_{split_run(run)[0]}"):
            named[target] += estimates + plan.assimilations(name, run)
for name in plan.config.swept:
    files = [
        file for rule_name in ("table_sweep", "figure_sweep") for file in exhibits()[rule_name].files(name)
    ]
    named[f"sweep_{name}"] += files
    named["sweeps"] += files

# An experiment or a method that is called like a rule gets no target of its own.
taken = {"all", *(known.name for known in workflow.rules)}
for target, files in (named | targets).items():
    if target not in taken or target in targets:

        rule:
            name:
                target
            input:
                in_run(files),
