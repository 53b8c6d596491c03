"""Load an experiment's file, and find every mistake in it before any job starts."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from muq.exceptions import MuqError, in_file, require_choice, under_key
from muq.inference.arrays import distinct_rows
from muq.study import plugins, spec
from muq.study.dataset import Dataset
from muq.study.generators import generate
from muq.study.grid import check_grid, combinations, describe, substitute
from muq.study.outputs import plan_outputs
from muq.study.question import Question, prior_of
from muq.study.yaml_files import read_yaml, unsafe_name, validate

DIRECTORY = Path("config/experiments")
BUILT_IN = ("oracle", "deletion", "imputed", "joint", "its")
_RULE_NAMES = ("all", "report", "generate", "estimate", "compile", "collect", "logs", "quick")
_SECTIONS = list(spec.Scenario.model_fields)


@dataclass(frozen=True, eq=False)
class Experiment:
    name: str
    path: Path
    seed: int
    replicates: int
    outline: spec.Outline
    scenarios: list[dict[str, Any]]  # each with its factors and its sections filled in
    outputs: dict[str, Any]  # the figures, tables and claims

    @property
    def methods(self) -> list[str]:
        return list(self.scenarios[0]["methods"])

    @property
    def terms(self) -> list[str]:
        return list(
            dict.fromkeys(term for scenario in self.scenarios for term in scenario["terms"])
        )


def load_study(
    config: Any, source: str = "config/config.yaml"
) -> tuple[spec.Study, dict[str, Path]]:
    """The study's settings, and the file of each experiment."""
    files: dict[str, Path] = {}
    for path in sorted(DIRECTORY.glob("*")):
        if path.suffix.lower() in (".yaml", ".yml") and not path.name.startswith("."):
            with in_file(path):
                if not re.fullmatch(spec.SAFE_NAME, path.stem):
                    raise MuqError(unsafe_name(path.stem))
                if path.stem.lower() in (*_RULE_NAMES, *map(str.lower, files)):
                    raise MuqError(
                        f"The name '{path.stem}' is taken. Rename the file, as in "
                        f"'{path.stem}_2.yaml'."
                    )
            files[path.stem] = path
    if not files:
        raise MuqError(
            f"There is no experiment in {DIRECTORY}. Run this in a study's directory; `muq init "
            "DIR` makes one."
        )
    with in_file(source):
        study = validate(spec.Study, config)
        for name in study.experiments or []:
            require_choice("experiment", name, files, key="experiments")
        for key in ("results", "figures"):
            if not getattr(study, key) or re.search(r"[{}\n]", getattr(study, key)):
                raise MuqError("Give a directory without braces in its name.", key=key)
    return study, files


def load_experiment(path: Path, study: spec.Study) -> Experiment:
    with in_file(path):
        raw = read_yaml(path)
        head = (
            {key: value for key, value in raw.items() if key not in _SECTIONS}
            if isinstance(raw, dict)
            else raw
        )
        outline = validate(spec.Outline, head, also=spec.Experiment)
        check_grid(outline.grid)
        used: set[str] = set()
        scenarios = [
            _scenario(raw, factors, used, study.seed, path.stem)
            for factors in combinations(outline.grid)
        ]
        for name in outline.grid.keys() - used:
            raise MuqError(
                f"Nothing uses this factor. Write ${name} where it applies, or remove it.",
                key=f"grid.{name}",
            )
        if len({(tuple(s["methods"]), bool(s["analysis"]["errors"])) for s in scenarios}) > 1:
            raise MuqError(
                "Every scenario must have the same methods and kind of question. Split the "
                "experiment.",
                key="methods",
            )
        outputs = plan_outputs(outline, scenarios)
    return Experiment(
        path.stem,
        path,
        study.seed,
        study.replicates or outline.replicates,
        outline,
        scenarios,
        outputs,
    )


