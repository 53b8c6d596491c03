"""The browser app: a thin layer over `read_table` and `select`.

It takes no formula, and columns are chosen by position, so no text from a user is ever parsed
as code or sent back as markup.
"""

import asyncio
import re
import socket
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from shiny import App, Inputs, Outputs, Session, reactive, render, req, ui

from muq import datasets
from muq.api.inputs import typed
from muq.api.results.selection import Selection
from muq.api.selection import select
from muq.exceptions import MuqError
from muq.inference.families import COX, FAMILIES
from muq.inference.methods import offered
from muq.inference.priors import COVARIATE_PRIORS, IMPUTATIONS
from muq.reading.columns import Column
from muq.reading.formats import read_table
from muq.report.analysis.figures import embedded, missingness

HOST = "127.0.0.1"
_ROLES = {
    "always": "In every model",
    "auxiliary": "Only help to impute",
    "categorical": "Treat as categorical",
}
# Messages name the command line's flags; here they are these controls.
_CONTROLS = {
    "--na": "“Other codes for missing”",
    "--exclude": "untick under “Candidates”:",
    "--categorical": "“Treat as categorical”",
    "--family": "“Family”:",
    "--imputation": "“Imputation model”:",
    "--decimal": "“Decimal mark”",
    "--sheet": "“Worksheet”",
    "--encoding": "“Encoding”",
}

_PAGE = ui.page_sidebar(
    ui.sidebar(
        ui.input_file("upload", "Your table (CSV, Excel, Stata, SPSS, SAS, R, …)"),
        ui.input_select(
            "example",
            "Or an example",
            {"": "none"} | {name: name for name in datasets.RESPONSES if name != "lung"},
        ),
        ui.output_ui("roles"),
        ui.accordion(
            ui.accordion_panel(
                "Reading the file",
                ui.input_text(
                    "na", "Other codes for missing, between spaces", placeholder="-999 q=99"
                ),
                ui.input_select(
                    "decimal", "Decimal mark", {"": "detect", ".": "point", ",": "comma"}
                ),
                ui.input_text("sheet", "Worksheet"),
                ui.input_text("encoding", "Encoding", placeholder="cp1250"),
            ),
            ui.accordion_panel(
                "Method and priors",
                ui.input_select(
                    "method", "Method", {name: one.label for name, one in offered().items()}
                ),
                ui.input_select(
                    "family",
                    "Family",
                    {"": "by the response"} | {name: name for name in FAMILIES if name != COX.name},
                ),
                ui.input_select("model_prior", "Prior on models", ["scott-berger", "uniform"]),
                ui.input_select("g", "Prior on g′", ["1", "zellner-siow", "hyper-g/n", "robust"]),
                ui.input_select("imputation", "Imputation model", list(IMPUTATIONS)),
                ui.input_select(
                    "covariate_prior",
                    "Prior of the normal imputation model",
                    {"": "default"} | {name: name for name in COVARIATE_PRIORS},
                ),
                ui.input_numeric("seed", "Seed", 1, min=0),
            ),
            open=False,
        ),
        width=350,
    ),
    ui.navset_underline(
        ui.nav_panel("Data", ui.output_ui("overview")),
        ui.nav_panel("Result", ui.output_ui("outcome")),
        id="tab",
    ),
    title="muq: which variables matter?",
)


def _alert(message: object, kind: str = "danger") -> ui.Tag:
    text = re.sub(r"--[a-z-]+", lambda flag: _CONTROLS.get(flag[0], flag[0]), str(message))
    return ui.div(text, class_=f"alert alert-{kind} mt-3", role="alert")


def _overview(table: pd.DataFrame, columns: list[Column]) -> ui.TagList:
    figure = embedded("", missingness(table.isna()), "Patterns of missing cells")
    rows = [
        ui.tags.tr(
            ui.tags.td(name),
            ui.tags.td(read.kind.value),
            ui.tags.td(f"{column.isna().sum():,}"),
            ui.tags.td(
                ", ".join(
                    f"{v:g}" if isinstance(v, float) else str(v)[:30] for v in column.dropna()[:4]
                )
            ),
        )
        for (name, column), read in zip(table.items(), columns, strict=True)
    ]
    header = ui.tags.tr(*map(ui.tags.th, ["column", "read as", "missing", "first values"]))
    return ui.TagList(
        ui.h4(table.attrs["source"], class_="mt-3"),
        *map(ui.p, table.attrs["notes"]),
        *(_alert(warning, "warning") for warning in table.attrs["warnings"]),
        *(_alert(column.fault) for column in columns if column.fault),
        ui.tags.table(ui.tags.thead(header), ui.tags.tbody(*rows), class_="table table-sm w-auto"),
        ui.h5("Where the holes are (orange)"),
        ui.img(
            src=figure["url"], alt=figure["caption"], width=str(figure["width"]), class_="img-fluid"
        ),
    )


