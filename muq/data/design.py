"""From a table and the user's choice of terms to the arrays of a regression."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from muq.data.formula import Factor
from muq.data.kinds import (
    kind_of,
    labels_of,
)
from muq.data.limits import MOST_MODEL_COLUMNS
from muq.data.values import clean_label, is_number, where
from muq.exceptions import MuqError, listing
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
                    f"Column '{column.name}' has the level '{column.iloc[unknown[0]]}' on "
                    f"{where(column, unknown[0])}, "
                    f"which the fit has not seen. Use one of {listing(levels)}, or leave the cell "
                    "empty."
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
        result: list[tuple[str, Array]] = []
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
                    f"The terms make more than {MOST_MODEL_COLUMNS} columns, which is the limit. "
                    "Choose fewer with --covariates or --exclude."
                )
        response = self.response.label, numbers(frame, self.response)
        return Regression.of_terms(blocks, response, len(self.always), len(self.candidates)), owners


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
                f"Column '{name}' must hold numbers, but {where(column, position)} has "
                f"'{column.iloc[position]}'. Correct it, or use another column."
            )
        inputs.append(column.to_numpy(dtype=float, na_value=np.nan))
    values = factor.evaluate(inputs)
    absent = np.isnan(inputs).any(axis=0)
    bad = np.flatnonzero(~np.isfinite(values) & ~absent)
    if len(bad):
        fault = "infinite" if np.isinf(values[bad[0]]) else "undefined"
        raise MuqError(
            f"'{factor.label}' is {fault} on {where(frame[factor.columns[0]], bad[0])}. Correct "
            "the cell, declare it missing with --na, or change the term."
        )
    return np.where(absent, np.nan, values)


def as_list(names: Names) -> list[str]:
    return [
        clean_label(name)
        for name in ([names] if isinstance(names, str) else () if names is None else names)
    ]
