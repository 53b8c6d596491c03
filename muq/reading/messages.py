"""What the user is told beside a result."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from muq.exceptions import CodedWarning


@dataclass
class Messages:
    notes: list[str] = field(default_factory=list)  # how the input was understood
    warnings: list[CodedWarning] = field(default_factory=list)  # what could change the conclusions

    @classmethod
    def of(cls, table: Any) -> "Messages":
        """Those of its reading."""
        notes, warnings = (table.attrs.get(key, []) for key in ("notes", "warnings"))
        return cls(list(notes), list(map(CodedWarning.of, warnings)))

    def warn(self, code: str, text: str, columns: Iterable[str] = (), **remedy: Any) -> None:
        self.warnings.append(CodedWarning(code, text, columns, remedy))
