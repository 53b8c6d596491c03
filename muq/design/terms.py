"""Terms, and the role that each has in an analysis."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from muq.design.formula import Factor, Response
from muq.inference.families import default_family
from muq.inference.families.family import Family

Product = tuple[Factor, ...]
FITTED_MEAN = "fitted"  # in `variance`, unless a term has that name


@dataclass(frozen=True)
class Term:
    """Columns that enter or leave a model together: those of one product, or of a group."""

    name: str
    products: tuple[Product, ...]

    @classmethod
    def of(cls, product: Product) -> "Term":
        return cls(":".join(factor.label for factor in product), (product,))

    @property
    def factors(self) -> list[Factor]:
        return [factor for product in self.products for factor in product]

    @property
    def straight(self) -> str | None:
        """If it is the curved part of s(), the name of the straight one."""
        first, *others = self.factors
        return first.straight.label if first.straight and first.nonlinear and not others else None

    @property
    def aliases(self) -> set[str]:
        """C(site) also answers to site."""
        first, *others = self.factors
        return {self.name, first.columns[0]} if first.categorical and not others else {self.name}


@dataclass(frozen=True)
class Design:
    """What to regress on what. It holds nothing that depends on the values of a table."""

    response: Response
    always: list[Term]
    candidates: list[Term]
    auxiliary: list[Term]
    categorical: tuple[Factor, ...] = ()  # the factors that enter by their levels
    weights: str | None = None  # the column of the rows' precisions, or trials
    family: Family = field(default_factory=default_family)
    applies: Mapping[str, Factor] = field(default_factory=dict)  # by column: 1 where it does
    variance: tuple[str, ...] = ()  # the terms that the errors' log variance is linear in

    @property
    def terms(self) -> list[Term]:
        return [*self.always, *self.candidates, *self.auxiliary]

    @property
    def sources(self) -> list[str]:
        """The table's columns that the terms use."""
        return self._with_conditions(sources_of(self.terms))

    @property
    def model_sources(self) -> list[str]:
        """The same, without those that only help to impute."""
        return self._with_conditions(sources_of([*self.always, *self.candidates]))

    def _with_conditions(self, names: list[str]) -> list[str]:
        more = (one for name in names if name in self.applies for one in self.applies[name].columns)
        return list(dict.fromkeys([*names, *more]))

    @property
    def conjugate(self) -> bool:
        """As for a `Regression`."""
        curved = any(term.straight for term in self.candidates)
        extended = curved or self.variance or self.family.shape or self.response.cluster
        return self.family.linear and not extended

    @property
    def plain_columns(self) -> list[str]:
        """The candidates and then the response, if it is only a linear regression on columns."""
        response = self.response
        factors = [*(f for term in self.candidates for f in term.factors), response.value]
        more = self.always or self.weights or response.offset or self.categorical or self.applies
        plain = len(factors) == len(self.candidates) + 1 and all(f.plain for f in factors)
        wanted = plain and self.conjugate and not more
        return [factor.columns[0] for factor in factors] if wanted else []

    def with_all_in(self) -> "Design":
        """One regression on every term, as a comparison of errors has it."""
        return replace(self, always=[*self.always, *self.candidates], candidates=[])


def sources_of(terms: Iterable[Term]) -> list[str]:
    return list(dict.fromkeys(name for t in terms for f in t.factors for name in f.columns))
