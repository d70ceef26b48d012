# Paths, inputs and resources that the rules share.

from functools import cache

from obscov.study.outputs import outputs, retrained
from obscov.study.stale import stale_files

ENVIRONMENT = str(study_folder() / "envs" / "conda.yaml")
EXPERIMENTS = list(plan.config.experiments)
OUTPUTS = list(outputs(plan))
RENDERED = {one.rule: one for one in OUTPUTS}


wildcard_constraints:
    experiment=r"[\w-]+",
    method=r"\w+",
    split="train|validation|test",
    shard=r"\d+-\d+",


def made_for(target, kind=None):
    chosen = (one for one in OUTPUTS if one.target == target and kind in (None, one.kind))
    return [f"{RUN}/{file}" for one in chosen for file in one.made]


TABLES, FIGURES = made_for("all", "table"), made_for("all", "figure")
PAGE = f"{RUN}/index.html"
# Files that exist for some configs only, and are removed when the config stops asking for them.
OPTIONAL_OUTPUTS = [
    pattern.format(experiment="*")
    for one in OUTPUTS
    if one.target in ("all", None)
    for pattern in one.pattern
]


@cache
def refuse_stale_results():
    """Called from the inputs of the rules, since only then is there a DAG whose jobs can be forced."""
    if workflow.is_main_process:
        workflow.dag.forcefiles.update(stale_files(workflow.rules, Path(RUN)))


def no_files(wildcards):
    refuse_stale_results()
    return []


def split_files(experiment, split="test"):
    refuse_stale_results()
    return {
        f"{split}_{kind}": f"{RUN}/data/{experiment}/{split}_{kind}.nc" for kind in ("truth", "covariances")
    }


def test_files(wildcards):
    return split_files(wildcards.experiment)


def validation_files(wildcards):
    return split_files(wildcards.experiment, "validation")


def training_files(wildcards):
    return split_files(wildcards.experiment, "train") | validation_files(wildcards)


def network_files(experiment, methods=None):
    wanted = (method for method in plan[experiment].networks if methods is None or method in methods)
    return [f"{RUN}/networks/{experiment}/{method}.keras" for method in wanted]


def tuning_files(experiment, methods=None):
    wanted = (method for method in plan[experiment].tuned if methods is None or method in methods)
    return [f"{RUN}/tuning/{experiment}/{method}.nc" for method in wanted]


def estimate_files(experiment, method, overlapping=None):
    shards = (
        [] if method in plan[experiment].controls else plan.estimate_shards(experiment, method, overlapping)
    )
    return [f"{RUN}/estimates/{experiment}/{method}/{shard}.nc" for shard in shards]


def assimilation_files(experiment, method):
    shards = plan.assimilation_shards(experiment, method) if method in plan[experiment].assimilated() else []
    return [f"{RUN}/assimilation/{experiment}/{method}/{shard}.nc" for shard in shards]


def all_estimates(experiment):
    return [file for method in plan[experiment].estimators for file in estimate_files(experiment, method)]


def all_assimilations(experiment):
    return [
        file for method in plan[experiment].assimilated() for file in assimilation_files(experiment, method)
    ]


def regime_files(wildcards):
    cases = ((name, method) for name in plan.regimes for method in plan.config.regimes.candidates)
    return [
        f"{RUN}/scores/{name}/{method}.best.nc" for name, method in cases if plan.candidates(name, method)
    ]


def regime_inputs(wildcards):
    home = plan.config.regimes.home(wildcards.experiment)
    networks = network_files(home, plan.candidates(wildcards.experiment, wildcards.method))
    return test_files(wildcards) | split_files(home, "validation") | {"networks": networks}


def training_first(wildcards):
    """The trainings are the longest jobs, and Snakemake does not pass their priority on to what they need."""
    return 1 if wildcards.split == "test" else 3


def memory(megabytes):
    """A little above the measured peak, and that much again at each retry."""
    return lambda wildcards, attempt: megabytes * attempt


def rendered_from(rule_name):
    one = RENDERED[rule_name]

    def inputs(wildcards):
        refuse_stale_results()
        files = one.inputs(wildcards.get("experiment", ""))
        files = {kind: [f"{RUN}/{file}" for file in some] for kind, some in files.items()}
        # Only this target may start hours of training. Other runs show what it has left.
        if one.optional and any(
            target.endswith("published_recipe") for target in workflow.dag_settings.targets
        ):
            files["optional"] = list(one.optional())
        return files

    return inputs


def rendered_job(rule_name):
    return lambda wildcards: RENDERED[rule_name].job(plan, wildcards.get("experiment", ""))


def rendered_files(rule_name):
    """The rule's outputs, with those marked that the HTML report shows."""
    one, name = RENDERED[rule_name], rule_name.partition("_")[2]
    categories = {
        ".png": "Figures",
        ".html": "Verdicts" if name in ("findings", "claims") else "Tables",
        ".csv": "CSV files",
    }
    files = []
    for pattern in one.pattern:
        file = f"{RUN}/{pattern}"
        if category := categories.get(Path(file).suffix):
            file = report(file, f"../report/{one.rule}.rst", category, labels={"name": Path(file).stem})
        files.append(file)
    return files


def job_name(rule_name):
    return rule_name if RENDERED[rule_name].experiments is None else f"{rule_name}/{{experiment}}"


def rendered_log(rule_name):
    return f"{RUN}/logs/{job_name(rule_name)}.log"


def rendered_benchmark(rule_name):
    return f"{RUN}/benchmarks/{job_name(rule_name)}.tsv"
