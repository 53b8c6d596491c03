"""A zip file of JSON, arrays and one table. Reading it runs no code."""

import io
import json
import zipfile
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from muq import __version__
from muq.exceptions import CodedWarning, MuqError
from muq.files import replacing
from muq.reading.limits import MOST_BYTES
from muq.reading.values import label_of

FORMAT_VERSION = 1
_INDEX, _TABLE = "muq.json", "table.arrow"


def _storable(values: Any) -> pa.Array:
    """Levels and labels of other types, such as intervals, become their text."""
    cells = pd.Series(values)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        levels = cells.cat.categories
        if levels.dtype.kind not in "iufbM":
            cells = cells.cat.rename_categories(list(map(label_of, levels)))
    elif cells.dtype.kind not in "iufbmM":
        cells = cells.astype(object).map(label_of, na_action="ignore")
        return pa.array(cells, pa.string(), from_pandas=True)
    return pa.array(cells)


def _table_bytes(frame: pd.DataFrame) -> bytes:
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    arrays = [_storable(one) for one in (*levels, *(column.array for _, column in frame.items()))]
    table, sink = pa.table(arrays, list(map(str, range(len(arrays))))), io.BytesIO()
    with pa.ipc.new_file(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()


def _table_from(content: bytes, index: list[Any], names: list[str]) -> pd.DataFrame:
    table = pa.ipc.open_file(content).read_all()
    table.validate(full=True)
    frame = table.to_pandas(ignore_metadata=True)
    frame = frame.set_index(list(frame.columns[: len(index)])).rename_axis(index)
    text = {k: object for k, v in frame.dtypes.items() if isinstance(v, pd.StringDtype)}
    return frame.astype(text).set_axis(names, axis=1)


def write_archive(path: str | Path, content: dict[str, Any], frame: pd.DataFrame) -> None:
    members = {_TABLE: _table_bytes(frame)}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            np.save(buffer := io.BytesIO(), value, allow_pickle=False)
            members[name := f"{len(members)}.npy"] = buffer.getvalue()
            return {"$array": name}
        if isinstance(value, CodedWarning):
            return {"$warning": plain([value.code, str(value), value.columns, value.remedy])}
        if isinstance(value, dict):  # as pairs, so that no key of a user's can pass for a mark
            return {"$pairs": plain(list(value.items()))}
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        value = value.item() if isinstance(value, np.generic) else value
        return value if value is None or isinstance(value, Real) else str(value)

    about = {"format_version": FORMAT_VERSION, "muq": __version__}
    about |= {"table": plain([frame.index.names, list(frame), frame.attrs]), "fit": plain(content)}
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, data in {_INDEX: json.dumps(about).encode(), **members}.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)


def read_archive(path: str | Path) -> tuple[dict[str, Any], pd.DataFrame]:
    """A damaged file raises whatever its libraries do."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > 8 * MOST_BYTES:
            raise ValueError("it unpacks to more than any fit")

        def decoded(value: dict[str, Any]) -> Any:
            if "$array" in value:
                return np.load(io.BytesIO(archive.read(value["$array"])), allow_pickle=False)
            if "$warning" in value:
                return CodedWarning(*value["$warning"])
            return dict(value.get("$pairs", value))

        head = json.loads(text := archive.read(_INDEX))
        if head["format_version"] > FORMAT_VERSION:
            raise MuqError(
                f"This fit has format version {head['format_version']}, from muq {head['muq']}. "
                f"This is muq {__version__}, which reads up to {FORMAT_VERSION}. Upgrade muq."
            )
        about = json.loads(text, object_hook=decoded)
        index, names, attrs = about["table"]
        frame = _table_from(archive.read(_TABLE), index, names)
    frame.attrs = attrs
    return about["fit"], frame
