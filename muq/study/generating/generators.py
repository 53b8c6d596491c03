"""Make and ampute the datasets of a scenario. A generator is found by its name in the config."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from muq import datasets
from muq.amputation.mechanisms import Amputation
from muq.design.numbers import numbers
from muq.design.remarks import remark_on
from muq.design.roles import build_design
from muq.exceptions import MuqError, in_file, listing, under_key
from muq.inference.arrays import Array
from muq.reading.remarks import Remarks
from muq.study import plugins
from muq.study.config.scenario import Generation
from muq.study.config.spec import Function, GivenTable, Holes
from muq.study.generating.dataset import Dataset, surv
from muq.study.generating.simulation import simulate
from muq.study.generating.streams import stream


def _from_frame(frame: Any, remarks: Remarks, time: str | None, **roles: Any) -> Dataset:
    """Choose and type the columns exactly as `muq.select` does."""
    from muq.reading.kinds import TypedColumns

    columns = TypedColumns(frame)
    if time:
        roles["response"] = surv(time, roles["response"])
    design = build_design(columns, remarks, **roles)
    remark_on(columns, design, remarks)
    response = design.response
    factors = [
        *(term.factors[0] for term in design.candidates),
        *filter(None, [response.time, response.value]),
    ]
    incomplete = [factor.label for factor in factors if columns[factor.label].missing.any()]
    if incomplete:
        raise MuqError(
            f"Column {listing(incomplete)} has missing cells, and the oracle needs a complete "
            "table. Drop those rows, or exclude the column."
        )
    coded = {factor.label: columns[factor.label].by_levels() for factor in design.categorical}
    if response.event is not None:
        coded[response.value.label] = columns[response.value.label].by_levels()
    return Dataset(
        [factor.label for factor in factors],
        np.column_stack(
            [
                coded[f.label].values if f.label in coded else numbers(columns, f, coded=True)
                for f in factors
            ]
        ),
        {name: list(column.levels) for name, column in coded.items()},
        remarks.warnings,
        time,
    )


def table_path(spec: GivenTable) -> str:
    if (spec.file is None) == (spec.dataset is None):
        raise MuqError("Give either `file` or `dataset`.", key="file")
    return spec.file or str(datasets.path(spec.dataset or ""))


def table(spec: GivenTable, rng: Generator) -> Dataset:
    """The same complete table in every replicate."""
    path = Path(table_path(spec))
    version = str(path.absolute()), path.exists() and path.stat().st_mtime_ns
    return _read(spec.model_dump_json(), *version)


@functools.lru_cache(maxsize=8)
def _read(spec_json: str, *version: object) -> Dataset:
    from muq.reading.formats import read_table
    from muq.reading.values import interpret

    spec = GivenTable.model_validate_json(spec_json)
    with under_key("file"):
        how = spec.model_dump(
            include={"na", "sheet", "encoding", "separator", "decimal", "categorical"}
        )
        frame = read_table(table_path(spec), **how)
    with in_file(spec.file or spec.dataset):
        roles = spec.model_dump(include={"response", "exclude"})
        remarks = Remarks(warnings=list(frame.attrs["warnings"]))
        return _from_frame(interpret(frame, remarks), remarks, spec.time, **roles)


def function(spec: Function, rng: Generator) -> Dataset:
    """A user's `function(rng, **options)`, which returns a DataFrame or a dict of columns."""
    import pandas as pd

    from muq.reading.values import interpret

    plugins.require_signature(spec.function, rng, **spec.options)
    result = plugins.call(spec, rng)
    try:
        frame = pd.DataFrame(result)
    except (TypeError, ValueError) as error:
        raise MuqError(
            f"{spec.function} must return a DataFrame or a dict of columns: {error}.",
            key="function",
        ) from None
    frame = interpret(frame, Remarks())
    covariates = [name for name in frame if name not in (spec.response, spec.time)]
    return _from_frame(frame, Remarks(), spec.time, response=spec.response, covariates=covariates)


GENERATORS: dict[str, Callable[[Any, Generator], Dataset]] = {
    generator.__name__: generator for generator in (simulate, table, function)
}


def amputed_columns(holes: Holes, dataset: Dataset) -> list[str]:
    if holes.patterns:
        return [
            name for name in dataset.names if any(name in pattern for pattern in holes.patterns)
        ]
    drivers = (holes.drivers or ()) if holes.mechanism == "MAR" else ()
    return holes.columns or [name for name in dataset.covariates if name not in drivers]


def generate(
    seed: int, experiment: str, generation: Generation, replicate: int
) -> tuple[Dataset, Array]:
    """A replicate's complete table and its mask of missing cells.

    Factors that only the analysis uses do not enter the streams, so their levels share datasets.
    """
    spec, factors = generation.data, generation.design_factors
    key = (generation.data_factors, 0) if spec.fixed else (factors, replicate)
    with under_key("data"):
        dataset = GENERATORS[spec.generator](spec, stream(seed, experiment, *key, "data"))
    with under_key("amputation"):
        rng = stream(seed, experiment, factors, replicate, "amputation")
        design = Amputation(**dict(generation.amputation))
        return dataset, design.mask(list(dataset.columns.values()), dataset.covariates, rng)
