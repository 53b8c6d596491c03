"""The options that several commands share. Each is named as the Python argument that it sets."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

_COLUMNS, _MODEL, _EFFORT, _READING, _OUTPUT = (
    "Columns",
    "Method and priors",
    "Effort",
    "Reading the file",
    "Output",
)


def _option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=text, rich_help_panel=panel, **more)


List = list[str] | None
File = Annotated[
    Path, Argument(help="A CSV, TSV, xlsx, Parquet, Stata or SPSS file.", show_default=False)
]

Response = Annotated[str | None, _option(_COLUMNS, "The column to explain.")]
Formula = Annotated[
    str | None, _option(_COLUMNS, "In place of --response, as in 'y ~ a + log(b) + C(site)'.")
]
Covariates = Annotated[
    List, _option(_COLUMNS, "The candidates, as a,b,c. By default every usable column.")
]
Exclude = Annotated[List, _option(_COLUMNS, "Columns to leave out.")]
Always = Annotated[List, _option(_COLUMNS, "Terms that are in every model.")]
Auxiliary = Annotated[List, _option(_COLUMNS, "Columns that only help to impute.")]
Categorical = Annotated[List, _option(_COLUMNS, "Numeric columns to treat as categorical.")]
Group = Annotated[List, _option(_COLUMNS, "name=a,b: terms that enter together. Repeatable.")]

Method = Annotated[str, _option(_MODEL, "joint, imputed (the paper's estimator), deletion or its.")]
G = Annotated[
    str, _option(_MODEL, "g′ as a number, or zellner-siow or 'hyper-g/n(3)'.", "--g", "--g-prior")
]
ModelPrior = Annotated[
    str, _option(_MODEL, "scott-berger, uniform, 'beta-binomial(1,4)' or 'bernoulli(0.2)'.")
]
CovariatePrior = Annotated[str, _option(_MODEL, "reference, jeffreys or ridge.")]

Seed = Annotated[int, _option(_EFFORT, "The same seed gives the same result.")]
TargetError = Annotated[
    float | None, _option(_EFFORT, "The largest Monte Carlo error to accept.", show_default="0.005")
]
MaxSweeps = Annotated[
    int | None, _option(_EFFORT, "The sampler's budget.", show_default="about two minutes")
]
Chains = Annotated[int | None, _option(_EFFORT, "Markov chains.", show_default="4")]
Draws = Annotated[
    int | None, _option(_EFFORT, "Completed tables for imputed and its.", show_default="500")
]
BurnIn = Annotated[
    int | None, _option(_EFFORT, "Sweeps that each chain discards.", show_default="100")
]
Search = Annotated[str | None, _option(_EFFORT, "For complete tables: auto, enumerate or sample.")]
Threads = Annotated[
    int | None, _option(_EFFORT, "Cores to use; no number depends on it.", show_default="all")
]

Na = Annotated[List, _option(_READING, "A value that means missing, such as -999. Repeatable.")]
Sheet = Annotated[str | None, _option(_READING, "The worksheet of an xlsx file.")]
Encoding = Annotated[str | None, _option(_READING, "Such as cp1250, if the detected one is wrong.")]
Separator = Annotated[str | None, _option(_READING, "One character, or tab.")]
Decimal = Annotated[str | None, _option(_READING, "The decimal mark: . or ,")]

Top = Annotated[int | None, _option(_OUTPUT, "How many models to list.", show_default="10")]
Level = Annotated[float, _option(_OUTPUT, "Of the intervals.")]
Json = Annotated[bool, _option(_OUTPUT, "Print only JSON.", "--json")]
Report = Annotated[Path | None, _option(_OUTPUT, "Write a self-contained HTML page.")]
Out = Annotated[
    Path | None,
    _option(_OUTPUT, "Write a table: .csv, .tsv, .xlsx or .parquet.", "--out", "--output", "-o"),
]
