"""Every table and figure: what renders it, from which results, and whether this config has it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from obscov.study.experiment import published_numbers
from obscov.study.params.render import Render
from obscov.study.plan import Plan, Slice

TEXT = ("md", "tex", "html")
IMAGE = ("png", "pdf")
RIVAL = "d05"  # the method that learning curves and costs are set against
RENDERERS = {"table": ("obscov.tables", "table:write"), "figure": ("obscov.plots", "style:write")}


@dataclass(frozen=True)
class Output:
    """One rule. Its function takes the Datasets of each of `inputs` in order, then `options`."""

    rule: str
    function: str
    files: list[str]
    inputs: Callable[[str], dict[str, list[str]]]
    options: Callable[[str], dict[str, Any]] = field(default=lambda experiment: {})
    experiments: list[str] | None = None  # for a rule with an {experiment} wildcard
    target: str | None = "all"  # None if this config has nothing to show in it
    # The results of an optional target, with their settings. Those that exist and have them follow `inputs`.
    optional: Callable[[], dict[str, Slice]] | None = None

    @property
    def kind(self) -> str:
        return self.rule.partition("_")[0]

    @property
    def pattern(self) -> list[str]:
        prefix = "" if self.experiments is None else "{experiment}_"
        return [f"{self.kind}s/{prefix}{file}" for file in self.files]

    @property
    def made(self) -> list[str]:
        names = [""] if self.experiments is None else self.experiments
        return [pattern.format(experiment=name) for name in names for pattern in self.pattern]

    def job(self, plan: Plan, experiment: str) -> Slice:
        package, writer = RENDERERS[self.kind]
        params = Render(
            seed=plan.config.seed,
            function=f"{package}.{self.function}",
            writer=f"{package}.{writer}",
            inputs=list(self.inputs(experiment)),
            options=self.options(experiment),
            optional=self.optional() if self.optional else None,
        )
        return plan.job(
            "render", params, *(name.partition(":")[0] for name in (params.function, params.writer))
        )


def _files(stems: str, *suffixes: str) -> list[str]:
    return [f"{stem}.{suffix}" for stem in stems.split() for suffix in suffixes]


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def network_note(plan: Plan, experiments: list[str]) -> str:
    """Says which networks were learned, and which were constructed."""
    made: dict[bool, list[str]] = {False: [], True: []}
    for name in experiments:
        for method in plan[name].networks:
            made[method in plan[name].constructed].append(method)
    learned, wired = (list(dict.fromkeys(names)) for names in made.values())
    sentences = []
    if learned:
        sentences.append(f"Learned from random weights, by Adam alone: {_listed(learned)}.")
    if wired:
        sentences.append(f"Constructed to compute sample covariances, and not learned: {_listed(wired)}.")
    return " ".join(sentences)


def retrained(plan: Plan) -> dict[str, Slice]:
    """The histories that the target `published_recipe` makes, and the settings that they then hold."""
    variants = plan.published_recipe if plan.config.published_recipe else {}
    return {
        f"results/{plan.config.run}/networks/{name}/{method}.nc": {
            key: value
            for key, value in plan.train_lstm(name, method).items()
            if key not in ("code", "degrees_of_freedom")
        }
        for name, experiment in variants.items()
        for method in experiment.networks
    }


def outputs(plan: Plan) -> Iterator[Output]:
    config, every = plan.config, list(plan.config.experiments)
    paper = {name: published_numbers()[key] for name in every if (key := plan[name].published)}

    def scores(*kinds: str) -> Callable[[str], dict[str, list[str]]]:
        """These scores of the wildcard's experiment, or of all."""
        return lambda name: {
            kind: [f"scores/{e}/{kind}.nc" for e in ([name] if name else every)] for kind in kinds
        }

    def single(path: str) -> Callable[[str], dict[str, list[str]]]:
        return lambda name: {"results": [path.format(name)]}

    def trained(name: str) -> list[tuple[str, str]]:
        return [(e, method) for e in ([name] if name else every) for method in plan[e].networks]

    def histories(name: str) -> dict[str, list[str]]:
        return {"histories": [f"networks/{e}/{method}.nc" for e, method in trained(name)]}

    def networks(name: str) -> dict[str, Any]:
        return {"networks": [method for _, method in trained(name)]}

    def published(name: str) -> dict[str, Any]:
        return {"published": {e: numbers for e, numbers in paper.items() if name in ("", e)}}

    def note(name: str) -> dict[str, Any]:
        return {"note": network_note(plan, [name] if name else every)}

    def judged(name: str) -> dict[str, Any]:
        margins = config.verdicts.model_dump(
            include={"assimilation_margin", "estimation_margin", "time_ratio"}
        )
        return published(name) | note(name) | {"margins": margins}

    def each(kind: str, names: list[str]) -> Callable[[str], dict[str, list[str]]]:
        return lambda name: {kind: [f"scores/{e}/{kind}.nc" for e in names]}

    learned = [(e, method) for e, method in trained("") if method not in plan[e].constructed]
    lessons = {"histories": [f"networks/{e}/{method}.nc" for e, method in learned]}
    levels = {e: [m for m in (RIVAL, *plan[e].constructed) if m in plan[e].estimators] for e, _ in learned}
    tunings = {"tunings": [f"tuning/{e}/{method}.nc" for e in every for method in plan[e].tuned]}
    scaled = [name for name in every if plan[name].scaling]
    explained = [name for name in every if plan[name].shown_di01]
    if_learned, if_scaled = ("all" if some else None for some in (learned, scaled))
    if_trained = "all" if trained("") else None
    with_networks = [name for name in every if plan[name].networks]
    with_matrices = [name for name in every if plan[name].shown_matrices]
    with_maps = [name for name in every if plan[name].system.maps]

    yield Output(
        "table_assimilation",
        "assimilation:tidy",
        _files("assimilation differences", "csv"),
        scores("assimilation"),
        published,
    )
    yield Output(
        "table_experiment",
        "assimilation:experiment",
        _files("assimilation scores", *TEXT),
        scores("assimilation", "timing"),
        lambda e: published(e) | note(e),
        every,
    )
    yield Output(
        "table_reliability",
        "assimilation:reliability",
        _files("reliability", "csv", *TEXT),
        scores("estimation", "assimilation"),
    )
    yield Output(
        "table_timing", "assimilation:timings", _files("timing", "csv", "html"), scores("timing"), published
    )
    yield Output(
        "table_estimation",
        "estimation:errors",
        _files("estimation", "csv", *TEXT),
        scores("estimation"),
        note,
    )
    yield Output(
        "table_layers",
        "estimation:layers",
        _files("layers", *TEXT),
        histories,
        lambda e: networks(e) | published(e),
        with_networks,
    )
    yield Output(
        "table_training",
        "estimation:training",
        _files("training", "csv", *TEXT),
        histories,
        networks,
        target=if_trained,
    )
    yield Output(
        "table_claims",
        "claims:verdicts",
        _files("claims", "csv", *TEXT),
        single("scores/claims.nc"),
        judged,
    )
    yield Output(
        "table_findings",
        "claims:findings",
        _files("findings", "csv", *TEXT),
        single("scores/findings.nc"),
        judged,
    )
    yield Output(
        "table_learning",
        "learning:curves",
        _files("learning", "csv"),
        lambda name: lessons,
        target=if_learned,
        optional=lambda: retrained(plan),
    )
    yield Output(
        "table_tuning",
        "learning:tuning",
        _files("tuning", "csv", *TEXT),
        lambda name: tunings,
        target="all" if tunings["tunings"] else None,
    )
    yield Output(
        "table_cost",
        "learning:costs",
        _files("cost", "csv", *TEXT),
        lambda name: scores("timing")(name) | histories(name) | tunings,
        lambda name: {"rival": RIVAL},
    )
    yield Output(
        "table_scaling",
        "scaling:scores",
        _files("scaling", "csv", *TEXT),
        each("scaling", scaled),
        target=if_scaled,
    )
    yield Output(
        "table_validation",
        "side_studies:validation",
        _files("validation", "csv", "html"),
        single("scores/validation.nc"),
        target="all" if config.validation else None,
    )

    yield Output(
        "figure_parameters",
        "parameters:draw",
        _files("parameters", *IMAGE),
        scores("estimation"),
        lambda e: {"methods": plan[e].shown_scatter},
        every,
    )
    yield Output(
        "figure_matrices",
        "matrices:draw",
        _files("matrices", *IMAGE),
        scores("estimation"),
        lambda e: {"methods": plan[e].shown_matrices},
        with_matrices,
    )
    yield Output(
        "figure_error_curves",
        "error_curves:draw",
        _files("error_curves", *IMAGE),
        scores("assimilation"),
        experiments=[name for name in every if plan[name].shown.error_curves],
    )
    for name in ("fields", "observation_map"):
        yield Output(
            f"figure_{name}",
            f"maps:{name}",
            _files(name, *IMAGE),
            single("data/{}/test_truth.nc"),
            experiments=with_maps,
        )
    yield Output(
        "figure_training", "training:draw", _files("training", *IMAGE), histories, networks, target=if_trained
    )
    yield Output(
        "figure_differences", "differences:draw", _files("differences", *IMAGE), scores("assimilation")
    )
    yield Output(
        "figure_learning",
        "learning:draw",
        _files("learning", *IMAGE),
        lambda name: lessons | scores("estimation")(name),
        lambda name: {"rivals": levels},
        target=if_learned,
        optional=lambda: retrained(plan),
    )
    yield Output(
        "figure_scaling", "scaling:draw", _files("scaling", *IMAGE), each("scaling", scaled), target=if_scaled
    )
    yield Output(
        "figure_di01",
        "di01:draw",
        _files("di01", *IMAGE),
        each("di01", explained),
        target="all" if explained else None,
    )
    yield Output("figure_windows", "windows:draw", _files("windows", *IMAGE), scores("windows", "estimation"))

    def ablated(name: str) -> dict[str, list[str]]:
        return {"estimation": [f"scores/{variant}/estimation.nc" for variant in plan.ablation]}

    regimes = single("scores/regimes.nc")
    yield Output(
        "table_ablation",
        "side_studies:ablation",
        _files("ablation", "csv", *TEXT),
        ablated,
        target="ablation",
    )
    yield Output(
        "table_regimes",
        "side_studies:regimes",
        [*_files("regimes", "csv", *TEXT), "regimes_chosen.csv"],
        regimes,
        target="regimes",
    )
    yield Output("figure_regimes", "regimes:draw", _files("regimes", *IMAGE), regimes, target="regimes")
