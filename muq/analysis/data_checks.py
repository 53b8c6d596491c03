"""Run the checks of prepared data that need no sampling. `prepare` calls `data_warnings` last.

The checks concern the response (stacked imputations, events, the offset), the causes of missing
values, and terms that the data cannot inform. Most have a module of their own.
"""

import numpy as np

from muq.analysis.derivations import undeclared_derivations
from muq.analysis.events import event_warnings
from muq.analysis.given_imputations import stack_warnings
from muq.analysis.offsets import offset_warnings
from muq.analysis.outcome_records import outcome_record_warnings
from muq.analysis.problem import Problem
from muq.analysis.skip_patterns import skip_pattern_warnings
from muq.design.roles import other_columns
from muq.design.terms import sources_of
from muq.exceptions import CodedWarning
from muq.formatting import counted, listing
from muq.inference.checks.missingness import Extrapolation, extrapolations
from muq.inference.numerics.arrays import varies
from muq.reading.columns import Column
from muq.reading.declarations import as_name_list
from muq.reading.missing_codes import suspected_codes
from muq.reading.shared_advice import Advice, advised


def _extrapolation_warning(finding: Extrapolation) -> CodedWarning:
    """Warn that a column is rarely observed, or never in some region of another column."""
    name = finding.name
    remedy = {"exclude": [name]}
    if finding.region is None:
        fact = f"Column '{name}' is observed in only {counted(finding.n_observed, 'row')}."
        text = advised(fact, Advice.RARELY_OBSERVED)
        return CodedWarning("rarely-observed", text, [name], remedy)
    fact = (
        f"Column '{name}' is never observed where {finding.region.condition}, which accounts for "
        f"{finding.region.n_missing:,} of its {finding.n_missing:,} missing values."
    )
    return CodedWarning("never-observed", advised(fact, Advice.NEVER_OBSERVED), [name], remedy)


def _without_likely_codes(column: Column) -> Column:
    """Return the column with its likely codes missing. A far code could fake a linear relation."""
    if column.labels is not None:
        return column
    codes = suspected_codes(column.values[np.isfinite(column.values)])
    likely = [code.value for code in codes if code.likely]
    return column.with_rows_missing(np.isin(column.values, likely))


def _missingness_warnings(problem: Problem, explained: set[str]) -> list[CodedWarning]:
    """Say where a column's missing values have a cause, such as a formula or a skipped question.

    A column gets one explanation, and those that are `explained` already get none.
    """
    if not problem.imputation_choice.muq_imputes:
        return []
    columns = problem.columns
    design = problem.design
    excluded = as_name_list(problem.options.exclude, columns)
    searched = other_columns(columns, design, [*excluded, *problem.derived])
    # These checks count rows. For a variable with one value in each cluster, they would take a few
    # clusters' values for a rule.
    cluster_level = {source.name for source in problem.data.recipe.sources if source.by_cluster}
    not_derivable = {*design.applies, *cluster_level}
    derivable = [
        _without_likely_codes(column) for column in searched if column.name not in not_derivable
    ]

    # The first of a warning's columns is the one whose missing values it explains.
    warnings = undeclared_derivations(columns, design, derivable)
    explained = explained | cluster_level | {warning.columns[0] for warning in warnings}
    for warning in skip_pattern_warnings(design, searched, explained):
        warnings.append(warning)
        explained |= (warning.remedy or {})["not_applicable"].keys()
    for finding in extrapolations(problem.data):
        # Too few observed values are a fault whatever their cause.
        if finding.region is None or finding.name not in explained:
            warnings.append(_extrapolation_warning(finding))
    return warnings


def _uninformed_warnings(problem: Problem) -> list[CodedWarning]:
    """Warn of each term with a design column that varies only among the rows without a response."""
    data = problem.data
    warnings = []
    for term in problem.design.model_terms:
        columns = [j for j, owner in enumerate(problem.column_terms) if owner == term]
        constant = [data.names[j] for j in columns if not varies(data.x[data.has_response, j])]
        if not constant:
            continue
        subject = "Column" if len(constant) == 1 else "Each of the columns"
        fact = f"{subject} {listing(constant)} is constant or missing in the rows with a response."
        if len(constant) == len(columns):
            text = advised(fact, Advice.UNINFORMED_TERM)
            remedy = {"exclude": sources_of([term])[-1:]}  # one source takes the term with it
        else:
            text = advised(fact, Advice.UNINFORMED_LEVEL)
            remedy = None
        warnings.append(CodedWarning("uninformed-term", text, sources_of([term]), remedy))
    return warnings


def data_warnings(problem: Problem) -> list[CodedWarning]:
    """Return what is doubtful in the data, or raise where no answer would be right."""
    of_response = stack_warnings(problem) + event_warnings(problem) + offset_warnings(problem)
    of_records = outcome_record_warnings(problem.columns, problem.design)
    explained = {name for warning in of_records for name in warning.columns}
    of_missingness = _missingness_warnings(problem, explained)
    of_terms = _uninformed_warnings(problem)
    return of_records + of_missingness + of_response + of_terms
