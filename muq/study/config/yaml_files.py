"""Read YAML and check it against a class of `spec`, with errors that name the key."""

import re
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import Any, get_args

import yaml
from pydantic import BaseModel, TypeAdapter, ValidationError

from muq.exceptions import MuqError, suggestion
from muq.reading.delimited import read_text
from muq.study.config import spec

_DEEPEST, _MOST_VALUES = 40, 200_000


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, which YAML would let override the first without a word."""

    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > _DEEPEST:
            raise MuqError(
                f"Line {self.line + 1} is nested more than {_DEEPEST} deep, which is the limit."
            )
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def construct_document(self, node: yaml.Node) -> Any:
        """An alias can hold itself, or multiply a short file without end."""
        level, count = [node], 0
        for _ in range(_DEEPEST):
            inner = (one.value for one in level if not isinstance(one, yaml.ScalarNode))
            items = (
                item if isinstance(item, tuple) else (item,) for values in inner for item in values
            )
            above, level = level, list(islice(chain.from_iterable(items), _MOST_VALUES + 1))
            count += len(level)
            if not level:
                return super().construct_document(node)
            if count > _MOST_VALUES:
                break
        line = (
            next(
                (one for one in above if not isinstance(one, yaml.ScalarNode)), node
            ).start_mark.line
            + 1
        )
        raise MuqError(
            f"With its aliases, as near line {line}, this file holds itself or passes the limits "
            f"of {_DEEPEST} levels and {_MOST_VALUES:,} values. Write the values out."
        )

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key '{key.value}' appears twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# As in YAML 1.2: 1e-3 is a number, while no, on, 1:30 and dates are text and 010 is ten.
_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith(("null", "merge"))]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _tag, _pattern, _first in (
    ("bool", r"(?i)(true|false)$", "tTfF"),
    ("int", r"[-+]?\d+$", "-+0123456789"),
    ("float", r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$", "-+.0123456789"),
):
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(_pattern), list(_first))
_Loader.add_constructor("tag:yaml.org,2002:int", lambda loader, node: int(node.value))


def read_yaml(path: str | Path) -> Any:
    try:
        return yaml.load(read_text(path), _Loader)
    except yaml.YAMLError as error:
        marks = [getattr(error, name, None) for name in ("context_mark", "problem_mark")]
        lines = " to ".join(dict.fromkeys(str(mark.line + 1) for mark in marks if mark))
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise MuqError(
            f"Broken YAML at line {lines or '?'}: {problem}. Check the indentation, brackets and "
            "quotes there."
        ) from None


def _classes(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [found for inner in get_args(annotation) for found in _classes(inner)]


def _generators(model: type[BaseModel]) -> tuple[str, ...]:
    field = model.model_fields.get("generator")
    return get_args(field.annotation) if field else ()


def _keys_at(annotation: Any, path: list[Any], raw: Any) -> list[str]:
    """The keys that are valid in the mapping at `path`."""
    classes = _classes(annotation)
    for step in path:
        inner = [
            found
            for c in classes
            if step in c.model_fields
            for found in _classes(c.model_fields[step].annotation)
        ]
        classes, raw = inner or classes, raw[step]
        if isinstance(raw, dict) and "generator" in raw:
            classes = [c for c in classes if raw["generator"] in _generators(c)] or classes
    return list(dict.fromkeys(key for c in classes for key in c.model_fields))


def _path(location: tuple[Any, ...], raw: Any) -> list[Any]:
    """An error's location, without the labels that pydantic adds for the branches of a union."""
    path = []
    for step in location:
        if (isinstance(raw, dict) and step in raw and raw.get("generator") != step) or (
            isinstance(raw, list) and isinstance(step, int)
        ):
            path.append(step)
            raw = raw[step]
    return path


@cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    return TypeAdapter(annotation)


def validate(annotation: Any, raw: Any, also: Any = None) -> Any:
    """Parse `raw` as `annotation`. `also` is a wider class whose keys may be suggested."""
    try:
        return _adapter(annotation).validate_python(raw)
    except ValidationError as failure:
        # A misspelt key also shows as a missing one, and the deepest error is the most telling.
        error = max(
            failure.errors(),
            key=lambda e: (
                e["type"] == "extra_forbidden",
                len(_path(e["loc"], raw)),
                e["type"] in ("missing", "literal_error"),
            ),
        )
    path = _path(error["loc"], raw)
    kind = error["type"]
    value = error["input"]
    context = error.get("ctx", {})
    if kind == "extra_forbidden":
        message = (
            f"Unknown key '{path[-1]}'. "
            f"{suggestion(path[-1], _keys_at(also or annotation, path[:-1], raw))}"
        )
    elif kind == "missing" or kind == "union_tag_not_found":
        path.append(error["loc"][-1] if kind == "missing" else "generator")
        example = f"format_version: {spec.FORMAT_VERSION}" if path == ["format_version"] else "it"
        message = f"This key is required. Add {example}."
    elif path == ["format_version"]:
        message = _wrong_version(value)
    elif kind in ("literal_error", "union_tag_invalid"):
        word = context.get("tag", value)
        path += ["generator"] if "tag" in context else []
        choices = re.findall(r"'([^']*)'", context.get("expected") or context["expected_tags"])
        message = f"'{word}' is not a valid choice. {suggestion(word, choices)}"
    elif kind == "string_pattern_mismatch":
        message = unsafe_name(value)
    elif kind in ("model_type", "dict_type", "model_attributes_type"):
        message = f"Found {value!r}. Write `key: value` lines here."
    else:
        message = f"{error['msg'].removeprefix('Value error, ')}, but it is {value!r}."
    raise MuqError(message, key=".".join(map(str, path)))


def _wrong_version(value: Any) -> str:
    """Explain a `format_version` that is not this one. Only a later number needs a newer muq."""
    version = spec.FORMAT_VERSION
    if isinstance(value, str) and value.strip() in (f"{version}", f"{version}.0"):
        return f"{value!r} is text. Remove the quotes: format_version: {version}."
    is_later = re.fullmatch(r"\d+(\.\d+)?", str(value)) and float(value) > version
    remedy = (
        "Upgrade muq, or correct the number" if is_later else f"Write format_version: {version}"
    )
    return f"This muq reads format {version}, not {value!r}. {remedy}."


def unsafe_name(name: object) -> str:
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", str(name)).lstrip("0123456789_-")[:64] or "study"
    return (
        f"The name '{name}' is not safe in a path. Start with a letter and use letters, digits, _ "
        f"and -, as in '{safe}'."
    )
