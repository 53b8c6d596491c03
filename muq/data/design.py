"""From a table and the user's choice of terms to the arrays of a regression."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from muq.data import formula as formulas
from muq.data.formula import Factor
from muq.data.kinds import (
    CATEGORICAL,
    DATE,
    NUMERIC,
    kind_of,
    labels_of,
    levels_of,
    suspicious_values,
)
from muq.data.limits import MOST_LEVELS, MOST_MODEL_COLUMNS
from muq.data.remarks import Remarks
from muq.data.values import clean_label, is_number, where
from muq.exceptions import MuqError, listing, require_choice
from muq.inference.arrays import Array
from muq.inference.regression import Regression

Names = str | Iterable[str] | None
Product = tuple[Factor, ...]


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
    def aliases(self) -> set[str]:
        """C(site) also answers to site."""
        first, *others = self.factors
        return {self.name, first.columns[0]} if first.categorical and not others else {self.name}


@dataclass
class Design:
    """How to make the regression's columns, for this table and for new rows."""

    response: Factor
    always: list[Term]
    candidates: list[Term]
    auxiliary: list[Term]
    levels: dict[Factor, list[str]] = field(default_factory=dict)  # the first is the base level
    centres: dict[Factor, float] = field(default_factory=dict)  # of polynomials

    @property
    def terms(self) -> list[Term]:
        return [*self.always, *self.candidates, *self.auxiliary]

    @property
    def sources(self) -> list[str]:
        """The table's columns that the terms use."""
        return list(
            dict.fromkeys(
                name for term in self.terms for factor in term.factors for name in factor.columns
            )
        )

    def _factor(self, frame: pd.DataFrame, factor: Factor) -> dict[str, Array]:
        if factor in self.levels:
            column, levels = labels_of(frame[factor.columns[0]]), self.levels[factor]
            unknown = np.flatnonzero(column.notna() & ~column.isin(levels))
            if len(unknown):
                raise MuqError(
                    f"Column '{column.name}' has the level '{column.iloc[unknown[0]]}' on {where(column, unknown[0])}, "
                    f"which the fit has not seen. Use one of {listing(levels)}, or leave the cell empty."
                )
            return {
                f"{factor.label}[{level}]": np.where(column.isna(), np.nan, column == level)
                for level in levels[1:]
            }
        values = numbers(frame, factor)
        if factor.degree == 1:
            return {factor.label: values}
        values = values - self.centres.setdefault(factor, float(np.nanmean(values)))
        return {f"{factor.label}[{power}]": values**power for power in range(1, factor.degree + 1)}

    def columns(self, frame: pd.DataFrame, term: Term) -> list[tuple[str, Array]]:
        """A term's named columns. A missing cell stays missing in everything made from it."""
        result = []
        for first, *others in term.products:
            columns = self._factor(frame, first)
            for factor in others:
                columns = {
                    f"{a}:{b}": u * v
                    for b, v in self._factor(frame, factor).items()
                    for a, u in columns.items()
                }
            result += columns.items()
        return result

    def matrix(self, frame: pd.DataFrame) -> Array:
        return np.column_stack(
            [values for term in self.terms for _, values in self.columns(frame, term)]
        )

    def regression(self, frame: pd.DataFrame) -> tuple[Regression, list[Term]]:
        """The standardised arrays, and the term that each column belongs to."""
        blocks, owners = [], []
        for term in self.terms:
            blocks.append(self.columns(frame, term))
            owners += [term] * len(blocks[-1])
            if len(owners) > MOST_MODEL_COLUMNS:
                raise MuqError(
                    f"The terms make more than {MOST_MODEL_COLUMNS} columns, which is the limit. Choose fewer with --covariates or --exclude."
                )
        sizes, first = [len(block) for block in blocks], len(self.always)
        columns = [column for block in blocks for column in block]
        data = Regression.build(
            np.array([values for _, values in columns]).reshape(len(columns), len(frame)).T,
            numbers(frame, self.response),
            n_always=sum(sizes[:first]),
            term_sizes=sizes[first : first + len(self.candidates)],
            names=[*(name for name, _ in columns), self.response.label],
        )
        return data, owners


def numbers(frame: pd.DataFrame, factor: Factor) -> Array:
    """The values of a numeric factor, which must be finite wherever its columns are observed."""
    inputs = []
    for name in factor.columns:
        column = frame[name]
        if column.dtype.kind != "f" and column.notna().any():
            kind_of(column)
            position = next(
                (
                    i
                    for i, v in enumerate(labels_of(column))
                    if isinstance(v, str) and not is_number(v)
                ),
                0,
            )
            raise MuqError(
                f"Column '{name}' must hold numbers, but {where(column, position)} has '{column.iloc[position]}'. Correct it, or use another column."
            )
        inputs.append(column.to_numpy(dtype=float, na_value=np.nan))
    values = factor.evaluate(inputs)
    absent = np.isnan(inputs).any(axis=0)
    bad = np.flatnonzero(~np.isfinite(values) & ~absent)
    if len(bad):
        fault = "infinite" if np.isinf(values[bad[0]]) else "undefined"
        raise MuqError(
            f"'{factor.label}' is {fault} on {where(frame[factor.columns[0]], bad[0])}. Correct the cell, declare it missing with --na, or change the term."
        )
    return np.where(absent, np.nan, values)


def as_list(names: Names) -> list[str]:
    return [
        clean_label(name)
        for name in ([names] if isinstance(names, str) else () if names is None else names)
    ]


def find_term(name: str, terms: Sequence[Term]) -> Term | None:
    exact = (term for term in terms if name in term.aliases)
    loose = (term for term in terms if name.replace(" ", "") == term.name.replace(" ", ""))
    return next(exact, None) or next(loose, None)


