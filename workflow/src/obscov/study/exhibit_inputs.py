"""What the function of a table or figure may take, by the name of its argument."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from obscov.study.plan import Plan

Value = TypeVar("Value")
Input = Callable[
    [Plan, list[str]], Value
]  # the list names the experiments that the exhibit is about, or its sweep


def _each(rule: str, *wildcards: str) -> Input[list[Path]]:
    return lambda plan, about: [plan.file(rule, name, *wildcards) for name in about]


def _single(rule: str, output: int = 0) -> Input[list[Path]]:
    return lambda plan, about: [plan.file(rule, output=output)]


def _note(plan: Plan, about: list[str]) -> str:
    """Says which networks were learned, and which were constructed."""
    ours = [method for name in about for method in plan[name].denoisers]
    constructed = [method for name in about for method in plan[name].constructed]
    learned = [method for name in about for method in plan[name].learned if method not in ours]

    sentences = []
    for how, methods in (
        ("Learned from random weights, by Adam alone", learned),
        ("Our own network, also learned from random weights, and no part of the paper's claims", ours),
        ("Constructed to compute sample covariances, and not learned", constructed),
    ):
        if names := list(dict.fromkeys(methods)):
            sentences.append(f"{how}: {' and '.join(filter(None, [', '.join(names[:-1]), names[-1]]))}.")
    for name in about:
        if seeds := [
            f"{key} from {count}" for key in plan[name].networks if (count := len(plan[name].runs(key))) > 1
        ]:
            sentences.append(
                f"Trained from several seeds in {name}, whose spread is in the intervals: {', '.join(seeds)}."
            )
    if learned and all(len(plan[name].runs(key)) == 1 for name in about for key in plan[name].learned):
        sentences.append(
            "Each network was trained once, so the intervals leave out the luck of its training."
        )
    return " ".join(sentences)


# It gets these as lists of Datasets. So it does `retrained`: what the target `published_recipe` has left, if anything.
RESULTS: dict[str, Input[list[Path]]] = {
    "truth": _each("simulate_truth", "test"),
    "estimation": _each("score_estimates"),
    "assimilation": _each("score"),
    "timing": _each("time_estimators"),
    "windows": _each("sweep_windows"),
    "scaling": _each("scale_true_r"),
    "di01": _each("explain_di01"),
    "histories": lambda plan, about: [file for name in about for file in plan.histories(name)],
    "learned": lambda plan, about: [
        file for name in about for file in plan.histories(name, plan[name].constructed)
    ],
    "tunings": lambda plan, about: [
        plan.file("tune_method", name, key) for name in about for key in plan[name].tuned
    ],
    "claims": _single("judge_claims"),
    "findings": _single("judge_claims", 1),
    "validation": _single("validate_filter"),
    "regimes": _single("score_regimes"),
    "regimes_if_any": lambda plan, about: (
        [plan.file("score_regimes")] * ("regimes" in plan.config.in_summary)
    ),
    "disturbances": _single("score_disturbances"),
    "scaling_if_any": lambda plan, about: [
        plan.file("scale_true_r", name) for name in about if plan[name].scaling
    ],
    "sweep": _each("score_sweep"),
    "ablation": lambda plan, about: [
        plan.file("score_estimates", name) for name in plan.variants("ablation")
    ],
}
OPTIONS: dict[str, Input[Any]] = {
    "published": lambda plan, about: {name: plan[name].paper for name in about if plan[name].published},
    "note": _note,
    # A consistent experiment mostly repeats another one, to check the scores.
    "plain": lambda plan, about: (
        [name for name in about if not (plan[name].consistent or plan[name].system.is_moving)] or about
    ),
    "shared": lambda plan, about: [
        (name, key, plan[name].trained_as(key)) for name in about for key in plan[name].denoisers
    ],
    "margins": lambda plan, about: plan.config.verdicts.model_dump(exclude={"resamples", "still_falling"}),
}
