"""A result in a sentence, for a reader who is no statistician."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

_WORDS = {0.5: "perhaps", 0.75: "probably", 0.95: "almost surely"}  # above each probability
_MOST_NAMED = 6


def _listed(names: Iterable[object]) -> str:
    *first, last = map(str, names)
    if len(first) >= _MOST_NAMED:
        return f"{', '.join(first[: _MOST_NAMED - 1])} and {len(first) + 2 - _MOST_NAMED} others"
    return f"{', '.join(first)} and {last}" if first else last


def of_inclusion(probability: pd.Series, response: str) -> str:
    ranked = probability.sort_values(ascending=False, kind="stable")
    words = pd.cut(ranked, [*_WORDS, 2], labels=list(_WORDS.values()))
    groups = [(ranked.index[words == how], how) for how in words.dropna().unique()]
    if not groups:
        return f"No candidate is more likely than not to help explain {response}."
    (first, how), *second = groups
    text = f"{_listed(first)} {how} help{'s' if len(first) == 1 else ''} to explain {response}."
    for names, how in second:
        text += f" {_listed(names)} {how} do{'es' if len(names) == 1 else ''} too."
    rest = ranked.index[ranked <= 0.5]
    return text + (f" Beside these, the odds are against {_listed(rest)}." if len(rest) else "")


def of_unreliable(names: Iterable[str]) -> str:
    """Say that the evidence for these variables comes from their imputed values."""
    return f"The evidence for {_listed(names)} is unreliable: it rests on imputed values."


def of_models(probability: pd.Series) -> str:
    (best, first), (second, chance) = list(probability.items())[:2]
    return (
        f"The model “{best}” has probability {first:.2f}, and the next, “{second}”, {chance:.2f}."
    )


def of_remedy(remedy: Mapping[str, Any] | None) -> str:
    """As keywords of the call."""
    return ", ".join(f"{key}={value!r}" for key, value in (remedy or {}).items())


def of_tipping(tips: pd.DataFrame, column: str, ends: Iterable[float]) -> str:
    if tips.empty:
        low, high = ends
        return (
            f"No conclusion changes if the missing values of {column} are off by {low:.3g} to "
            f"{high:.3g}."
        )
    term, shift, _ = tips.iloc[0]
    return (
        f"The conclusion about {term} changes if the missing values of {column} are "
        f"{abs(shift):.3g} {'higher' if shift > 0 else 'lower'} than observed ones in similar rows."
    )
