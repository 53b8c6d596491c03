"""What the app shows of a table and of an answer."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd
from shiny import ui

from muq.app.request import Answer, Request
from muq.reading.columns import Column
from muq.report.analysis.figures import embedded, missingness
from muq.report.analysis.sentences import of_remedy

DOWNLOADS = {
    "predictions": ("muq-predictions.csv", "All predictions (CSV)"),
    "page": ("muq-report.html", "Report (HTML)"),
    "workbook": ("muq-tables.xlsx", "Tables (xlsx)"),
    "data": ("muq-result.json", "JSON"),
}


def alert(message: object, kind: str = "danger", *more: ui.Tag | None) -> ui.Tag:
    return ui.div(
        str(message), *more, class_=f"alert alert-{kind} mt-3 mb-0 text-break", role="alert"
    )


def hint(text: str) -> ui.Tag:
    return ui.p(text, class_="mt-3")


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> ui.Tag:
    head = ui.tags.thead(ui.tags.tr(*map(ui.tags.th, header)))
    body = ui.tags.tbody(*(ui.tags.tr(*map(ui.tags.td, row)) for row in rows))
    return ui.tags.table(head, body, class_="table table-sm w-auto mt-3 text-break")


def _image(figure: dict[str, Any]) -> ui.Tag:
    width = str(figure["width"])
    return ui.img(src=figure["url"], alt=figure["caption"], width=width, class_="img-fluid mt-2")


def overview(table: pd.DataFrame, columns: list[Column]) -> ui.TagList:
    rows = (
        [
            str(name),
            read.kind.value,
            f"{cells.isna().sum():,}",
            ", ".join(
                f"{v:g}" if isinstance(v, float) else str(v)[:30] for v in cells.dropna()[:4]
            ),
        ]
        for (name, cells), read in zip(table.items(), columns, strict=True)
    )
    return ui.TagList(
        ui.h4(table.attrs["source"], class_="mt-3"),
        *map(ui.p, table.attrs["notes"]),
        *(alert(warning, "warning") for warning in table.attrs["warnings"]),
        *(alert(column.fault) for column in columns if column.fault),
        _table(["column", "read as", "missing", "first values"], rows),
    )


def patterns(table: pd.DataFrame) -> ui.TagList:
    figure = embedded("", missingness(table.isna()), "Patterns of missing cells")
    return ui.TagList(ui.h5("Where cells are missing (orange)"), _image(figure))


def running() -> ui.TagList:
    status = ui.div(
        ui.span(class_="spinner-border spinner-border-sm", role="status"),
        ui.input_action_button("cancel", "Cancel", class_="btn-sm"),
        ui.output_text("status", inline=True),
        class_="d-flex gap-3 align-items-center mt-3",
    )
    return ui.TagList(status, ui.output_ui("early_warnings"))


def _remedy(number: int, label: str) -> ui.Tag:
    send = f"Shiny.setInputValue('remedy', {number}, {{priority: 'event'}})"
    classes = "remedy btn btn-sm btn-outline-dark d-block mt-2 text-start text-wrap text-break"
    return ui.tags.button(label, type="button", onclick=send, class_=classes)


def _warnings(answer: Answer) -> Iterator[ui.Tag]:
    *each, together = answer.remedies
    for k, (warning, remedy) in enumerate(zip(answer.warnings, each, strict=True)):
        last = remedy and remedy not in each[k + 1 :]
        button = _remedy(k, f"Run again with {of_remedy(remedy)}") if last else None
        yield alert(warning, "warning", button)
    if together and together not in each:
        yield _remedy(len(each), "Run again with all of these remedies")


def outcome(request: Request, answer: Answer) -> ui.TagList:
    buttons = (
        ui.download_button(key, label, class_="btn-sm me-2 mb-2")
        for key, (name, label) in DOWNLOADS.items()
        if name in answer.downloads
    )
    code = (
        ui.TagList(
            ui.h6(title),
            ui.pre(
                text,
                id=key,
                class_="bg-light p-2",
                style="white-space: pre-wrap; overflow-wrap: anywhere",
            ),
        )
        for key, title, text in (
            ("command", "In a terminal", request.command()),
            ("python", "In Python", request.python()),
        )
    )
    followed = of_remedy(request.followed)
    return ui.TagList(
        ui.p(answer.sentence, id="sentence", class_="fs-5 mt-3 mb-0", style="max-width: 48rem"),
        hint(f"This has the remedy {followed}. Run goes back to the controls.")
        if followed
        else None,
        *_warnings(answer),
        _image(answer.figure),
        ui.p(answer.figure["caption"], class_="small text-muted", style="max-width: 40rem"),
        _table(answer.rows[0], answer.rows[1:]) if answer.rows else None,
        ui.div(*buttons, class_="my-3"),
        ui.accordion(
            ui.accordion_panel("Repeat this analysis", *code),
            ui.accordion_panel("All tables, plots and assumptions", ui.HTML(answer.details)),
            open="Repeat this analysis",
        ),
    )
