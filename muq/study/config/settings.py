"""A study's own settings: config.yaml and what overrides it, read as Snakemake reads them."""

import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from muq.exceptions import MuqError, in_file
from muq.study.config import spec
from muq.study.config.yaml_files import read_yaml, validate
from muq.study.workflow.internals import read_config


def study_of(config: Any, source: str) -> spec.Study:
    with in_file(source):
        study: spec.Study = validate(spec.Study, config)
        for key in ("results", "figures"):
            if not getattr(study, key) or re.search(r"[{}\n]", getattr(study, key)):
                raise MuqError("Give a directory without braces in its name.", key=key)
    return study


def _read(path: Path) -> tuple[dict[str, Any], list[str]]:
    """Snakemake's YAML is version 1.1, which reads some numbers unlike an experiment's file."""
    content, warnings = read_config(path), []
    if content is None:
        with in_file(path):
            read_yaml(path)
            raise MuqError("Write `key: value` lines here, and save them as UTF-8.")
    with suppress(MuqError):
        warnings = [
            f"{path}: {key}: Snakemake reads this as {content[key]}. Write that, or {value} in "
            "plain digits."
            for key, value in read_yaml(path).items()
            if key in spec.Study.model_fields
            and isinstance(content[key], int)
            and content[key] != value
        ]
    return content, warnings


def layered(
    own: Iterable[Path], overriding: Iterable[Path], arguments: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The merged settings, and warnings. An override that moves the results moves the figures."""
    base, later = ([_read(path) for path in paths] for paths in (own, overriding))
    merged = {key: value for content, _ in base for key, value in content.items()}
    for layer in [*(content for content, _ in later), arguments]:
        before = merged.get("results", spec.Study.model_fields["results"].default)
        after = layer.get("results", before)
        if os.path.normpath(str(after)) != os.path.normpath(str(before)):
            merged["figures"] = f"{after}/figures"
        merged |= layer
    return merged, [warning for _, warnings in (*base, *later) for warning in warnings]


def own_keys(
    config: dict[str, Any], source: str, *, beside_others: bool = False
) -> tuple[dict[str, Any], list[str]]:
    """muq's keys, and warnings about the others. A likely misspelling stays, to be refused."""
    known, kept, warnings = spec.Study.model_fields, {}, []
    for key, value in config.items():
        near = get_close_matches(str(key).lower(), known, n=1, cutoff=0.75)
        if key in known or (near and not beside_others):
            kept[key] = value
        elif near or not beside_others:
            hint = f"Did you mean '{near[0]}'?" if near else "It is left to your own rules."
            warnings.append(f"{source}: muq does not use the key '{key}'. {hint}")
    return kept, warnings
