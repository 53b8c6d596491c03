"""Order a result's warnings by how much they could change its conclusions."""

from collections.abc import Iterable

from muq.analysis.remedies import UNCONVERGED
from muq.exceptions import CodedWarning
from muq.inference.checks.misfits import CODES

# All others come before these: they say that the table was misread, or cannot answer.
_RANKS = (
    UNCONVERGED,
    ("clustered-rows",),
    ("binary-response", "count-response", *CODES),
    ("normal-imputation-doubtful", "deletion-disagrees"),
    ("depends-on-origin", "heredity-incomplete"),
    ("rough-bayes-factors", "column-left-out", "unused-option"),
)
_RANK_OF = {code: rank for rank, codes in enumerate(_RANKS) for code in codes}


def ranked(
    found: Iterable[CodedWarning], *, named_models: bool
) -> tuple[list[CodedWarning], list[str]]:
    """The warnings, and the texts that are only notes. Among named models, Bayes factors count."""
    slight = {"lone-level"} if named_models else {"lone-level", "rough-bayes-factors"}
    found = sorted(found, key=lambda one: _RANK_OF.get(one.code, -1))
    notes = [str(one) for one in found if one.code in slight]
    return [one for one in found if one.code not in slight], notes
