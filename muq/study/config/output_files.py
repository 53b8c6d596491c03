"""An experiment's figures and tables, one entry for each file."""

from muq.study.config import spec
from muq.study.config.scenario import Factors

STANDARD_TABLES = ("performance", "by_term", "speed", "failures")
FURTHER_TABLES = ("selection", "coefficients", "numbers", "pairs")
TABLE_FORMATS = ("csv", "md", "tex")


class FigureFile(spec.Spec):
    figure: spec.Figure
    stem: str
    levels: dict[str, list[spec.Level]]  # of each factor, as far as the figure selects them
    fixed: Factors  # the levels that this file is for
    methods: list[str]
    measures: list[str]
    term: str | None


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
    further: dict[str, str]  # the files of the measures against the truth, and of pairs, by kind
    baseline: str | None
    figures: list[FigureFile]
    tables: list[TableFile]
    claims: list[spec.Claim]

    @property
    def table_names(self) -> list[str]:
        own = [table.name for table in self.tables]
        return [
            *own,
            *STANDARD_TABLES,
            *(v for k, v in self.further.items() if k in FURTHER_TABLES),
        ]
