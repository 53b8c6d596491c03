"""What figures are drawn from."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

from muq.inference.methods import ORACLE
from muq.report.study.labels import Labeller, listed
from muq.report.style import PAGE_WIDTH, colours_for, new_figure, typeset
from muq.study.config.grid import present
from muq.study.config.output_files import FigureFile
from muq.study.config.scenario import Scenario
from muq.study.generating.dataset import Dataset
from muq.study.generating.generators import generate
from muq.study.summaries.summary import Summary

Selector = dict[str, Any]
MARKERS = "osD^vP<>X"


@dataclass(frozen=True, eq=False)
class FigureData:
    summary: Summary
    scenarios: list[Scenario]
    labels: Labeller = field(default_factory=Labeller)
    printed: list[dict[str, Any]] = field(default_factory=list)  # beside ours

    def levels(self, spec: FigureFile, *factors: str | None) -> list[Selector]:
        """A selector for each panel along an axis."""
        grid = spec.levels | {name: [level] for name, level in spec.fixed.items()}
        return present((one.factors for one in self.scenarios), grid, filter(None, factors))

    def scenario(self, *selectors: Selector) -> int | None:
        """A list of scenarios may lack a combination of levels."""
        return next(iter(self.summary.first.scenarios(*selectors)), None)

    def along(self, spec: FigureFile, *factors: str | None) -> dict[int, Selector]:
        """The scenarios of a figure that shows only these factors."""
        find = self.summary.first.scenarios
        return {find(spec.fixed, one)[0]: one for one in self.levels(spec, *factors)}

    def example(self, spec: FigureFile) -> tuple[Scenario, Dataset]:
        """The complete table of the first replicate of the first scenario that fits."""
        about = self.summary.about
        scenario = self.scenarios[self.summary.first.scenarios(spec.levels)[0]]
        return scenario, generate(
            about.seed, about.experiment, scenario.generation, scenario.example
        )[0]

    def colours(self, spec: FigureFile, *, oracle: bool = True) -> dict[str, str]:
        """Of its methods; without the oracle if so asked, unless that is the only one."""
        every = colours_for(self.summary.about.methods)
        shown = [name for name in spec.methods if oracle or name != ORACLE] or spec.methods
        return {name: every[name] for name in shown}

    def left_out(self, spec: FigureFile, methods: Iterable[str]) -> str:
        """Return a sentence that counts the failures in a figure of `summary.first`, or ""."""
        block = self.summary.first
        failed = block.failed[:, block.scenarios(spec.levels, spec.fixed)].sum(axis=(0, 1))
        counts = [
            f"{failed[block.method(method)]:,} for {self.labels.method(method)}"
            for method in methods
            if failed[block.method(method)]
        ]
        return f" Datasets that were not analysed are left out: {listed(counts)}." if counts else ""

    def name(self, method: str, length: int = 32) -> str:
        return typeset(self.labels.method(method), length)

    def title(self, factors: Selector) -> str:
        return typeset(self.labels.describe(factors), 90)

    def legend(
        self, figure: Figure, spec: FigureFile, handles: dict[str, Any], **marks: Any
    ) -> None:
        """`handles` are by method, and `marks` by what they mean."""
        named = zip([*map(self.name, handles), *marks], (handles | marks).values(), strict=True)
        legend(figure, list(named), self.title(spec.fixed))


def legend(figure: Figure, entries: list[tuple[str, Any]], title: str = "") -> None:
    """Above the panels, in rows of equal length."""
    names, handles = [name for name, _ in entries], [handle for _, handle in entries]
    longest = max((len(re.sub(r"\\[a-zA-Z]+|[${}_^]", "", name)) for name in names), default=0)
    fitting = max(int(figure.get_figwidth() / (0.6 + 0.065 * longest)), 1)
    columns = -(-len(names) // max(-(-len(names) // fitting), 1))
    figure.legend(handles, names, title=title, loc="outside upper center", ncols=max(columns, 1))


def canvas(spec: FigureFile, height: float, width: float = PAGE_WIDTH) -> Figure:
    """Of this size, unless the config gives one."""
    return new_figure(*(spec.figure.size[::-1] if spec.figure.size else (height, width)))
