"""The app's controls, and the analysis that they describe. Columns are chosen by position."""

import re
from collections.abc import Mapping
from typing import Any

from shiny import Inputs, ui

from muq import datasets
from muq.analysis.options import DEFAULTS
from muq.app.request import COMPARE, PREDICT, SELECT, SENSITIVITY, File, Request
from muq.exceptions import MuqError
from muq.inference.families import ERRORS, FAMILIES, SURVIVAL, default_family, find_family
from muq.inference.methods import offered
from muq.inference.model.priors import AUTO, COVARIATE_PRIORS, IMPUTATIONS
from muq.reading.columns import Column, Kind
from muq.reading.declarations import split_names

_TASKS = {
    SELECT: "Which variables matter?",
    COMPARE: "Which of my models is best?",
    PREDICT: "Predict rows",
    SENSITIVITY: "What if cells are not missing at random?",
}
_ROLES = {"always": "In every model", "auxiliary": "Only help to impute"}
KINDS = {"": "as detected", "numeric": "numbers", "categorical": "categories"}
_DEFAULTS = DEFAULTS | {"g": "1"}
_SURVIVAL = default_family(SURVIVAL).name
_TIMED = [name for name in FAMILIES if SURVIVAL in find_family(name).responses]


def _label(text: str, key: str) -> ui.Tag:
    """Messages name the command line's flags, so each control shows its own."""
    return ui.span(
        f"{text} ", ui.tags.small(f"--{key.replace('_', '-')}", class_="text-muted text-nowrap")
    )


def _or_default(label: str, choices: Any) -> dict[str, str]:
    return {"": label} | {name: name for name in choices}


_READING = ui.accordion_panel(
    "Reading the file",
    ui.input_text(
        "na",
        _label("Codes for missing, in every column", "na"),
        placeholder="-999 n/a",
        update_on="blur",
    ),
    ui.input_select(
        "decimal", _label("Decimal mark", "decimal"), {"": "detect", ".": "point", ",": "comma"}
    ),
    ui.input_text("sheet", _label("Worksheet", "sheet"), update_on="blur"),
    ui.input_text(
        "encoding", _label("Encoding", "encoding"), placeholder="cp1250", update_on="blur"
    ),
)
_METHOD = ui.accordion_panel(
    "Method and priors",
    ui.input_select(
        "method", _label("Method", "method"), {name: one.label for name, one in offered().items()}
    ),
    ui.input_select(
        "model_prior",
        _label("Prior on models", "model_prior"),
        _or_default("default", ["scott-berger", "uniform"]),
    ),
    ui.input_select("g", _label("Prior on g′", "g"), ["1", "zellner-siow", "hyper-g/n", "robust"]),
    ui.input_select(
        "imputation", _label("Imputation model", "imputation"), list(IMPUTATIONS), selected=AUTO
    ),
    ui.input_select(
        "covariate_prior",
        _label("Prior of the normal imputation model", "covariate_prior"),
        _or_default("default", COVARIATE_PRIORS),
    ),
    ui.input_numeric("seed", _label("Seed", "seed"), 1, min=0),
)
PAGE = ui.page_sidebar(
    ui.sidebar(
        ui.input_file("upload", "Your table (CSV, Excel, Stata, SPSS, SAS, R, …)"),
        ui.input_select("example", "Or an example", _or_default("none", datasets.RESPONSES)),
        ui.output_ui("question"),
        ui.accordion(_READING, _METHOD, open=False),
        width=350,
        gap="0.6rem",
    ),
    ui.navset_underline(
        ui.nav_panel(
            "Data", ui.output_ui("overview"), ui.output_ui("editor"), ui.output_ui("patterns")
        ),
        ui.nav_panel("Result", ui.output_ui("outcome")),
        id="tab",
    ),
    title="muq: which variables matter?",
)
REMEMBERED = (
    "task",
    "response",
    "covariates",
    "family",
    "errors",
    "variance",
    "cluster",
    "time",
    "formula",
    "heredity",
    "models",
    *_ROLES,
)


