"""Order a result's warnings by how much they could change its conclusions."""

from collections.abc import Iterable

from muq.analysis.remedies import UNCONVERGED
from muq.exceptions import CodedWarning
from muq.inference.checks.misfits import CODES

# Each of these is the cause of any other misfit.
UNSUITED = "binary-response", "count-response", "offset-not-logged"
# All others come before these: they say that the table was misread, or cannot answer.
_RANKS = (
    UNCONVERGED,
    ("rests-on-imputed-values",),
    ("clustered-rows",),
    (*UNSUITED, *CODES),
    ("normal-imputation-doubtful", "mostly-missing", "deletion-disagrees"),
    ("depends-on-origin", "heredity-incomplete"),
    ("lone-level", "rough-bayes-factors", "column-left-out", "unused-option"),
)
_RANK_OF = {code: rank for rank, codes in enumerate(_RANKS) for code in codes}
EXPLAINED_BY_CLUSTERS = "skip-pattern", "never-observed", "undeclared-derivation"


def _of_clusters(warning: CodedWarning, found: list[CodedWarning]) -> bool:
    """Whether it takes what a few clusters lack, or have in common, for a rule."""
    shared = [one.columns for one in found if one.code == "clustered-rows" and one.remedy]
    return warning.code in EXPLAINED_BY_CLUSTERS and any(
        name in warning.columns or warning.columns[0] in at_risk for name, *at_risk in shared
    )


def ranked(
    found: Iterable[CodedWarning], *, named_models: bool
) -> tuple[list[CodedWarning], list[str]]:
    """The warnings, and the texts that are only notes. Among named models, Bayes factors count."""
    slight = () if named_models else ("rough-bayes-factors",)
    found = sorted(found, key=lambda one: _RANK_OF.get(one.code, -1))
    found = [one for one in found if not _of_clusters(one, found)]
    notes = [str(one) for one in found if one.code in slight]
    return [one for one in found if one.code not in slight], notes
