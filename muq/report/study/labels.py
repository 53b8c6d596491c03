"""Names as a reader should see them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from muq.inference.methods import METHODS
from muq.report.mathematics import marked
from muq.study.config.outline import Labels, level_key
from muq.study.summaries.measures import measure

_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def listed(words: Iterable[object], last: str = "and") -> str:
    """The distinct ones, as in a sentence."""
    *first, final = list(dict.fromkeys(map(str, words))) or [""]
    return f"{', '.join(first)} {last} {final}" if first else final


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def per_cent(share: float) -> str:
    return f"{100 * share:.10g}\N{NO-BREAK SPACE}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass(frozen=True)
class Labeller:
    """Only a label can hold mathematics; a name is always text."""

    given: Labels = field(default_factory=Labels)

    def factor(self, name: str) -> str:
        return marked(self.given.factors.get(name, name))

    def method(self, name: str) -> str:
        plain = name if name in METHODS else name.replace("_", " ")
        return marked(self.given.methods.get(name, plain))

    def term(self, name: str) -> str:
        if name in self.given.terms:
            return marked(self.given.terms[name])
        return re.sub(
            r"I\((\w+) ?(?:\*\*|\^) ?(\d+)\)", lambda m: m[1] + m[2].translate(_RAISED), name
        )

    def measure(self, name: str) -> str:
        own = self.given.measures
        return marked(own[name]) if name in own else measure(name).label

    def level(self, factor: str, level: Any) -> str:
        if isinstance(level, list):
            return listed((self.level(factor, one) for one in level), "or")
        known = self.given.levels.get(factor, {})
        if not isinstance(known, dict):
            return per_cent(level)
        return marked(known[level_key(level)]) if level_key(level) in known else str(level)

    def describe(self, factors: Mapping[str, Any]) -> str:
        """A factor with an empty label shows its level alone."""
        return ", ".join(
            " = ".join(filter(None, [self._heading(name), self.value(name, level)]))
            for name, level in factors.items()
        )

    def _heading(self, name: str) -> str:
        return "" if name in ("term", "method") else self.factor(name)

    def value(self, column: str, value: Any) -> str:
        """A cell of a table's column: a method, a term or a factor's level."""
        if column in ("method", "term"):
            return getattr(self, column)(value)
        return self.level(column, value)
