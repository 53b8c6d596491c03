"""Which models a selection may visit."""

from dataclasses import replace

from muq.api.request import Request
from muq.design.heredity import requirements, without_lower_terms
from muq.design.roles import by_candidate
from muq.design.terms import Design
from muq.exceptions import listing
from muq.inference.constraints import Constraints
from muq.inference.regression import Regression
from muq.reading.remarks import Remarks


def _most_terms(data: Regression, wanted: int | None, remarks: Remarks) -> int | None:
    if not data.wide:
        return wanted if wanted is not None and wanted < data.n_terms else None
    most = data.most_terms(wanted)
    remarks.notes.append(
        f"There are too few rows for all {data.n_columns} columns, so a model has at most {most} "
        "terms. Change that with --max-terms."
    )
    return most


def constrained(request: Request, design: Design, data: Regression, remarks: Remarks) -> Request:
    requires = requirements(design) if request.heredity else ()
    lacking = without_lower_terms(design) if request.heredity else []
    if lacking:
        remarks.warnings.append(
            f"Heredity cannot hold for {listing(term.name for term in lacking)}: a lower term is "
            "not in the formula, or is a candidate beside a term that is always in. Add it."
        )
    elif request.heredity and not requires:
        remarks.warnings.append("No candidate is lower than another, so heredity had no effect.")
    constraints = Constraints(requires, _most_terms(data, request.max_terms, remarks))
    prior = replace(
        request.prior, constraints=constraints, chances=by_candidate(design, request.chances)
    )
    prior.over_models(data.n_terms).require_countable(constraints)
    return replace(request, prior=prior)
