"""Which terms are lower than which: a and b are lower than a:b, and a is lower than I(a^2)."""

from collections import Counter

from muq.design.terms import Design, Product, Term
from muq.inference.model.sources import Expression, Operand

Powers = Counter[object]  # of each thing that a product multiplies


def _of_operand(operand: Operand) -> Powers:
    match operand:
        case Expression("mul", (left, right)):
            return _of_operand(left) + _of_operand(right)
        case Expression("pow", (base, float() as power)) if power.is_integer() and power > 0:
            return Counter({key: count * int(power) for key, count in _of_operand(base).items()})
        case Expression("truediv", (inner, float())) | Expression("neg", (inner,)):
            return _of_operand(inner)
    return Counter() if isinstance(operand, float) else Counter([operand])


def _powers(product: Product) -> Powers:
    """poly(a, 2) holds its own lower powers, so it stands for a. A curved part is as a square."""
    each = (_of_operand(f.expression) for f in product for _ in range(1 + f.nonlinear))
    return sum(each, Counter())


def _is_lower(lower: Term, term: Term) -> bool:
    pairs = ((_powers(a), _powers(b)) for a in lower.products for b in term.products)
    return lower is not term and any(a and a < b for a, b in pairs)


def requirements(design: Design) -> tuple[tuple[int, int], ...]:
    """(candidate, a lower candidate). A term in every model satisfies those above it."""
    terms = design.candidates
    higher = [
        t for t, term in enumerate(terms) if any(_powers(p).total() > 1 for p in term.products)
    ]
    return tuple(
        (t, u) for t in higher for u, lower in enumerate(terms) if _is_lower(lower, terms[t])
    )


def straight_parts(design: Design) -> tuple[tuple[int, int], ...]:
    """The same for the curved parts of s(), which need theirs even without heredity."""
    terms = list(enumerate(design.candidates))
    holders = {p[0].label: u for u, term in terms for p in term.products if len(p) == 1}
    return tuple((t, holders[term.straight]) for t, term in terms if term.straight in holders)


def without_lower_terms(design: Design) -> list[Term]:
    """The higher terms for which the design lacks a lower one, or has it only as a candidate."""
    found = []
    for term in (*design.always, *design.candidates):
        pool = design.always if term in design.always else [*design.always, *design.candidates]
        present = [_powers(product) for one in pool for product in one.products]
        for powers in (one for one in map(_powers, term.products) if one.total() > 1):
            if any(powers - Counter([key]) not in present for key in powers):
                found.append(term)
                break
    return found
