"""Read a column of text as numbers, where that loses nothing."""

import re
from collections.abc import Sequence

from muq.exceptions import MuqError
from muq.reading.cells import NUMBER, is_number
from muq.reading.messages import Messages

_SIGN = "[%$€£¥]"
_WITH_UNIT = re.compile(rf"([-+]?) ?({_SIGN}?) ?([^%$€£¥]*?) ?({_SIGN}?)")
_OWED = re.compile(r"^(?:([$€£¥]?[\d.,' ]*\d ?[%$€£¥]?) ?-|\(([\d.,' ]*\d)\))$")
_LIST = re.compile(r"\d\d?(,\d\d?)*")
_PLAIN = {
    mark: str.maketrans({mark: ".", other: None, " ": None, "'": None, "’": None})
    for mark, other in (".,", ",.")
}


def to_number(text: str, mark: str | None = None) -> float:
    """By default with a decimal point, if that can read it."""
    return float(text.translate(_PLAIN[mark or ("." if is_number(text, ".") else ",")]))


def _with_leading_minus(labels: Sequence[str]) -> list[str]:
    """212.71- and (212.71), as accounts have them. A few marks such as 2- are grades."""
    if not any(label.endswith(("-", ")")) for label in labels):
        return list(labels)
    signed = [_OWED.sub(r"-\1\2", label).strip() for label in labels]
    amounts = len(labels) > 16 or any(re.search(r"\d[.,]\d", label) for label in labels)
    return signed if amounts else list(labels)


def _without_unit(labels: Sequence[str]) -> tuple[list[str], str]:
    """−$1.60, $−1.60, ($1.60) and 12 % as plain numbers, if all have the same sign of a unit."""
    bare, units = [], set()
    for label in labels:
        owed = label[0] == "(" and label[-1] == ")"
        parts = _WITH_UNIT.fullmatch(label[1:-1] if owed else label)
        if not parts or not (parts[2] or parts[4]):
            return list(labels), ""
        bare.append(("-" if owed else "") + parts[1] + parts[3])
        units.add(parts[2] + parts[4])
    return (bare, units.pop()) if len(units) == 1 else (list(labels), "")


class Numerals:
    """A column's distinct labels, and which decimal marks can read them all."""

    def __init__(self, labels: Sequence[str], decimal: str | None) -> None:
        self.labels, self.unit = _without_unit(_with_leading_minus(labels))
        self.owed = next((v for v in labels if v[-1:] in "-)" and _OWED.match(v)), None)
        self.marks = [
            mark
            for mark, number in NUMBER.items()
            if decimal in (None, mark) and all(map(number.fullmatch, self.labels))
        ]

    @property
    def code(self) -> str | None:
        """A label whose leading zero or last digits a number would lose."""
        digits = bool(self.marks) and not self.unit and all(map(str.isdigit, self.labels))
        lossy = (v for v in self.labels if (v[0] == "0" and len(v) > 1) or float(v) > 2**53)
        return next(lossy, None) if digits else None

    @property
    def listing(self) -> str | None:
        """A label such as 1,2 in a column that could all be lists of chosen answers."""
        if "." in self.marks or not all(map(_LIST.fullmatch, self.labels)):
            return None
        lists = [list(map(int, label.split(","))) for label in self.labels if "," in label]
        rising = all(one == sorted(set(one)) and 0 < one[0] <= one[-1] <= 20 for one in lists)
        return ",".join(map(str, lists[0])) if lists and rising else None

    def values(self, mark: str) -> list[float]:
        return [to_number(label, mark) for label in self.labels]

    def mark(
        self, name: str, evidence: set[str], separator: str | None, messages: Messages
    ) -> str | None:
        """Settle the decimal mark, also where either could read the column, as with 1,234."""
        if len(self.marks) < 2:
            return self.marks[0] if self.marks else None
        example = next((label for label in self.labels if "." in label or "," in label), None)
        if example is None:
            return "."
        if len(evidence) == 1:
            (mark,) = evidence
        elif "." in example:
            mark = "."
        elif separator == ";":
            mark = ","
        else:
            raise MuqError(
                f"In column '{name}', '{example}' could hold a decimal comma or a thousands "
                "separator. Name the decimal mark with --decimal."
            )
        if mark not in example or (len(evidence) != 1 and separator == ";"):
            messages.warn(
                "ambiguous-number",
                f"In column '{name}', '{example}' was read as {example.translate(_PLAIN[mark])}. "
                "If that is wrong, name the decimal mark with --decimal.",
                [name],
            )
        return mark
