"""Find cells that are probably not what they seem."""

import re

import numpy as np

from muq.exceptions import CodedWarning, listing, option
from muq.inference.numerics.arrays import Array
from muq.reading.columns import Column, number_label
from muq.reading.limits import MOST_LEVELS

_MISSING_CODES = (-99999, -9999, -999, -99, -9, 99, 999, 9999, 99999)
_SCALE_CODES = frozenset({*range(-9, 0), 7, 8, 9, 66, 77, 88, 96, 97, 98, 99})
_MISSING_LABELS = (
    *("-", "--", "?", "missing", "n.a.", "-999", "-99"),
    *("refused", "don't know", "no answer", "not answered"),
)
_GROUP_NAME = re.compile(
    r"(?i)(.*[ _.-])?(school|site|cent(re|er)|clinic|hospital|region|district|county|state|country|"
    r"village|cluster|batch|plot|block|group|ward|zip|postcode|race|ethnicity)"
    r"([ _.-]?(no|nr|num|number|code))?"
)


def suspicious_values(column: Column) -> list[CodedWarning]:
    """Warnings of codes for missing values, gross outliers and near-duplicate levels."""
    if column.labels is not None:
        return _labels(column, column.labels)
    return missing_codes(column) or _outliers(column)


def _outliers(column: Column) -> list[CodedWarning]:
    """A few values that are far from the middle, and several times as far as any other."""
    seen = np.flatnonzero(np.isfinite(column.values))
    values = column.values[seen]
    ranked = np.sort(values)
    if np.count_nonzero(np.diff(ranked)) < 7:
        return []
    distance = np.abs(values - (ranked[len(values) // 2] + ranked[(len(values) - 1) // 2]) / 2)
    order = np.argsort(-distance, kind="stable")
    off_centre = np.count_nonzero(distance)
    usual = distance[order[off_centre - 1 - 3 * (off_centre - 1) // 4]]  # their upper quartile
    far = distance[order[: max(3, len(values) // 200) + 1]]
    apart = np.flatnonzero((far[:-1] > 4 * far[1:]) & (far[:-1] > 10 * usual))
    if not len(apart):
        return []
    count = apart[-1] + 1
    rest = np.delete(values, order[:count])
    cells = ", ".join(f"{values[i]:g} on {column.where(seen[i])}" for i in order[: min(count, 5)])
    cells += f" and {count - 5} more such cells" if count > 5 else ""
    text = (
        f"Column '{column.name}' has {cells}, while its other values lie between {rest.min():.4g} "
        f"and {rest.max():.4g}. Such a cell can decide the result: correct it if it is a mistake, "
        "or declare it missing with --na."
    )
    return [CodedWarning("outlier", text, [column.name])]


def _labels(column: Column, levels: tuple[str, ...]) -> list[CodedWarning]:
    name, found = column.name, []
    counts = np.bincount(column.values[~column.missing].astype(int), minlength=len(levels))
    if lone := [level for level, count in zip(levels, counts, strict=True) if count == 1]:
        text = f"In column '{name}', only one row has the level {listing(lone)}."
        found.append(CodedWarning("lone-level", f"{text} Correct it if it is a typo.", [name]))
    folded = [level.casefold() for level in levels]
    if twins := [level for level in levels if folded.count(level.casefold()) > 1]:
        text = f"Column '{name}' has the separate levels '{twins[0]}' and '{twins[1]}'."
        found.append(
            CodedWarning("similar-levels", f"{text} If they are one, spell them alike.", [name])
        )
    for level in (level for level in levels if level.lower() in _MISSING_LABELS):
        flag = option("--na", f"{name}={level}")
        text = f"Column '{name}' has a level '{level}'. If it means missing, pass {flag}."
        found.append(CodedWarning("missing-code", text, [name], {"na": {name: [level]}}))
    return found


def _code_warning(name: str, code: float, count: int) -> CodedWarning:
    label = number_label(code)
    text = (
        f"Column '{name}' has {count} cell(s) equal to {label}, apart from its other values, which "
        f"were used as numbers. If that means missing, pass {option('--na', f'{name}={label}')} "
        f"(in Python, na={{{name!r}: [{label}]}})."
    )
    # Any other value that stands apart is more often real, so no remedy removes it.
    usual = code in (0, *_SCALE_CODES) or re.fullmatch(r"-?(9{2,}[0-8]?|8{3,}|7{3,})(\.9+)?", label)
    remedy = {"na": {name: [code if code % 1 else int(code)]}} if usual else None
    return CodedWarning("missing-code", text, [name], remedy)


def _detached(values: Array) -> list[float]:
    """Values at either end that stand apart from a rating scale, or pile up away from the rest."""
    distinct, counts = np.unique(values, return_counts=True)
    found: list[float] = []
    if len(distinct) > 14 and max(counts[0], counts[-1]) < 3:  # neither a scale nor a pile
        return found
    for sign in (1, -1):
        marks, cells = sign * distinct[::sign], counts[::sign]
        for size in (s for s in (1, 2, 3) if len(marks) > s + 1):
            rest, gap = marks[:-size], marks[-size] - marks[-size - 1]
            odd = list(sign * marks[-size:])
            # A scale has no gaps and does not tail off, as a count does.
            on_scale = len(rest) <= 11 and (np.diff(rest) == 1).all() and not (marks % 1).any()
            on_scale = on_scale and cells[-size - 1] >= max(2, 0.02 * len(values))
            coded = all(code in _SCALE_CODES for code in odd) and len(rest) > 2
            minority = cells[-size:].sum() < len(values) / 2
            if on_scale and minority and gap >= (2 if coded else max(np.ptp(rest), 3)):
                found += odd
                break
            others = values[~np.isin(values, odd)]
            repeated = size == 1 and cells[-1] >= 3 and minority and len(rest) >= 10
            if repeated and gap > 2 * others.std():
                found += odd
                break
    return found


def missing_codes(column: Column) -> list[CodedWarning]:
    values = column.values[np.isfinite(column.values)]
    coded = (values[:, None] == _MISSING_CODES).any(axis=1)
    rest, found = values[~coded], set(_detached(values))
    for code in set(values[coded]) if len(rest) else ():
        count = int((values == code).sum())
        gap = max(rest.min() - code, code - rest.max())
        pile = (
            code <= -999 and count > 1 and (gap > 0 or count > 3 * len(rest) / len(np.unique(rest)))
        )
        if pile or gap > (2 if count > 1 else 6) * rest.std() > 0:
            found.add(code)
    return [_code_warning(column.name, float(c), (values == c).sum()) for c in sorted(found)]


def doubtful_kind(column: Column) -> list[CodedWarning]:
    """A warning if a covariate's numbers look like names or dates, and nobody said otherwise."""
    values = column.values[np.isfinite(column.values)]
    if column.labels is not None or column.declared or len(values) < 10 or (values % 1).any():
        return []
    distinct, name = np.unique(values), column.name
    numeric = f"If it is a quantity, {option('--numeric', name)} says so."
    if len(distinct) > 5 and 30_000 < distinct[0] < distinct[-1] < min(50_000, distinct[0] + 4000):
        what = "a spreadsheet's day numbers"
    elif len(distinct) == len(values) and distinct[-1] - distinct[0] < 1.1 * len(values):
        what = "a running number"
    elif len(distinct) > 2 and 2 * len(distinct) <= len(values) and _GROUP_NAME.fullmatch(name):
        text = (
            f"Column '{name}' was used as a quantity, though its name suggests numbered groups. "
            f"If so, pass {option('--categorical', name)}. {numeric}"
        )
        remedy = {"categorical": [name]} if len(distinct) <= MOST_LEVELS else None
        return [CodedWarning("numbered-groups", text, [name], remedy)]
    else:
        return []
    text = (
        f"Column '{name}' looks like {what}, and was used as a quantity. To leave it out, pass "
        f"{option('--exclude', name)}. {numeric}"
    )
    return [CodedWarning("not-a-quantity", text, [name], {"exclude": [name]})]
