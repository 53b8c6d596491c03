"""What every result can do: describe itself as text, JSON and a page."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from muq import __version__
from muq.analysis.advice import with_safe_remedies
from muq.analysis.problem import Problem
from muq.analysis.ranking import ranked
from muq.analysis.remedies import UNCONVERGED
from muq.analysis.review import Review
from muq.exceptions import CannotAnalyse, CodedWarning, MuqError
from muq.files import write_text
from muq.inference.checks.missingness import missingness_predictors
from muq.inference.imputation.flexible.column_models import LINEAR, RICH
from muq.inference.model.priors import FLEXIBLE, NORMAL, Prior
from muq.inference.sampling.settings import Settings
from muq.report.analysis import sentences
from muq.report.analysis import tables as analysis_tables
from muq.report.tables import TextTable, with_messages
from muq.results.output import Output

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from muq.inference.imputation.flexible.model import ImputationModel


@dataclass(frozen=True, eq=False, repr=False)
class Result(Output):
    problem: Problem
    review: Review

    @property
    def method(self) -> str:
        """Its name."""
        return self.problem.method if self.problem.tables else self.problem.options.method

    @property
    def family(self) -> str:
        """The name of the response's family."""
        return self.problem.design.family.name

    @property
    def prior(self) -> Prior:
        """The priors that were used."""
        return self.problem.prior

    @property
    def settings(self) -> Settings:
        """The samplers' settings."""
        return self.problem.settings

    @property
    def imputation(self) -> str | None:
        """The imputation model: "normal", "flexible", "given", or None if no cell was imputed."""
        return self.problem.choice.model

    @property
    def imputation_model(self) -> "ImputationModel | None":
        """The fitted flexible model, which prints as one formula for each variable; or None.

        `predict`, `completed` and every shift of `sensitivity` reuse it, and `save` stores it.
        """
        return self.prior.imputation_model

    @property
    def column_models(self) -> pd.DataFrame:
        """Each imputed column's number of `missing` values, its `model`, and the `reason` for it.

        Its `regression` is "rich", "linear" or "normal". With the flexible model, `formula` has
        that regression's terms.
        """
        n_missing = self.problem.missing[self.problem.rows].sum()
        formulas = self.imputation_model.formulas if self.imputation_model else {}
        rows = {}
        for name, (model, reason) in self.problem.choice.columns.items():
            model = self.review.simplified.get(name, model)
            regression = LINEAR if name in self.review.simplified else RICH
            if model == NORMAL:
                regression = NORMAL
            rows[name] = int(n_missing[name]), model, reason, regression, formulas.get(name, "")
        return pd.DataFrame(
            list(rows.values()),
            pd.Index(list(rows), name="column"),
            ["missing", "model", "reason", "regression", "formula"],
        )

    @cached_property
    def hole_predictors(self) -> pd.DataFrame:
        """How strongly each column predicts each incomplete one's missingness, as a z score."""
        found = missingness_predictors(self.problem.data)
        return pd.DataFrame(found.deviates, found.incomplete, found.columns)

    @property
    def n_rows(self) -> int:
        """Of the table."""
        return len(self.problem.frame)

    @property
    def n_used(self) -> int:
        """The rows that entered the analysis, if only its imputation model."""
        return self.problem.n_used

    def _messages(self) -> tuple[list[CodedWarning], list[str]]:
        found = [*self.problem.messages.warnings, *self.review.warnings, *self._own_warnings()]
        return ranked(found, named_models=self.problem.options.function != "select")

    @property
    def notes(self) -> list[str]:
        """How the table was understood, and what is unlikely to change the conclusions."""
        return [*self.problem.messages.notes, *self.review.notes, *self._messages()[1]]

    @property
    def warnings(self) -> list[CodedWarning]:
        """What could change the conclusions, the gravest first."""
        return list(self._checked_warnings)

    @cached_property
    def _checked_warnings(self) -> list[CodedWarning]:
        return with_safe_remedies(self._messages()[0], self.problem, self._needed())

    def _needed(self) -> list[str]:
        """The columns that no remedy may leave out."""
        return []

    @property
    def converged(self) -> bool:
        """Whether the sampling or averaging reached its precision. True of an exact result."""
        return not any(one.code in UNCONVERGED for one in self._own_warnings())

    @abstractmethod
    def _own_warnings(self) -> list[CodedWarning]: ...

    @abstractmethod
    def _headline(self) -> list[str]:
        """A title, and the findings in sentences."""

    @abstractmethod
    def _answer(self) -> str:
        """For a reader who is no statistician."""

    def _main_figure(self) -> dict[str, Any] | None:
        return None

    @abstractmethod
    def _tables(self) -> list[TextTable]: ...

    @abstractmethod
    def _fields(self) -> dict[str, Any]: ...

    @abstractmethod
    def _by_deletion(self) -> TextTable | str:
        """What deletion would have said. Raises CannotAnalyse if it has no answer."""

    def _figures(self) -> list[dict[str, Any]]:
        from muq.report.analysis.figures import embedded

        caption = "Each line is a pattern; orange is missing."
        figures = [embedded("Missing cells", self.plot_missingness(), caption)]
        if not self.hole_predictors.empty:
            caption = (
                "The z scores of a logistic regression of each column's missingness on the other "
                "columns; beyond about ± 3 they are more than chance. Missingness that the "
                "response predicts biases deletion."
            )
            figures.append(
                embedded("What predicts the missingness", self.plot_hole_predictors(), caption)
            )
        if self.review.fit and self.review.fit.imputed:
            caption = (
                "From a few completed tables. The two may differ where the missingness depends on "
                "other columns, but imputed values should be possible ones."
            )
            figures.append(
                embedded("Imputed and observed values", self.plot_imputations(), caption)
            )
        return figures

    def _page(self) -> dict[str, Any]:
        """What a full report adds."""
        try:
            said = self._by_deletion()
        except CannotAnalyse as error:
            said = f"Deletion could not have analysed this table. {error}"
        return {"figure": self._main_figure(), "figures": self._figures(), "by_deletion": said}

    def _rows_sentence(self) -> str:
        complete = int(self.problem.data.complete_rows.sum())
        cells = int(self.problem.missing.to_numpy().sum())
        return (
            f"{self.n_used:,} of {self.n_rows:,} rows used; {complete:,} are complete, and "
            f"{cells:,} cells are missing."
        )

    def _imputation_lines(self) -> list[str]:
        choice = self.problem.choice
        return [f"Imputation: {choice.model}, because {choice.reason}."] if choice.model else []

    def _imputation_tables(self) -> list[TextTable]:
        if self.imputation != FLEXIBLE or not self.problem.choice.columns:
            return []
        tables = [analysis_tables.column_models(self.column_models)]
        if self.imputation_model:
            tables.append(analysis_tables.formulas(self.imputation_model.formulas.values()))
        return tables

    def plot_imputations(self) -> "Figure":
        """The imputed values of each column beside its observed ones."""
        from muq.report.analysis.missingness import imputations

        if not (self.review.fit and self.review.fit.imputed):
            raise MuqError("No cell was imputed, so there is nothing to plot.")
        levels = {source.name: source.levels for source in self.problem.data.recipe.sources}
        return imputations(self.review.fit.imputed, levels)

    def plot_hole_predictors(self) -> "Figure":
        """What predicts each column's missingness."""
        from muq.report.analysis.missingness import predictors

        if self.hole_predictors.empty:
            raise MuqError("No cell is missing, so there is nothing to plot.")
        return predictors(self.hole_predictors)

    def plot_missingness(self) -> "Figure":
        """The commonest patterns of missing cells."""
        from muq.report.analysis.figures import missingness

        return missingness(self.problem.missing)

    def summary(self) -> str:
        parts = ["\n".join(self._headline()), *(table.text() for table in self._tables())]
        return with_messages(parts, self.notes, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        head = {
            "muq": __version__,
            "response": self.problem.design.response.label,
            "family": self.family,
            "method": self.method,
            "prior": {key: getattr(self.prior, key) for key in ("g", "model", "covariates")},
            "imputation": {
                "model": self.imputation,
                "reason": self.problem.choice.reason or None,
                "columns": self.column_models.to_dict("index"),
            },
        }
        tail = {
            "n_rows": self.n_rows,
            "n_used": self.n_used,
            "n_complete": int(self.problem.data.complete_rows.sum()),
            "converged": self.converged,
        }
        return self._as_dict(head | self._fields() | tail)

    def _html(self, template: str, full: bool) -> str:
        from muq.report.pages import render_page

        extra = self._page() if full else {}
        return render_page(
            template,
            result=self,
            answer=self._answer(),
            warnings=[(one, sentences.of_remedy(one.remedy)) for one in self.warnings],
            headline=self._headline(),
            tables=self._tables(),
            full=full,
            **extra,
        )

    def _repr_html_(self) -> str:
        return self.html_fragment(full=False)

    def html_fragment(self, *, full: bool = True) -> str:
        """For embedding in another page; `full` adds the plots, deletion and the assumptions."""
        return self._html("analysis_fragment.html", full)

    def report(self, path: str | Path | None = None) -> str:
        """A self-contained HTML page, also written to `path` if one is given."""
        page = self._html("analysis.html", full=True)
        if path is not None:
            write_text(path, page)
        return page

    def to_latex(self) -> str:
        """The main table as a LaTeX document."""
        return self._tables()[0].latex()
