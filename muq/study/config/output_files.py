"""An experiment's figures and tables, one entry for each file."""

from muq.study.config import spec
from muq.study.config.scenario import Factors

STANDARD_TABLES = ("performance", "by_term", "speed", "failures")
TABLE_FORMATS = ("csv", "md", "tex")


class FigureFile(spec.Spec):
    figure: spec.Figure
    stem: str
    levels: dict[str, list[spec.Level]]  # of each factor, as far as the figure selects them
    fixed: Factors  # the levels that this file is for
    methods: list[str]


class PrintedCell(spec.Spec):
    """A number from a published table."""

    where: Factors  # a factor without a level here stands for all of them
    method: str
    term: str
    mean: float
    bracket: float | None


class TableFile(spec.Spec):
    table: spec.InclusionTable
    name: str
    methods: list[str]
    printed: list[PrintedCell]
    first: bool  # of the versions with different methods


class Outputs(spec.Spec):
    figures: list[FigureFile]
    tables: list[TableFile]
    claims: list[spec.Claim]
