"""A table or figure is a function in obscov/study/exhibits/<rule>.py, under the decorator `exhibit`.

Its rule, its place on the page and its caption in the report follow from that. The function's arguments say what it
depends on: each is named in `exhibit_inputs`, or in its own `options`.
"""

import pkgutil
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from obscov.study.experiment import Experiment
    from obscov.study.plan import Plan


@dataclass
class Exhibit:
    function: Callable[..., Any]  # returns a Figure, or a Table for each name
    names: str  # of its files. With {experiment} or {sweep} in them, each of those gets its own
    caption: str  # {} stands for its name
    titles: Sequence[str] = ()  # on the page, one for each name; without, it is not shown there
    place: int = 0  # its order on the page
    section: str = "Beyond the paper"
    in_paper: Mapping[str, str] = field(
        default_factory=dict
    )  # its number, for each of the paper's experiments
    formats: str = ""  # for the names without a suffix; by default, all
    of: Callable[["Experiment"], object] = (
        bool  # whether it is about an experiment. About none, it is not made
    )
    needs: str = "run"  # a key of the config without which it is not made either
    target: str = "all"
    options: dict[str, Callable[["Plan", list[str]], Any]] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        return self.function.__module__.rpartition(".")[2].partition("_")[0]

    @property
    def wildcard(self) -> str:
        return "".join(re.findall(r"\{(\w+)\}", self.names)[:1])

    def about(self, plan: "Plan", case: str = "") -> list[str]:
        return (
            [case]
            if case
            else [name for name, experiment in plan.config.experiments.items() if self.of(experiment)]
        )

    def cases(self, plan: "Plan") -> list[str]:
        """The values of its wildcard; without one, an empty text if it is made at all."""
        about = self.about(plan) if getattr(plan.config, self.needs) or self.target != "all" else []
        if self.wildcard == "sweep":
            return plan.config.swept
        return about if self.wildcard else [""] * bool(about)

    def files(self, case: str) -> list[Path]:
        formats = (self.formats or {"figure": "png pdf", "table": "csv md tex html"}[self.kind]).split()
        names = self.names.format_map({self.wildcard: case}).split()
        spelled = ([name] if "." in name else [f"{name}.{suffix}" for suffix in formats] for name in names)
        return [Path(f"{self.kind}s", file) for files in spelled for file in files]


def exhibit(names: str, caption: str, *titles: str, **more: Any) -> Callable[[Callable[..., Any]], Exhibit]:
    return partial(Exhibit, names=names, caption=caption, titles=titles, **more)


@cache
def exhibits() -> dict[str, Exhibit]:
    """By rule."""
    rules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent / "exhibits")])]
    modules = {rule: vars(import_module(f"obscov.study.exhibits.{rule}")) for rule in rules}
    return {
        rule: value
        for rule, names in modules.items()
        for value in names.values()
        if isinstance(value, Exhibit)
    }


def made_for(plan: "Plan", target: str, kind: str = "") -> list[Path]:
    targets = [target, *plan.config.in_summary] if target == "all" else [target]
    chosen = (one for one in exhibits().values() if one.target in targets and kind in ("", one.kind))
    return [file for exhibit in chosen for case in exhibit.cases(plan) for file in exhibit.files(case)]
