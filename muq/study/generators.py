"""Make and ampute the datasets of a scenario. A generator is found by its name in the config."""

import functools
import json
import math
from collections.abc import Callable
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.random import Generator

from muq import datasets
from muq.data.amputation import Amputation
from muq.data.limits import require_size
from muq.data.remarks import Remarks
from muq.exceptions import MuqError, in_file, listing, require_choice, under_key
from muq.inference.arrays import Array
from muq.study import plugins
from muq.study.dataset import Dataset
from muq.study.streams import stream

Spec = dict[str, Any]


def _correlation_root(spec: Spec, p: int) -> Array:
    distance = np.abs(np.arange(p)[:, None] - np.arange(p))
    if spec["matrix"] is None:
        matrix = spec["rho"] ** (
            distance if spec["structure"] == "autoregressive" else distance > 0
        )
        remedy = (
            f"With {p} equally correlated covariates, rho must exceed {-1 / max(p - 1, 1):.3g}."
        )
    elif [len(row) for row in spec["matrix"]] == [p] * p:
        matrix, remedy = np.array(spec["matrix"]), "Correct its entries."
    else:
        raise MuqError(
            f"Give {p} rows of {p} numbers, one for each covariate.", key="correlation.matrix"
        )
    if (
        not np.allclose(matrix, matrix.T)
        or np.linalg.eigvalsh(matrix)[0] <= 1e-12 * np.abs(matrix).max()
    ):
        key = "correlation.rho" if spec["matrix"] is None else "correlation.matrix"
        raise MuqError(
            f"The covariance matrix is not symmetric and positive definite. {remedy}", key=key
        )
    return np.linalg.cholesky(matrix)


def _bend(z: Array, margin: Spec) -> Array:
    """Standard normal values to the margin's family: 0 or 1 if binary, otherwise standardised."""
    if margin["family"] == "skewed":
        variance = margin["sigma"] ** 2
        return np.expm1(margin["sigma"] * z - variance / 2) / math.sqrt(math.expm1(variance))
    if margin["family"] == "heavy-tailed":
        from scipy.special import ndtr, stdtrit

        return (
            -np.sign(z) * stdtrit(margin["df"], ndtr(-np.abs(z))) * math.sqrt(1 - 2 / margin["df"])
        )
    return (
        1.0 * (z > NormalDist().inv_cdf(1 - margin["share"])) if margin["family"] == "binary" else z
    )


def simulate(spec: Spec, rng: Generator) -> Dataset:
    """A linear regression on correlated covariates."""
    n, names = spec["n"], spec["covariates"]
    names = [f"x{j + 1}" for j in range(names)] if isinstance(names, int) else names
    if not names or len({*names, "y"}) <= len(names):
        raise MuqError("Give each covariate its own name, other than y.", key="covariates")
    require_size(n, len(names) + 1)

    def position(name: str, key: str) -> int:
        require_choice("column", name, names, key=key)
        return names.index(name)

    root = _correlation_root(spec["correlation"], len(names))
    x, deviations = rng.standard_normal((n, len(names))) @ root.T, np.linalg.norm(root, axis=1)
    bent = [
        (position(name, "margins"), margin)
        for margin in spec["margins"]
        for name in margin["columns"]
    ]
    if len({j for j, _ in bent}) < len(bent):
        raise MuqError("A column has two margins. Give it one.", key="margins")
    for j, margin in bent:
        x[:, j] = _bend(x[:, j] / deviations[j], margin) * (
            1 if margin["family"] == "binary" else deviations[j]
        )
    if spec["standardise"]:
        x = (x - x.mean(axis=0)) / np.maximum(x.std(axis=0, ddof=1), 1e-300)
    for name, mean in spec["means"].items():
        x[:, position(name, "means")] += mean
    beta = np.zeros(len(names))
    for name, coefficient in spec["coefficients"].items():
        beta[position(name, "coefficients")] = coefficient

    errors, df = spec["errors"], spec["errors"]["df"]
    variances = np.full(n, errors["variance"])
    if errors["variance_column"] is not None:
        variances *= (
            np.abs(x[:, position(errors["variance_column"], "errors.variance_column")])
            ** errors["power"]
        )
    noise = (
        rng.standard_normal(n)
        if df is None
        else rng.standard_t(df, n) * math.sqrt(1 - 2 / df if df > 2 else 1)
    )
    signal = x @ beta
    if spec["r_squared"] is not None:
        if not beta.any():
            raise MuqError(
                "r_squared scales the coefficients, and all are 0. Give some.", key="r_squared"
            )
        signal *= math.sqrt(
            spec["r_squared"] / (1 - spec["r_squared"]) * variances.mean() / signal.var()
        )
    return Dataset(
        [*names, "y"], np.column_stack([x, spec["intercept"] + signal + np.sqrt(variances) * noise])
    )


