"""The generator `simulate`."""

import math

import numpy as np
from numpy.random import Generator

from muq.design.products import product_column
from muq.exceptions import MuqError, require_choice, under_key
from muq.inference.families import FAMILIES, SURVIVAL, find_family
from muq.inference.families.family import Dispersion, Simulation
from muq.inference.numerics.arrays import Array
from muq.reading.limits import require_size
from muq.study.config.spec import Simulate
from muq.study.generating.covariates import cluster_numbers, covariates
from muq.study.generating.dataset import INTERCEPT, Dataset, canonical
from muq.study.generating.streams import further


def _signal(spec: Simulate, table: Dataset) -> tuple[Array, dict[str, float]]:
    """Without the intercept; and the coefficients by the names that an analysis gives them."""
    plain = [name for name in table.names if name not in table.levels]
    beta = np.array([spec.coefficients.get(name, 0.0) * (name in plain) for name in table.names])
    signal, truth = table.values @ beta, dict[str, float]()
    for name, coefficient in spec.coefficients.items():
        if name not in plain:
            with under_key("coefficients"):
                name, values, _ = product_column(name, table.columns)
            signal = signal + coefficient * values
        truth[canonical(name)] = truth.get(canonical(name), 0.0) + coefficient
    return signal, truth


def _variances(spec: Simulate, table: Dataset) -> Array:
    errors, variances = spec.errors, np.full(len(table.values), spec.errors.variance)
    if errors.variance_column is not None:
        require_choice("column", errors.variance_column, table.names, key="errors.variance_column")
        variances *= np.abs(table.columns[errors.variance_column].values) ** errors.power
    return variances


def simulate(spec: Simulate, rng: Generator) -> Dataset:
    """A regression on correlated covariates."""
    n, listed, family = spec.n, spec.covariates, find_family(spec.family)
    names = [f"x{j + 1}" for j in range(listed)] if isinstance(listed, int) else listed
    time = "time" if SURVIVAL in family.responses else None
    cluster = "cluster" if spec.clusters else None
    own = [*filter(None, (cluster, time, spec.response))]
    if not names or len(set(names)) < len(names) or set(own) & {*names, *spec.derived}:
        raise MuqError(
            f"Give each covariate its own name, other than {' and '.join(own)}.", key="covariates"
        )
    require_size(n + spec.fresh_rows, len(names) + 1)
    for other in map(find_family, FAMILIES):
        for key in other.simulation_keys:
            given = getattr(spec, key) != Simulate.model_fields[key].default
            if given and key not in family.simulation_keys:
                raise MuqError(f"This is for the family '{other.name}'. Remove it.", key=key)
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
    given, levels = table.values, table.levels
    if spec.clusters:
        numbers_of_rows, count = cluster_numbers(spec), 2 * spec.clusters.count
        eta += math.sqrt(spec.clusters.variance) * rng.standard_normal(count)[numbers_of_rows]
        given = np.column_stack([given, numbers_of_rows])
        levels = levels | {own[0]: [f"c{k + 1}" for k in range(numbers_of_rows.max() + 1)]}
    dispersion = Dispersion(spec.size, spec.zero_share)
    design = Simulation(n, eta, variances, spec.errors.df, dispersion, spec.censoring)
    values, more = (
        np.column_stack(
            [given[rows], *(family.simulate(design, rows, stream) if spec.response else ())]
        )
        for rows, stream in ((slice(n), rng), (slice(n, None), fresh))
    )
    truth = {INTERCEPT: spec.intercept} | {name: scale * value for name, value in truth.items()}
    fresh_values = more if len(more) else None
    roles = time, truth if spec.response else None, fresh_values, cluster, bool(spec.response)
    return Dataset([*table.names, *own], values, levels, [], *roles)
