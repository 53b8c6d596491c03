"""One column of a regression, from its name: x, I(x^2), g[b] or a product such as x:g[b]."""

import functools
import math
import re

import numpy as np

from muq.design.formula import parse_expression
from muq.design.numbers import numbers
from muq.exceptions import MuqError, require_choice
from muq.inference.numerics.arrays import Array
from muq.reading.columns import Columns

Made = tuple[str, Array, tuple[str, ...]]  # its name in an analysis, its values and its sources
_factor = functools.lru_cache(1000)(parse_expression)


def _part(text: str, columns: Columns) -> Made:
    level = re.fullmatch(r"(.+)\[(.*)\]", text)
    if level and text not in columns:
        require_choice("factor", level[1], [name for name in columns if columns[name].labels])
        column = columns[level[1]]
        require_choice(f"level of {level[1]} beside its first", level[2], list(column.levels)[1:])
        flags = np.where(column.missing, np.nan, column.values == column.levels[level[2]])
        return text, flags, (column.name,)
    if text in columns and (labels := columns[text].labels):
        raise MuqError(f"'{text}' is a factor. Name its levels, as in {text}[{labels[:2][-1]}].")
    if re.fullmatch(r"[\w .]+", text):
        require_choice("column", text, columns)
    factor = _factor(text, tuple(columns))
    if factor.degree > 1:
        raise MuqError(f"Write the powers of '{text}' one by one, as in I(x1^2).")
    called = factor.plain or re.fullmatch(r"\w+\(.*\)", text)
    return text if called else f"I({text})", numbers(columns, factor), factor.columns


def product_column(name: str, columns: Columns) -> Made:
    parts = [name] if name in columns else name.split(":")
    labels, values, sources = zip(*(_part(one.strip(), columns) for one in parts), strict=True)
    return ":".join(labels), np.asarray(math.prod(values)), sum(sources, ())
