"""The options of the commands, each declared once and named as the Python argument that it sets.

An option that is not given is None, and the Python function's own default then applies.
"""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Option

from muq.inference.methods import DEFAULT, offered
from muq.inference.settings import Settings

List = list[str] | None
File = Annotated[
    Path,
    Argument(
        help="A text table, a spreadsheet, or a file of Parquet, Feather, Stata, SPSS, SAS or R. "
        "- is standard input.",
        show_default=False,
    ),
]
Command = TypeVar("Command", bound=Callable[..., None])


def _option(kind: Any, text: str, *flags: str, shown: object = "") -> tuple[Any, ...]:
    return kind, text, flags, str(shown)


_PANELS = {
    "Columns": {
        "response": _option(str, "The column to explain."),
        "formula": _option(str, "In place of --response, as in 'y ~ a + log(b) + C(site)'."),
        "covariates": _option(List, "The candidates, as a,b,c. By default every usable column."),
        "exclude": _option(List, "Columns to leave out."),
        "always": _option(List, "Terms that are in every model."),
        "auxiliary": _option(List, "Columns that only help to impute."),
        "offset": _option(str, "A term with a coefficient of 1, as in 'log(years)'."),
        "weights": _option(
            str, "A column of precision weights, or a binomial's trials. Not survey weights."
        ),
        "derived": _option(List, "A function of others: 'bmi = weight / height^2'. Repeatable."),
        "group": _option(List, "name=a,b: terms that enter together. Repeatable."),
    },
    "Method and priors": {
        "family": _option(
            str,
            "gaussian, binomial, poisson, negative-binomial or cox.",
            shown="gaussian; binomial for text; cox for Surv(time, event)",
        ),
        "saw_response": _option(
            bool,
            "For your own imputations, in mice's long format: whether the response helped to "
            "make them.",
        ),
        "method": _option(
            str, "; ".join(method.label for method in offered().values()) + ".", shown=DEFAULT
        ),
        "g": _option(
            str,
            "g′ as a number, or zellner-siow, 'hyper-g/n(3)' or robust.",
            "--g",
            "--g-prior",
            shown=1,
        ),
        "model_prior": _option(
            str,
            "scott-berger, uniform, 'beta-binomial(1,4)' or 'bernoulli(0.2)'.",
            shown="scott-berger; uniform for named models",
        ),
        "prior_inclusion": _option(List, "term=probability, as in age=0.8. Repeatable."),
        "heredity": _option(
            bool, "Admit an interaction or a power only with its lower terms.", "--heredity"
        ),
        "max_terms": _option(int, "The most candidates in one model."),
        "imputation": _option(
            str,
            "normal, flexible, or auto: normal unless the table speaks against it.",
            shown="auto",
        ),
        "impute_as": _option(
            List, "column=kind, of continuous, count, binary, ordered and nominal. Repeatable."
        ),
        "covariate_prior": _option(
            str, "Of the normal imputation model: reference, jeffreys or ridge.", shown="reference"
        ),
    },
    "Effort": {
        "seed": _option(int, "The same seed gives the same result.", shown=1),
        "target_error": _option(
            float, "The largest Monte Carlo error to accept.", shown=Settings.target_error
        ),
        "max_sweeps": _option(int, "The sampler's budget.", shown="about two minutes"),
        "chains": _option(int, "Markov chains.", shown=Settings.chains),
        "draws": _option(int, "Completed tables to average over.", shown=Settings.draws),
        "burn_in": _option(int, "Sweeps that each chain discards.", shown=Settings.burn_in),
        "search": _option(str, "For complete tables: auto, enumerate or sample."),
        "bayes_factors": _option(
            bool, "Find the models' Bayes factors against the null.", shown="yes"
        ),
        "threads": _option(int, "Cores to use; no number depends on it.", shown="all"),
    },
    "Reading the file": {
        "na": _option(
            List, "A value that means missing: -999, or q=99 for one column. Repeatable."
        ),
        "not_na": _option(List, "A word such as NA to keep as a level: NA, or garage=NA."),
        "categorical": _option(List, "Columns to treat as categorical."),
        "numeric": _option(List, "Columns to treat as numbers; a labelled one by its codes."),
        "levels": _option(
            List, "g=low,mid: these levels first, the very first as base. Repeatable."
        ),
        "header": _option(int, "The header's line, from 1; 0 if there is none."),
        "skip": _option(List, "Lines to leave out, as 2,3 or 2-5; 0 for none."),
        "footer": _option(int, "How many last rows to leave out; 0 for none."),
        "sheet": _option(str, "The worksheet, or the data frame of an RData file."),
        "encoding": _option(str, "Such as cp1250, if the detected one is wrong."),
        "separator": _option(str, "One character, or tab."),
        "decimal": _option(str, "The decimal mark: . or ,"),
    },
    "Output": {
        "top": _option(int, "How many models to list.", shown=Settings.top),
        "level": _option(float, "Of the intervals.", shown=0.95),
        "json": _option(bool, "Print only JSON.", "--json"),
        "report": _option(Path, "Write a self-contained HTML page."),
        "out": _option(
            Path, "Write a table: .csv, .tsv, .xlsx or .parquet.", "--out", "--output", "-o"
        ),
    },
}
READING = frozenset(_PANELS["Reading the file"])
ALL = frozenset(name for options in _PANELS.values() for name in options)


def takes(names: frozenset[str] | set[str]) -> Callable[[Command], Command]:
    """Give a command these shared options, which it receives as `**options`."""

    def decorate(command: Command) -> Command:
        *parameters, _ = inspect.signature(command).parameters.values()
        for panel, options in _PANELS.items():
            for name, (kind, text, flags, shown) in options.items():
                if name in names:
                    option = Option(
                        *flags, help=text, rich_help_panel=panel, show_default=shown or False
                    )
                    parameters.append(
                        inspect.Parameter(
                            name,
                            inspect.Parameter.KEYWORD_ONLY,
                            default=None,
                            annotation=Annotated[kind | None, option],
                        )
                    )
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {one.name: one.annotation for one in parameters}
        return command

    return decorate
