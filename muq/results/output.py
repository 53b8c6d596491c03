"""What all that the public functions return has in common: warnings, text and JSON."""

import json
from abc import ABC, abstractmethod
from typing import Any

from muq.analysis.remedies import merged
from muq.exceptions import CodedWarning
from muq.files import json_ready
from muq.report.tables import for_console

JSON_FORMAT_VERSION = 1


def warning_fields(warnings: list[CodedWarning]) -> dict[str, Any]:
    details = [{"message": str(one), **vars(one)} for one in warnings]
    return {
        "warnings": list(map(str, warnings)),
        "warning_details": details,
        "remedy": merged(warnings),
    }


class Output(ABC):
    notes: Any  # a list of texts; a field or a property
    warnings: Any  # a list of `CodedWarning`

    @property
    def remedy(self) -> dict[str, Any]:
        """The warnings' remedies together: ``options | remedy`` are the next call's options."""
        return merged(self.warnings)

    @abstractmethod
    def summary(self) -> str:
        """The text that `print` shows."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON; None stands for an undefined number."""

    def to_json(self) -> str:
        """The text that `--json` prints."""
        return json.dumps(self.to_dict(), indent=1, allow_nan=False, default=str)

    def __repr__(self) -> str:
        return for_console(self.summary())

    def _as_dict(self, fields: dict[str, Any]) -> dict[str, Any]:
        messages = {"notes": self.notes, **warning_fields(self.warnings)}
        return json_ready({"format_version": JSON_FORMAT_VERSION, **fields, **messages})