def _role_inputs(table: pd.DataFrame, columns: list[Column]) -> ui.TagList:
    choices = {str(j): str(name) for j, name in enumerate(table)}
    usable = [key for key, column in zip(choices, columns, strict=True) if not column.kind.unusable]
    usual = ("y", datasets.RESPONSES.get(table.attrs["source"], "y").lower())
    response = next(
        (key for key in usable if choices[key].lower() in usual), usable[0] if usable else "0"
    )
    others = (ui.input_checkbox_group(role, label, choices) for role, label in _ROLES.items())
    return ui.TagList(
        ui.input_select("response", "Response", choices, selected=response),
        ui.input_checkbox_group(
            "covariates", "Candidates (the response is skipped)", choices, selected=usable
        ),
        ui.input_task_button("run", "Run", class_="w-100 mb-3"),
        ui.accordion(ui.accordion_panel("Other roles", *others), open=False),
    )


def _server(input: Inputs, output: Outputs, session: Session) -> None:
    source: reactive.Value[tuple[str, str] | None] = reactive.Value(None)  # path and name
    result: reactive.Value[Selection | MuqError | None] = reactive.Value(None)

    @reactive.effect
    @reactive.event(input.upload)
    def _take_upload() -> None:
        source.set((input.upload()[0]["datapath"], input.upload()[0]["name"]))
        ui.update_select("example", selected="")

    @reactive.effect
    @reactive.event(input.example)
    def _take_example() -> None:
        if input.example():
            source.set((str(datasets.path(input.example())), input.example()))

    @reactive.calc
    def loaded() -> Any:
        chosen = source()
        req(chosen)
        path, name = chosen or ("", "")
        options: dict[str, Any] = {
            key: input[key]().strip() or None for key in ("decimal", "sheet", "encoding")
        }
        try:
            table = read_table(path, name=name, na=input.na().split(), **options)
        except MuqError as error:
            return error
        return table, list(typed(table)[0].values())

    @reactive.effect
    def _forget_result() -> None:
        """A result must not outlive the table that it came from."""
        loaded()
        result.set(None)
        ui.update_navset("tab", "Data")

    @render.ui
    def overview() -> Any:
        if source() is None:
            return ui.p(
                "Upload a table with one row per observation, or take an example. Nothing leaves "
                "this computer.",
                class_="mt-3",
            )
        return _alert(loaded()) if isinstance(loaded(), MuqError) else _overview(*loaded())

    @render.ui
    def roles() -> Any:
        return None if isinstance(loaded(), MuqError) else _role_inputs(*loaded())

    @reactive.effect
    @reactive.event(input.run)
    async def _run() -> None:
        table = loaded()[0]
        response = table.columns[int(input.response())]
        chosen: dict[str, Any] = {
            role: [table.columns[int(j)] for j in input[role]() or () if j != input.response()]
            for role in ("covariates", *_ROLES)
        }
        chosen["covariates"] = [
            name for name in chosen["covariates"] if name not in chosen["auxiliary"]
        ]
        keys = ("family", "method", "model_prior", "g", "imputation", "covariate_prior")
        options: dict[str, Any] = {key: input[key]() or None for key in keys}
        status = ["starting; the first run compiles, which takes a while"]
        work = asyncio.ensure_future(
            asyncio.to_thread(
                select,
                table,
                response=response,
                seed=input.seed() or 0,
                progress=status.append,
                **chosen,
                **options,
            )
        )
        with ui.Progress() as progress:
            while not work.done():
                progress.set(message=status[-1])
                await asyncio.wait([work], timeout=0.3)
        try:
            result.set(work.result())
        except MuqError as error:
            result.set(error)
        ui.update_navset("tab", "Result")

    def finished() -> Selection:
        found = result()
        assert isinstance(found, Selection)
        return found

    @render.ui
    def outcome() -> Any:
        if not isinstance(result(), Selection):
            return (
                _alert(result())
                if result()
                else ui.p("Choose the response and the candidates, then press Run.", class_="mt-3")
            )
        buttons = (
            ui.download_button(key, label, class_="btn-sm me-2")
            for key, label in (
                ("page", "Report (HTML)"),
                ("workbook", "Tables (xlsx)"),
                ("data", "JSON"),
            )
        )
        return ui.TagList(ui.div(*buttons, class_="my-3"), ui.HTML(finished().html_fragment()))

    @render.download_button(filename="muq-report.html")
    def page() -> Iterator[str]:
        yield finished().report()

    @render.download_button(filename="muq-result.json")
    def data() -> Iterator[str]:
        yield finished().to_json()

    @render.download_button(filename="muq-tables.xlsx")
    def workbook() -> Iterator[bytes]:
        with tempfile.TemporaryDirectory() as directory:
            finished().save(Path(directory, "tables.xlsx"))
            yield Path(directory, "tables.xlsx").read_bytes()


def serve(port: int, browser: bool) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise MuqError(
            f"Cannot listen on port {port}: {error.strerror}. Choose another with --port."
        ) from None
    with suppress(KeyboardInterrupt):
        App(_PAGE, _server).run(host=HOST, port=port, launch_browser=browser, dev_mode=False)