def _from_frame(frame: Any, remarks: Remarks, **roles: Any) -> Dataset:
    """Choose and type the columns exactly as `muq.select` does."""
    from muq.data.design import numbers
    from muq.data.kinds import labels_of
    from muq.data.roles import build_design

    design = build_design(frame, remarks, **roles)
    factors = [*(term.factors[0] for term in design.candidates), design.response]
    levels = {factor.label: names for factor, names in design.levels.items()}
    incomplete = [factor.label for factor in factors if frame[factor.label].isna().any()]
    if incomplete:
        raise MuqError(
            f"Column {listing(incomplete)} has missing cells, and the oracle needs a complete "
            "table. Drop those rows, or exclude the column."
        )
    columns = [
        labels_of(frame[f.label]).map(levels[f.label].index)
        if f.label in levels
        else numbers(frame, f)
        for f in factors
    ]
    return Dataset(
        [factor.label for factor in factors],
        np.column_stack(columns).astype(float),
        levels,
        remarks.warnings,
    )


def table_path(spec: Spec) -> str:
    if (spec["file"] is None) == (spec["dataset"] is None):
        raise MuqError("Give either `file` or `dataset`.", key="file")
    return spec["file"] or str(datasets.path(spec["dataset"]))


def table(spec: Spec, rng: Generator) -> Dataset:
    """The same complete table in every replicate."""
    path = Path(table_path(spec))
    return _read(json.dumps(spec), str(path.absolute()), path.exists() and path.stat().st_mtime_ns)


@functools.lru_cache(maxsize=8)
def _read(spec_json: str, *version: object) -> Dataset:
    from muq.data.reading import read_table

    spec = json.loads(spec_json)
    with under_key("file"):
        frame = read_table(
            table_path(spec),
            **{key: spec[key] for key in ("na", "sheet", "encoding", "separator", "decimal")},
        )
    with in_file(spec["file"] or spec["dataset"]):
        remarks = Remarks(warnings=list(frame.attrs["warnings"]))
        return _from_frame(
            frame, remarks, **{key: spec[key] for key in ("response", "exclude", "categorical")}
        )


def function(spec: Spec, rng: Generator) -> Dataset:
    """A user's `function(rng, **options)`, which returns a DataFrame or a dict of columns."""
    import pandas as pd

    from muq.data.values import interpret

    plugins.require_signature(spec["function"], rng, **spec["options"])
    result = plugins.call(spec["function"], rng, **spec["options"])
    try:
        frame = pd.DataFrame(result)
    except (TypeError, ValueError) as error:
        raise MuqError(
            f"{spec['function']} must return a DataFrame or a dict of columns: {error}.",
            key="function",
        ) from None
    frame = interpret(frame, Remarks())
    return _from_frame(
        frame,
        Remarks(),
        response=spec["response"],
        covariates=[name for name in frame if name != spec["response"]],
    )


GENERATORS: dict[str, Callable[[Spec, Generator], Dataset]] = {
    "simulate": simulate,
    "table": table,
    "function": function,
}


def is_fixed(spec: Spec) -> bool:
    """Whether all replicates share one complete table."""
    return spec.get("fixed", True)


def generate(seed: int, experiment: str, scenario: Spec, replicate: int) -> tuple[Dataset, Array]:
    """A replicate's complete table and its mask of missing cells.

    Factors that only the analysis uses do not enter the streams, so their levels share datasets.
    """
    spec, factors = scenario["data"], scenario["design_factors"]
    key = (scenario["data_factors"], 0) if is_fixed(spec) else (factors, replicate)
    with under_key("data"):
        dataset = GENERATORS[spec["generator"]](spec, stream(seed, experiment, *key, "data"))
    unordered = [len(dataset.levels.get(name, ())) > 2 for name in dataset.names]
    with under_key("amputation"):
        rng = stream(seed, experiment, factors, replicate, "amputation")
        drivers = np.where(unordered, np.nan, dataset.values)
        return dataset, Amputation(**scenario["amputation"]).mask(
            drivers, dataset.names, dataset.names[:-1], rng
        )
