"""R's data frames, whose columns can be matrices, frames and classes of other packages."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from muq.exceptions import MuqError, listing, require_choice
from muq.reading.messages import Messages

Attributes = Mapping[str, Any]


class _Labelled(NamedTuple):
    values: Any
    labels: dict[Any, str]


class _Frame(NamedTuple):
    columns: Mapping[str, Any]
    n_rows: int


def _rdata() -> Any:
    try:
        import rdata
    except ModuleNotFoundError:
        raise MuqError(
            "R's files need muq's extra 'r': pip install '.[r]' in a clone. Or use a CSV file."
        ) from None
    return rdata


def _plain(values: Any) -> Any:
    """With NaN for NA. R's logical values stay true and false."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(object if values.dtype.kind == "b" else float), np.nan)
    cells = np.asarray(values)  # arithmetic on R's own NaN would signal
    return np.where(np.isnan(cells), np.nan, cells) if cells.dtype.kind == "f" else cells


def _integer64(values: Any, attributes: Attributes) -> Any:
    whole = np.ascontiguousarray(values, float).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)


def _labelled(values: Any, attributes: Attributes) -> Any:
    """As haven writes it. SPSS's codes for missing values are missing."""
    if attributes.keys().isdisjoint(["labels", "na_values", "na_range"]):
        return NotImplemented  # Hmisc's class of this name labels only the column
    cells, codes = pd.Series(_plain(values)), attributes.get("labels", ())
    absent = cells.isin(attributes.get("na_values", ()))
    if "na_range" in attributes:
        absent |= cells.between(*attributes["na_range"])
    named = codes.to_series().dropna() if hasattr(codes, "to_series") else pd.Series()
    return _Labelled(cells.mask(absent).array, {code: str(v) for v, code in named.items()})


def _frame(values: Any, attributes: Attributes) -> Any:
    rows = attributes["row.names"]  # automatic ones are stored as NA and their number
    return _Frame(values, abs(int(rows[1])) if np.ma.is_masked(rows) else len(rows))


def _dates(seconds: int) -> Any:
    return lambda values, _: pd.to_datetime(
        _plain(values) * 1.0 * seconds, unit="s", errors="coerce"
    )


def _flattened(name: str, values: Any, n_rows: int) -> Iterator[tuple[str, Any]]:
    """A column of several has their names after its own, as R's data.frame() gives them."""
    values = values.columns if isinstance(values, _Frame) else values
    if isinstance(values, Mapping):
        for inner, column in values.items():
            yield from _flattened(f"{name}.{inner}" if name else str(inner), column, n_rows)
    elif isinstance(values, list):
        yield name, [None if one is None else ",".join(map(str, np.ravel(one))) for one in values]
    elif isinstance(values, _Labelled | pd.Index | pd.api.extensions.ExtensionArray):
        yield name, values
    else:
        cells = _plain(values).reshape(n_rows, -1, order="F")
        dims = list(getattr(values, "dims", ()))
        inner = values[dims[1]].values if dims[1:] and dims[1] in values.coords else ()
        for j, column in enumerate(cells.T):
            part = inner[j] if len(inner) == cells.shape[1] else j + 1
            yield f"{name}.{part}" if cells.shape[1] > 1 else name, column


def read_r(
    content: bytes, sheet: str | None, encoding: str | None, messages: Messages
) -> tuple[pd.DataFrame, dict[str, dict[Any, str]]]:
    """The table, and the labels of its columns' values."""
    rdata = _rdata()
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        **dict.fromkeys(["haven_labelled", "labelled"], _labelled),
        "Date": _dates(86_400),
        "POSIXct": _dates(1),
        "integer64": _integer64,
        "data.frame": _frame,
    }
    with warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(
            content, extension=".rda" if content[:2] == b"RD" else ".rds"
        )
        found = rdata.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    frames = {str(name): one for name, one in objects.items() if isinstance(one, _Frame)}
    if not frames:
        raise MuqError("This R file holds no data frame. Save one with saveRDS().")
    if sheet is not None:
        require_choice("data frame", sheet, frames)
    name = sheet or next(iter(frames))
    if len(frames) > 1 and sheet is None:
        messages.warn(
            "several-tables",
            f"Of the data frames {listing(frames)}, '{name}' was read. Choose another with "
            "--sheet.",
        )
    columns = dict(_flattened("", frames[name], frames[name].n_rows))
    if parts := [one for one in columns if one not in frames[name].columns]:
        messages.notes.append(f"Columns that hold several were taken apart: {listing(parts)}.")
    labelled = {name: one for name, one in columns.items() if isinstance(one, _Labelled)}
    frame = pd.DataFrame(columns | {name: one.values for name, one in labelled.items()})
    return frame, {name: one.labels for name, one in labelled.items() if one.labels}


def _factor(levels: pd.Categorical, converter: Any) -> Any:
    """rdata's own writes a missing cell as level 0, and forgets that levels are ordered."""
    rdata, kinds = _rdata(), ["ordered"] * bool(levels.ordered) + ["factor"]
    attributes = {"levels": levels.categories.to_numpy(object), "class": np.array(kinds)}
    return rdata.conversion.to_r.build_r_object(
        rdata.parser.RObjectType.INT,
        value=np.ma.array(levels.codes.astype(np.int32) + 1, mask=levels.isna()),
        is_object=True,
        attributes=converter.convert_to_r_attributes(attributes),
    )


def write_r(frame: pd.DataFrame, path: Any) -> None:
    """Of numbers and factors. Dates become text."""
    rdata, frame = _rdata(), frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    for name, column in frame.items():
        if column.dtype.kind == "M":
            frame[name] = column.map(str, na_action="ignore").astype("category")
        elif column.dtype.kind in "iuf":
            numbers = column.to_numpy(float, na_value=np.nan)
            frame[name] = np.where(np.isnan(numbers), rdata.missing.R_FLOAT_NA, numbers)
    constructors = {**rdata.conversion.to_r.DEFAULT_CLASS_MAP, pd.Categorical: _factor}
    rdata.write_rds(path, frame, constructor_dict=constructors)
