"""Names as a reader should see them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from muq.study.config import spec


@dataclass(frozen=True)
class Labeller:
    given: spec.Labels = field(default_factory=spec.Labels)

    def factor(self, name: str) -> str:
        return self.given.factors.get(name, name)

    def method(self, name: str) -> str:
        return self.given.methods.get(name, name)

    def term(self, name: str) -> str:
        return self.given.terms.get(name, name)

    def level(self, factor: str, level: Any) -> str:
        if isinstance(level, list):
            return " or ".join(self.level(factor, one) for one in level)
        known = self.given.levels.get(factor, {})
        if isinstance(known, dict):
            return known.get(spec.level_key(level), str(level))
        return f"{100 * level:.10g} %"

    def describe(self, factors: Mapping[str, Any]) -> str:
        """A factor with an empty label shows its level alone."""
        return ", ".join(
            " = ".join(
                filter(None, [self.factor(name) if name != "term" else "", self.value(name, level)])
            )
            for name, level in factors.items()
        )

    def value(self, column: str, value: Any) -> str:
        """A cell of a table's column: a method, a term or a factor's level."""
        if column in ("method", "term"):
            return getattr(self, column)(value)
        return self.level(column, value)
