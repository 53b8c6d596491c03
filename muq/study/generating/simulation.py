"""The generator `simulate`."""

import functools
import math
import re

import numpy as np
from numpy.random import Generator

from muq.design.formula import Factor, parse_expression
from muq.design.numbers import numbers
from muq.exceptions import MuqError, require_choice, under_key
from muq.inference.arrays import Array
from muq.inference.families import COX, FAMILIES, GAUSSIAN, NEGATIVE_BINOMIAL
from muq.reading.limits import require_size
from muq.study.config.spec import Simulate
from muq.study.generating.covariates import covariates
from muq.study.generating.dataset import INTERCEPT, Dataset, canonical
from muq.study.generating.streams import further

_factor = functools.lru_cache(1000)(parse_expression)


def _part(text: str, table: Dataset) -> tuple[str, Array]:
    """One factor of a product: its name in an analysis, and its values."""
    level = re.fullmatch(r"(.+)\[(.*)\]", text)
    if level and text not in table.names:
        require_choice("factor", level[1], table.levels)
        require_choice(
            f"level of {level[1]} beside its first", level[2], table.levels[level[1]][1:]
        )
        return text, 1.0 * (
            table.columns[level[1]].values == table.levels[level[1]].index(level[2])
        )
    if text in table.levels:
        raise MuqError(
            f"'{text}' is a factor. Name its levels, as in {text}[{table.levels[text][1]}]."
        )
    if re.fullmatch(r"[\w .]+", text):
        require_choice("column", text, table.names)
    factor: Factor = _factor(text, tuple(table.names))
    if factor.degree > 1:
        raise MuqError(f"Write the powers of '{text}' one by one, as in I(x1^2).")
    called = factor.plain or re.fullmatch(r"\w+\(.*\)", text)
    return text if called else f"I({text})", numbers(table.columns, factor)


def _signal(spec: Simulate, table: Dataset) -> tuple[Array, dict[str, float]]:
    """Without the intercept; and the coefficients by the names that an analysis gives them."""
    plain = [name for name in table.names if name not in table.levels]
    beta = np.array([spec.coefficients.get(name, 0.0) * (name in plain) for name in table.names])
    signal, truth = table.values @ beta, dict[str, float]()
    for name, coefficient in spec.coefficients.items():
        if name not in plain:
            with under_key("coefficients"):
                labels, values = zip(
                    *(_part(one.strip(), table) for one in name.split(":")), strict=True
                )
            name, signal = ":".join(labels), signal + coefficient * math.prod(values)
        truth[canonical(name)] = truth.get(canonical(name), 0.0) + coefficient
    return signal, truth


def _censoring_rate(eta: Array, share: float) -> float:
    """The log rate of exponential times that censor this share on average."""
    low, high = eta.min() - 40, eta.max() + 40
    for _ in range(50):
        log_rate = (low + high) / 2
        too_few = (0.5 + 0.5 * np.tanh((log_rate - eta) / 2)).mean() < share
        low, high = (log_rate, high) if too_few else (low, log_rate)
    return float(low)


def _variances(spec: Simulate, table: Dataset) -> Array:
    errors, variances = spec.errors, np.full(len(table.values), spec.errors.variance)
    if errors.variance_column is not None:
        require_choice("column", errors.variance_column, table.names, key="errors.variance_column")
        variances *= np.abs(table.columns[errors.variance_column].values) ** errors.power
    return variances


def _response(
    spec: Simulate, eta: Array, variances: Array, rate: float, rng: Generator
) -> list[Array]:
    n, df = len(eta), spec.errors.df
    if spec.family == GAUSSIAN.name:
        noise = (
            rng.standard_normal(n)
            if df is None
            else rng.standard_t(df, n) * math.sqrt(1 - 2 / df if df > 2 else 1)
        )
        return [eta + np.sqrt(variances) * noise]
    drawn = FAMILIES[spec.family].draw(eta, spec.size, rng)
    if spec.family != COX.name:
        return [drawn]
    censored = COX.draw(np.full(n, rate), 1.0, rng)
    return [np.minimum(drawn, censored), drawn <= censored]


def simulate(spec: Simulate, rng: Generator) -> Dataset:
    """A regression on correlated covariates."""
    n, given = spec.n, spec.covariates
    names = [f"x{j + 1}" for j in range(given)] if isinstance(given, int) else given
    own = ["time", "y"] if spec.family == COX.name else ["y"]
    if not names or len(set(names)) < len(names) or set(own) & {*names, *spec.derived}:
        raise MuqError(
            f"Give each covariate its own name, other than {' and '.join(own)}.", key="covariates"
        )
    require_size(n + spec.fresh_rows, len(names) + 1)
    for key, family in (
        ("errors", GAUSSIAN),
        ("r_squared", GAUSSIAN),
        ("size", NEGATIVE_BINOMIAL),
        ("censoring", COX),
    ):
        if spec.family != family.name and getattr(spec, key) != Simulate.model_fields[key].default:
            raise MuqError(f"This is for the family '{family.name}'. Remove it.", key=key)
    fresh = further(rng) if spec.fresh_rows else rng
    table = covariates(spec, names, rng, fresh)
    (signal, truth), variances, scale = _signal(spec, table), _variances(spec, table), 1.0
    if spec.r_squared is not None:
        if not any(truth.values()):
            raise MuqError(
                "r_squared scales the coefficients, and all are 0. Give some.", key="r_squared"
            )
        if not signal[:n].var():
            raise MuqError(
                "The terms are constant, so they cannot reach r_squared.", key="r_squared"
            )
        odds = spec.r_squared / (1 - spec.r_squared)
        scale = math.sqrt(odds * variances[:n].mean() / signal[:n].var())
    eta = spec.intercept + signal * scale
    rate = _censoring_rate(eta[:n], spec.censoring) if spec.family == COX.name else 0.0
    values, more = (
        np.column_stack(
            [table.values[rows], *_response(spec, eta[rows], variances[rows], rate, stream)]
        )
        for rows, stream in ((slice(n), rng), (slice(n, None), fresh))
    )
    truth = {INTERCEPT: spec.intercept} | {name: scale * value for name, value in truth.items()}
    time = own[0] if spec.family == COX.name else None
    return Dataset(
        [*table.names, *own], values, table.levels, [], time, truth, more if len(more) else None
    )