def _usable(
    frame: pd.DataFrame, skip: Iterable[str], categorical: list[str], remarks: Remarks
) -> list[str]:
    """The columns that can be candidates without being named."""
    usable = []
    for name in (name for name in frame.columns if name not in skip):
        kind = CATEGORICAL if name in categorical else kind_of(frame[name])
        if kind in (NUMERIC, CATEGORICAL):
            usable.append(name)
        else:
            remarks.warnings.append(
                f"Column '{name}' was left out: it looks like {kind}. To use it, name it in --covariates."
            )
    return usable


def _find_levels(frame: pd.DataFrame, design: Design, categorical: list[str]) -> None:
    for factor in (
        factor for term in design.terms for factor in term.factors if factor.expression is None
    ):
        column = frame[factor.columns[0]]
        declared = factor.categorical or column.name in categorical
        if not declared and column.dtype.kind == "f":
            continue
        if not declared and kind_of(column) == DATE:
            raise MuqError(
                f"Column '{column.name}' is a date. Turn it into a number such as days, or pass it to --categorical."
            )
        levels = design.levels[factor] = levels_of(column)
        if len(levels) > MOST_LEVELS:
            raise MuqError(
                f"Column '{column.name}' has {len(levels)} levels, and the limit is {MOST_LEVELS}. Merge levels, or leave it out."
            )
        if len(levels) < 2:
            raise MuqError(
                f"Column '{column.name}' {'is constant' if levels else 'has no observed value'}. Leave it out with --exclude."
            )
    products = [set(product) for term in design.terms for product in term.products]
    for product in products:
        for factor in product & set(design.levels) if len(product) > 1 else ():
            if product - {factor} not in products:
                rest = ":".join(sorted(other.label for other in product - {factor}))
                raise MuqError(
                    f"An interaction with '{factor.label}' needs the term '{rest}' too, or it would depend on the base level. Write * in place of the colon."
                )


def _check_response(frame: pd.DataFrame, response: Factor, remarks: Remarks) -> None:
    column = frame[response.columns[0]]
    if (
        response.categorical
        or response.degree > 1
        or (column.dtype.kind != "f" and kind_of(column) == CATEGORICAL)
    ):
        raise MuqError(
            f"The response '{response.label}' is categorical, and muq fits linear models. Choose a numeric response, or code two levels as 0 and 1."
        )
    values = numbers(frame, response)
    if len(np.unique(values[~np.isnan(values)])) == 2:
        remarks.warnings.append(
            f"The response '{response.label}' has only two values. The model is linear with normal errors, not logistic, so read the result as an approximation."
        )


def build_design(
    frame: pd.DataFrame,
    remarks: Remarks,
    *,
    formula: str | None = None,
    response: str | None = None,
    covariates: Names = None,
    exclude: Names = None,
    always: Names = None,
    auxiliary: Names = None,
    categorical: Names = None,
    groups: Mapping[str, Iterable[str]] | None = None,
) -> Design:
    """Give each column its role. See `muq.select` for the arguments."""
    columns = list(frame.columns)
    exclude, always, auxiliary, categorical = map(
        as_list, (exclude, always, auxiliary, categorical)
    )
    members = {clean_label(name): as_list(names) for name, names in (groups or {}).items()}
    grouped = [name for names in members.values() for name in names]
    for name in (*exclude, *auxiliary, *categorical):
        require_choice("column", name, columns)
    if (formula is None) == (response is None) or (formula is not None and covariates is not None):
        raise MuqError("Give either a formula, or a response and optionally the covariates.")
    named = [*exclude, *auxiliary, *always, *grouped]
    if formula is not None:
        target, products = formulas.parse(
            formula, columns, lambda: _usable(frame, named, categorical, remarks)
        )
    else:
        target = Factor.of(clean_label(response))
        require_choice("response column", target.label, columns)
        chosen = (
            as_list(covariates)
            if covariates is not None
            else _usable(frame, [target.label, *named], categorical, remarks)
        )
        for name in chosen:
            require_choice("column", name, columns)
        products = [(Factor.of(name),) for name in dict.fromkeys(chosen)]
    _check_response(frame, target, remarks)
    terms = [
        Term.of(product)
        for product in products
        if not any(name in exclude for f in product for name in f.columns)
    ]

    def take(name: str) -> Term:
        """Remove a term from the candidates, or make it from a column."""
        term = find_term(name, terms)
        if term is None:
            require_choice("term", name, [*(term.name for term in terms), *columns])
            return Term.of((Factor.of(name),))
        terms.remove(term)
        return term

    for name, names in members.items():
        if not names or (name in columns and name not in names):
            raise MuqError(
                f"The group '{name}' needs some columns, and a name that no other column has."
            )
        products = [product for member in names for product in take(member).products]
        terms.append(Term(name, tuple(products)))
    design = Design(
        target, [take(name) for name in always], terms, [take(name) for name in auxiliary]
    )
    roles = [
        target.label,
        *exclude,
        *(Term.of(product).name for term in design.terms for product in term.products),
    ]
    twice = {name for name in roles if roles.count(name) > max(1, exclude.count(name))}
    if twice:
        raise MuqError(
            f"{listing(sorted(twice))} has two roles. A column is the response, a candidate, always in, auxiliary or excluded."
        )
    _find_levels(frame, design, categorical)
    for name in dict.fromkeys([*target.columns, *design.sources]):
        remarks.warnings += suspicious_values(frame[name])
    for factor, levels in design.levels.items():
        remarks.notes.append(
            f"'{factor.label}' is categorical, with the levels {listing(levels)}; the first is the base."
        )
    return design