def _scenario(
    raw: dict[str, Any], factors: dict[str, Any], used: set[str], seed: int, name: str
) -> dict[str, Any]:
    filled, uses = {}, {section: set[str]() for section in _SECTIONS}
    for section in raw.keys() & _SECTIONS:
        with under_key(section):
            filled[section] = substitute(raw[section], factors, uses[section])
        used |= uses[section]
    if isinstance(filled.get("methods"), list) and all(
        isinstance(m, str) for m in filled["methods"]
    ):
        filled["methods"] = dict.fromkeys(filled["methods"])
    scenario = validate(spec.Scenario, filled).model_dump(mode="json")
    scenario |= {
        "factors": factors,
        "data_factors": {f: level for f, level in factors.items() if f in uses["data"]},
        "design_factors": {
            f: level for f, level in factors.items() if f in uses["data"] | uses["amputation"]
        },
        "methods": {
            label: method or spec.Method().model_dump()
            for label, method in ({"oracle": None} | scenario["methods"]).items()
        },
    }
    try:
        return scenario | _try_out(scenario, seed, name)
    except MuqError as error:
        if not factors:
            raise
        raise MuqError(f"{error} (Scenario: {describe(factors)}.)", key=error.key) from None


def _try_out(scenario: dict[str, Any], seed: int, name: str) -> dict[str, Any]:
    """Make the first replicate with the jobs' own code; return what that shows of the scenario."""
    dataset, mask = generate(seed, name, scenario, 1)
    with under_key("analysis"):
        question = Question.of(scenario["analysis"], dataset.names)
        prior_of(scenario["analysis"])
        data = question.regression(dataset) if question.variables else None
        if data is None:
            raise MuqError("There is no covariate. Name at least one.", key="covariates")
        if question.errors:
            with under_key("errors"):
                question.error_models(dataset)
                amputed = _amputed(scenario["amputation"], dataset.names)
                for side in question.errors.values():
                    if side["variance_column"] in amputed:
                        raise MuqError(
                            f"Ψ must be known, but '{side['variance_column']}' is amputed. Ampute "
                            "other columns."
                        )
    for label, method in scenario["methods"].items():
        with under_key(f"methods.{label}"):
            _check_method(label, method, question, dataset)
            prior_of(scenario["analysis"], method)
    return {
        "names": dataset.names,
        "terms": question.terms,
        "amputed": _amputed(scenario["amputation"], dataset.names),
        "remarks": dataset.remarks,
        "size": {
            "rows": len(mask),
            "columns": data.x.shape[1],
            "cells": int(mask.sum()),
            "patterns": len(distinct_rows(mask)[0]),
            "models": 2 ** min(data.n_terms, 40)
            if question.models is None
            else len(question.models),
        },
    }


def _amputed(amputation: dict[str, Any], names: list[str]) -> list[str]:
    if amputation["patterns"]:
        return [
            name for name in names if any(name in pattern for pattern in amputation["patterns"])
        ]
    drivers = (amputation["drivers"] or ()) if amputation["mechanism"] == "MAR" else ()
    return amputation["columns"] or [name for name in names[:-1] if name not in drivers]


def _check_method(label: str, method: dict[str, Any], question: Question, dataset: Dataset) -> None:
    if label == "oracle" and (method["function"] or method["method"] not in (None, "oracle")):
        raise MuqError(
            "The name 'oracle' is kept for the analysis of the complete table. Choose another."
        )
    if method["function"]:
        ignored = [
            key
            for key, value in method.items()
            if value is not None and key not in (*spec.Plugin.model_fields, "second_seed")
        ]
        if ignored:
            raise MuqError(
                "This applies to built-in methods only. Put a function's settings under `options`.",
                key=ignored[0],
            )
        rng = np.random.default_rng(0)
        plugins.require_signature(
            method["function"],
            dataset,
            dataset.names[-1],
            question.candidates,
            rng,
            **method["options"],
        )
        return
    method["method"] = method["method"] or label
    try:
        require_choice("method", method["method"], BUILT_IN)
    except MuqError as error:
        raise MuqError(f"{error} A method of your own needs `function`.") from None
    if method["options"] or method["depends"]:
        raise MuqError(
            "`options` and `depends` belong to a `function`. Write a built-in method's settings "
            "directly under its name.",
            key="options",
        )
    if question.errors and (
        method["method"] == "its"
        or (method["method"] == "imputed" and any(side["df"] for side in question.errors.values()))
    ):
        raise MuqError(
            f"'{method['method']}' cannot compare these errors. Use 'joint' or 'deletion'."
        )
