# Short targets: a stage, a side study, an experiment, a method, or `<experiment>_<method>`.

from collections import defaultdict

targets = defaultdict(
    list, tables=TABLES, figures=FIGURES, ablation=made_for("ablation"), regimes=made_for("regimes")
)
targets["published_recipe"] = [
    f"{RUN}/{file}" for one in OUTPUTS if one.optional and one.target for file in one.made
]
named = defaultdict(list)
for experiment in EXPERIMENTS:
    targets["data"] += [f"{RUN}/data/{experiment}/observations.nc"]
    targets["networks"] += network_files(experiment)
    targets["estimates"] += all_estimates(experiment)
    targets["scores"] += [f"{RUN}/scores/{experiment}/{kind}.nc" for kind in ("estimation", "assimilation")]
    named[experiment] += [
        f"{RUN}/{pattern}".format(experiment=experiment)
        for one in OUTPUTS
        if experiment in (one.experiments or [])
        for pattern in one.pattern
    ]
    for method in [*plan[experiment].controls, *plan[experiment].estimators]:
        for target in (method, f"{experiment}_{method}"):
            named[target] += estimate_files(experiment, method) + assimilation_files(experiment, method)

# An experiment or a method that is called like a rule gets no target of its own.
taken = {"all", *(known.name for known in workflow.rules)}
for target, files in (named | targets).items():
    if target not in taken or target in targets:

        rule:
            name:
                target
            input:
                files,