def _choices(columns: list[Column]) -> dict[str, str]:
    return {str(j): column.name for j, column in enumerate(columns)}


def _when(task: str, *controls: Any) -> ui.Tag:
    return ui.panel_conditional(f"input.task == '{task}'", *controls)


def question(file: File, columns: list[Column], before: Mapping[str, Any]) -> ui.TagList:
    """The controls that depend on the table, as they were `before` it was read anew."""
    choices = _choices(columns)
    usable = [key for key, column in zip(choices, columns, strict=True) if not column.kind.unusable]
    usual = "y", datasets.RESPONSES[file.name].lower() if file.shipped else "y"
    named = {name.lower(): key for key, name in choices.items()}
    survival = file.shipped and "time" in named
    own: dict[str, Any] = {
        "response": next((named[name] for name in usual if name in named), next(iter(usable), "0")),
        "covariates": usable,
        "family": _SURVIVAL if survival else "",
        "time": named.get("time"),
        **before,
    }
    incomplete = {
        key: column.name
        for key, column in zip(choices, columns, strict=True)
        if column.kind == Kind.NUMERIC and column.missing.any() and key != own["response"]
    }
    return ui.TagList(
        ui.input_select("task", "Question", _TASKS, selected=own.get("task")),
        ui.panel_conditional(
            f"input.task != '{COMPARE}' && !input.formula",
            ui.input_select("response", "Response", choices, selected=own["response"]),
            ui.panel_conditional(
                f"{_TIMED}.includes(input.family)",
                ui.input_select(
                    "time", "Its time, if the response is the event", choices, selected=own["time"]
                ),
            ),
            ui.div(
                ui.input_checkbox_group(
                    "covariates",
                    _label("Candidates; untick to", "exclude"),
                    choices,
                    selected=own["covariates"],
                ),
                class_="overflow-auto mb-2",
                style="max-height: 17rem",
            ),
        ),
        _when(
            COMPARE,
            ui.input_text_area(
                "models",
                "Models, one on each line",
                own.get("models", ""),
                rows=4,
                placeholder="y ~ a\ny ~ a + log(b)",
            ),
        ),
        _when(
            PREDICT,
            ui.input_file("new", "Rows to predict; by default the table's own"),
            ui.input_text("times", "For survival: at these times", placeholder="180 365"),
        ),
        _when(
            SENSITIVITY,
            ui.input_select("column", _label("Column to shift", "column"), incomplete),
            ui.input_text("shifts", "Shifts; by default ± 2 deviations", placeholder="-10 -5 5 10"),
        ),
        ui.input_task_button("run", "Run", label_busy="Running", class_="w-100 mb-3"),
        ui.accordion(
            ui.accordion_panel(
                "Formula and family",
                ui.input_text(
                    "formula",
                    "A formula, in place of the response and candidates",
                    own.get("formula", ""),
                    placeholder="y ~ a * b + log(c) + s(d)",
                ),
                ui.input_checkbox(
                    "heredity",
                    _label("Products only with their parts", "heredity"),
                    own.get("heredity", False),
                ),
                ui.input_select(
                    "family",
                    _label("Family", "family"),
                    _or_default("by the response", FAMILIES),
                    selected=own["family"],
                ),
                ui.input_select(
                    "errors",
                    _label("Errors; student discounts outliers", "errors"),
                    list(ERRORS),
                    selected=own.get("errors"),
                ),
                ui.input_text(
                    "variance",
                    _label("Terms that the variance follows", "variance"),
                    own.get("variance", ""),
                    placeholder="a, b; or fitted",
                ),
                ui.input_select(
                    "cluster",
                    _label("Rows come in clusters by", "cluster"),
                    {"": "none"} | choices,
                    selected=own.get("cluster"),
                ),
            ),
            ui.accordion_panel(
                "Other roles",
                *(
                    ui.input_checkbox_group(key, _label(label, key), choices, selected=own.get(key))
                    for key, label in _ROLES.items()
                ),
            ),
            open="Formula and family" if own.get("formula") or own["family"] else False,
        ),
    )


