"""An experiment's figures and tables, one entry for each file."""

from muq.study.config import spec
from muq.study.config.outline import Claim, Figure, OwnTable
from muq.study.config.scenario import Factors

STANDARD_TABLES = ("performance", "by_term", "speed", "failures")
FURTHER_TABLES = ("selection", "coefficients", "numbers", "pairs", "claims", "warnings")
TABLE_FORMATS = ("csv", "md", "tex")


class FigureFile(spec.Spec):
    figure: Figure
    stem: str
    levels: dict[str, list[spec.Level]]  # of each factor, as far as the figure selects them
    fixed: Factors  # the levels that this file is for
    methods: list[str]
    measures: list[str]
    term: str | None
    first: bool = True  # of the versions with different methods
    main: bool = False  # the front page shows it


class PrintedCell(spec.Spec):
    """A number from a published table."""

    where: Factors  # a factor without a level here stands for all of them
    method: str
    term: str
    mean: float
    bracket: float | None


class TableFile(spec.Spec):
    table: OwnTable
    name: str
    methods: list[str]
    printed: list[PrintedCell]
    first: bool  # of the versions with different methods

    @property
    def comparison(self) -> str:
        """The name of its comparison with the printed numbers, if it has one."""
        return f"{self.name}.printed" if self.printed and self.first else ""


class Outputs(spec.Spec):
    further: dict[str, str]  # the files of the measures against the truth, and of pairs, by kind
    baseline: str | None
    figures: list[FigureFile]
    tables: list[TableFile]
    claims: list[Claim]

    @property
    def table_names(self) -> list[str]:
        own = [name for one in self.tables for name in (one.name, one.comparison) if name]
        return [
            *own,
            *STANDARD_TABLES,
            *(v for k, v in self.further.items() if k in FURTHER_TABLES),
        ]
