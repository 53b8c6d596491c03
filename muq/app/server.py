"""What reacts to what, in one browser tab."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from shiny import Inputs, Outputs, Session, reactive, render, req, ui
from shiny.types import SilentException

from muq import datasets
from muq.analysis.inputs import typed
from muq.app import controls, views, working
from muq.app.request import PREDICT, Answer, File, Request
from muq.exceptions import CodedWarning, MuqError

_STARTING = "starting; the first run compiles for a minute"


def server(input: Inputs, output: Outputs, session: Session) -> None:
    file: reactive.Value[File | None] = reactive.Value(None)
    changes = reactive.Value(dict[str, tuple[str, str]]())  # a kind and missing codes, by column
    asked: reactive.Value[Request | MuqError | None] = reactive.Value(None)
    latest: dict[str, Any] = {}

    def current() -> File:
        chosen = file()
        if chosen is None:
            raise SilentException
        return chosen

    def take(chosen: File) -> None:
        file.set(chosen)
        changes.set({})

    @reactive.effect
    @reactive.event(input.upload)
    def _take_upload() -> None:
        take(File(input.upload()[0]["datapath"], input.upload()[0]["name"]))
        ui.update_select("example", selected="")

    @reactive.effect
    @reactive.event(input.example)
    def _take_example() -> None:
        if input.example():
            take(File(str(datasets.path(input.example())), input.example(), shipped=True))

    @reactive.effect
    @reactive.event(input.new)
    def _take_new_rows() -> None:
        latest["new"] = File(input.new()[0]["datapath"], input.new()[0]["name"])

    @reactive.calc
    def reading() -> dict[str, Any]:
        return controls.reading_of(input, changes())

    @reactive.calc
    def loaded() -> Any:
        try:
            table = current().read(**reading())
        except MuqError as error:
            return error
        return table, list(typed(table)[0].values())

    def readable() -> Any:
        req(not isinstance(loaded(), MuqError))
        return loaded()

    @reactive.effect
    @reactive.event(input.changed)
    def _show_change() -> None:
        kind, codes = changes().get(readable()[1][int(input.changed())].name, ("", ""))
        ui.update_select("kind", selected=kind)
        ui.update_text("codes", value=codes)

    @reactive.effect
    @reactive.event(input.apply)
    def _apply_change() -> None:
        wanted = changes() | {
            readable()[1][int(input.changed())].name: (input.kind(), input.codes())
        }
        try:
            current().read(**controls.reading_of(input, wanted))
        except MuqError as error:
            ui.notification_show(views.alert(error), duration=15)
        else:
            changes.set(wanted)

    @render.ui
    def overview() -> Any:
        if file() is None:
            return views.hint(
                "Upload a table with one row per observation, or take an example. Nothing leaves "
                "this computer."
            )
        return (
            views.alert(loaded()) if isinstance(loaded(), MuqError) else views.overview(*loaded())
        )

    @render.ui
    def editor() -> Any:
        return controls.editor(readable()[1])

    @render.ui
    def patterns() -> Any:
        return views.patterns(readable()[0])

    @render.ui
    def question() -> Any:
        table, columns = readable()
        same, latest["table"] = latest.get("table") == (file(), list(table)), (file(), list(table))
        latest["new"] = None  # its control is drawn empty again
        with reactive.isolate():
            before = {key: input[key]() for key in controls.REMEMBERED if same and key in input}
        return controls.question(current(), columns, before)

    def note_progress(message: str) -> None:
        if isinstance(message, CodedWarning):
            latest["warnings"].append(message)
        else:
            latest["message"] = message

    @ui.bind_task_button(button_id="run")
    @reactive.extended_task
    async def task(request: Request) -> Answer | MuqError:
        latest.update(message=_STARTING, start=time.monotonic(), warnings=[])
        return await working.answer(request, note_progress)

    session.on_ended(task.cancel)

    @reactive.effect
    def _forget_result() -> None:
        """A result must not outlive the table that it came from."""
        loaded()
        task.cancel()
        asked.set(None)
        ui.update_navset("tab", "Data")

    @reactive.effect
    @reactive.event(input.run)
    def _run() -> None:
        try:
            request = controls.request_of(input, current(), reading(), readable()[1])
        except MuqError as error:
            asked.set(error)
        else:
            if request.task == PREDICT:
                request = replace(request, new=latest.get("new"))
            asked.set(request)
            task(request)
        ui.update_navset("tab", "Result")

    @reactive.effect
    @reactive.event(input.remedy)
    def _follow_remedy() -> None:
        request, answer = asked(), task.result()
        if isinstance(request, Request) and isinstance(answer, Answer):
            request = request.following(answer.remedies[int(input.remedy())])
            asked.set(request)
            task(request)

    @reactive.effect
    @reactive.event(input.cancel)
    def _cancel() -> None:
        task.cancel()

    @render.text
    def status() -> str:
        reactive.invalidate_later(0.5)
        return (
            f"{latest.get('message', _STARTING)} "
            f"({time.monotonic() - latest.get('start', time.monotonic()):.0f} s)"
        )

    @render.ui
    def early_warnings() -> Any:
        reactive.invalidate_later(0.5)
        return ui.TagList(*(views.alert(text, "warning") for text in latest.get("warnings", ())))

    @render.ui
    def outcome() -> Any:
        request = asked()
        if not isinstance(request, Request):
            return (
                views.alert(request)
                if request
                else views.hint("Choose the question, then press Run.")
            )
        if task.status() == "cancelled":
            return views.hint("Cancelled.")
        if task.status() == "running":
            return views.running()
        answer = task.result()
        return views.outcome(request, answer) if isinstance(answer, Answer) else views.alert(answer)

    def offer(key: str, name: str) -> None:
        @output(id=key)
        @render.download_button(filename=name)
        def content() -> Iterator[bytes]:
            answer = task.result()
            assert isinstance(answer, Answer)
            yield answer.downloads[name]

    for key, (name, _) in views.DOWNLOADS.items():
        offer(key, name)