def editor(columns: list[Column]) -> ui.Tag:
    return ui.div(
        ui.input_select("changed", "Change a column", _choices(columns), width="14rem"),
        ui.input_select("kind", _label("It holds", "numeric, --categorical"), KINDS, width="15rem"),
        ui.input_text(
            "codes", _label("Codes for missing", "na"), placeholder="9 99", width="12rem"
        ),
        ui.input_action_button("apply", "Apply", class_="mb-3 py-2"),
        class_="d-flex flex-wrap gap-3 align-items-end",
    )


def reading_of(input: Inputs, changes: Mapping[str, tuple[str, str]]) -> dict[str, Any]:
    """`changes` has a kind and missing codes by column."""
    options: dict[str, Any] = {
        key: input[key]().strip() for key in ("decimal", "sheet", "encoding")
    }
    options["na"] = input.na().split()
    options["na"] += [
        f"{name}={code}" for name, (_, codes) in changes.items() for code in codes.split()
    ]
    options |= {
        kind: [name for name, one in changes.items() if one[0] == kind] for kind in KINDS if kind
    }
    return {key: value for key, value in options.items() if value}


def _numbers(text: str, what: str) -> list[float]:
    try:
        return [float(one) for one in re.split(r"[\s;]+|,\s", text.strip()) if one]
    except ValueError:
        raise MuqError(f"Cannot use the {what} '{text}'. Write numbers between spaces.") from None


def _model(input: Inputs, columns: list[Column]) -> dict[str, Any]:
    def ticked(key: str) -> list[str]:
        return [columns[int(j)].name for j in input[key]() or ()]

    roles: dict[str, Any] = {key: ticked(key) for key in _ROLES}
    cluster = roles["cluster"] = input.cluster() and columns[int(input.cluster())].name
    if input.task() == COMPARE:
        return {
            "models": [line.strip() for line in input.models().splitlines() if line.strip()]
        } | roles
    if input.formula().strip():
        return {"formula": input.formula().strip(), "heredity": input.heredity()} | roles
    chosen = [input.time(), input.response()] if input.family() in _TIMED else [input.response()]
    left = [columns[int(j)].name for j in chosen]
    roles |= {key: [name for name in roles[key] if name not in left] for key in _ROLES}
    taken = {*left, cluster, *roles["always"], *roles["auxiliary"]}
    wanted = [name for name in ticked("covariates") if name not in taken]
    usable = [one.name for one in columns if not one.kind.unusable and one.name not in taken]
    dropped = [name for name in usable if name not in wanted]
    shorter = set(wanted) <= set(usable) and (len(dropped) < len(wanted) or not wanted)
    response = "Surv(`{}`, `{}`)".format(*left) if len(left) > 1 else left[0]
    return (
        {"response": response}
        | ({"exclude": dropped} if shorter else {"covariates": wanted})
        | roles
    )


def request_of(
    input: Inputs, file: File, reading: dict[str, Any], columns: list[Column]
) -> Request:
    task, options, predicting = input.task(), _model(input, columns), {}
    keys = ("family", "errors", "method", "model_prior", "g", "imputation", "covariate_prior")
    options |= {key: input[key]() for key in keys}
    options["variance"] = split_names([input.variance()], [one.name for one in columns])
    if task == SENSITIVITY:
        options["column"] = input.column() and columns[int(input.column())].name
        options["shifts"] = _numbers(input.shifts(), "shifts")
    if task == PREDICT:
        predicting = {"times": times} if (times := _numbers(input.times(), "times")) else {}
    options = {key: value for key, value in options.items() if value or key == "models"}
    options["seed"] = input.seed() or 0
    given = {key: value for key, value in options.items() if value != _DEFAULTS.get(key)}
    return Request(task, file, reading, given, predicting=predicting)
