"""The command line. Commands import the numerical stack only when they run."""

import gc
import os
import sys
import warnings
from collections.abc import Callable

import typer

from muq import __version__
from muq.cli import analysis, study, tables
from muq.exceptions import MuqError, MuqWarning

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Your own table": [
        analysis.describe,
        analysis.select,
        analysis.compare,
        analysis.compare_errors,
        analysis.predict,
        analysis.sensitivity,
        analysis.impute,
        tables.ampute,
        tables.dataset,
        analysis.app,
    ],
    "Simulation studies": [study.init, study.check, study.replicate, study.unlock, study.schema],
}
for _panel, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(_command)
app.command("compile", rich_help_panel="Set-up")(study.compile_samplers)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"muq {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Bayesian model uncertainty with missing data."""


def main() -> None:
    # muq spreads its own work over the cores; the matrices are too small for BLAS to help.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    warnings.simplefilter("ignore", MuqWarning)  # results print their own
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            app()
        finally:
            sys.stdout.flush()
    except OSError as error:
        # What is still in the buffer would fail again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            where = error.filename or "the output"
            print(
                f"Error: Cannot use {where}: {error.strerror}. Check the disk, and run again.",
                file=sys.stderr,
            )
        sys.exit(1)
    except MuqError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
    finally:
        gc.freeze()  # spares the collection at exit
