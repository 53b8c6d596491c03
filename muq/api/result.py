"""The result of a variable selection or of a comparison of models."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from muq.api.inputs import announce, generator, source_of, typed
from muq.api.reporting import Result
from muq.data.kinds import suspicious_values
from muq.data.writing import write_table, write_workbook
from muq.exceptions import CannotAnalyse, MuqError, in_file, listing
from muq.files import write_text
from muq.inference import prediction
from muq.inference.arrays import Array, softmax
from muq.inference.methods import deletion
from muq.inference.posterior import Posterior
from muq.report import analysis_tables
from muq.report.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUMMARY_COLUMNS = ["mean", "sd", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Result):
    """Print it for a summary. Its tables are DataFrames, and its plots Matplotlib figures."""

    given_models: Array | None
    posterior: Posterior
    seed: int | None
    level: float
    model_names: dict[bytes, str] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        return [*self.problem.remarks.warnings, *self.posterior.warnings]

    def _terms(self, flags: Array) -> list[str]:
        design = self.problem.design
        return [term.name for term in design.always] + [
            term.name for term, held in zip(design.candidates, flags, strict=True) if held
        ]

    @property
    def median_model(self) -> list[str]:
        """The terms with an inclusion probability above one half."""
        return self._terms(self.posterior.median_model)

    @property
    def highest_model(self) -> list[str]:
        """The terms of the most probable model."""
        return self._terms(self.posterior.highest_model)

    @cached_property
    def _size_prior(self) -> Array:
        p = self.problem.data.n_terms
        sizes = np.arange(p + 1)
        counts = (
            np.cumprod([1.0, *((p - sizes[:-1]) / sizes[1:])])
            if self.given_models is None
            else np.bincount(self.given_models.sum(axis=1), minlength=p + 1)
        )
        with np.errstate(divide="ignore"):
            return softmax(self.prior.log_model_prior(p) + np.log(counts))

    @cached_property
    def inclusion(self) -> pd.DataFrame:
        """Each term's posterior inclusion `probability`, its `mcse`, and its `prior`."""
        p, given = self.problem.data.n_terms, self.given_models
        if given is None:
            prior = np.full(p, self._size_prior @ np.arange(p + 1) / p)
        else:
            prior = softmax(self.prior.log_model_prior(p)[given.sum(axis=1)]) @ given
        rows = [
            *[(1.0, 0.0, 1.0)] * len(self.problem.design.always),
            *zip(self.posterior.inclusion, self.posterior.inclusion_mcse, prior, strict=True),
        ]
        return pd.DataFrame(
            rows, pd.Index(self._terms(np.ones(p)), name="term"), ["probability", "mcse", "prior"]
        )

    @cached_property
    def models(self) -> pd.DataFrame:
        """The best models. Bayes factors are against the model with no candidate term."""
        posterior = self.posterior
        names = [
            self.model_names.get(flags.tobytes(), rank)
            for rank, flags in enumerate(posterior.models, 1)
        ]
        columns = ("probability", "probability_mcse", "log_bayes_factor", "log_bayes_factor_mcse")
        return pd.DataFrame(
            {"terms": list(map(self._terms, posterior.models))}
            | {name: getattr(posterior, name) for name in columns},
            pd.Index(names, name="model"),
        )

    @cached_property
    def model_size(self) -> pd.DataFrame:
        """The posterior and prior of the number of candidate terms in the model."""
        return pd.DataFrame(
            {"probability": self.posterior.size, "prior": self._size_prior}
        ).rename_axis("size")

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """Model-averaged coefficients, counting 0 where a term is out, with credible intervals."""
        assert self.posterior.draws
        data = self.problem.data
        index = pd.Index(["(Intercept)", *data.names[: data.n_columns]], name="column")
        frame = pd.DataFrame(
            prediction.coefficients(self.posterior.draws, self.level), index, _SUMMARY_COLUMNS
        )
        shares = self.inclusion["probability"]
        return frame.assign(
            inclusion=[1.0, *(shares[term.name] for term in self.problem.owners[: data.n_columns])]
        )

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """Each candidate's Monte Carlo error, effective sample size and, for chains, R-hat."""
        posterior = self.posterior
        columns = {
            "mcse": posterior.inclusion_mcse,
            "ess": posterior.effective_draws if posterior.ess is None else posterior.ess,
            "r_hat": np.nan if posterior.r_hat is None else posterior.r_hat,
        }
        return pd.DataFrame(
            columns, pd.Index([term.name for term in self.problem.design.candidates], name="term")
        )

    def predict(
        self, table: pd.DataFrame, *, level: float | None = None, na: Iterable[object] = ()
    ) -> pd.DataFrame:
        """The `mean`, `sd` and interval of a new response at each row, which may have holes.

        They are on the scale of the formula's response: of log(y) for ``log(y) ~ …``.
        """
        assert self.posterior.draws
        design, level = self.problem.design, self.level if level is None else level
        with in_file(source_of(table)):
            frame, remarks = typed(table, na)
            absent = [name for name in replace(design, auxiliary=[]).sources if name not in frame]
            if absent:
                raise MuqError(
                    f"The new rows lack the column {listing(absent)}. Add it, with empty cells if "
                    "it is unknown."
                )
            frame = frame.reindex(columns=design.sources)
            x = design.matrix(frame)
        values = prediction.predict(
            self.posterior.draws, x, self.prior, level, generator(self.seed or 0)
        )
        data, c = self.problem.data, self.problem.data.n_columns
        far = (
            np.abs(x[:, :c] - data.centre[:c]) / data.scale[:c]
            > 3 + np.nanmax(np.abs(data.x[:, :c]), axis=0)
        ).any(axis=0)
        if far.any():
            remarks.warnings.append(
                f"Some new values of {listing(np.array(data.names[:c])[far])} lie far outside the "
                "fitted data, so their predictions extrapolate."
            )
        announce(
            [
                *remarks.warnings,
                *(warning for name in frame for warning in suspicious_values(frame[name])),
            ]
        )
        return pd.DataFrame(values, table.index, _SUMMARY_COLUMNS)

    @cached_property
    def deletion(self) -> "Selection":
        """The same analysis of the complete rows alone."""
        problem = replace(self.problem, method="deletion")
        posterior = deletion(
            problem.data, self.prior, self.given_models, self.settings, generator(self.seed)
        )
        return replace(self, problem=problem, method="deletion", posterior=posterior)

    def plot_inclusion(self) -> "Figure":
        """Inclusion probabilities, with ± 2 Monte Carlo errors."""
        from muq.report.analysis_figures import inclusion

        return inclusion({self.method: self.inclusion})

    def plot_models(self) -> "Figure":
        """Which terms the best models hold."""
        from muq.report.analysis_figures import models

        return models(self.models, self.inclusion)

    def plot_coefficients(self) -> "Figure":
        """Averaged coefficients and their intervals, per standard deviation of each column."""
        from muq.report.analysis_figures import coefficients

        data = self.problem.data
        return coefficients(
            self.coefficients.iloc[1:], data.scale[: data.n_columns], data.names[-1]
        )

    def save(self, path: str | Path) -> None:
        """Write every table as xlsx; or the inclusion probabilities as csv, tsv, parquet or tex."""
        if Path(path).suffix.lower() == ".tex":
            return write_text(path, self.to_latex())
        if Path(path).suffix.lower() != ".xlsx":
            return write_table(self.inclusion.reset_index(), path)
        sheets = {
            name: getattr(self, name).reset_index()
            for name in ("inclusion", "models", "model_size", "coefficients", "diagnostics")
        }
        sheets["models"]["terms"] = sheets["models"]["terms"].map(" + ".join)
        remarks = [
            *(("warning", text) for text in self.warnings),
            *(("note", text) for text in self.notes),
        ]
        return write_workbook(
            sheets | {"remarks": pd.DataFrame(remarks, columns=["kind", "text"])}, path
        )

    def _headline(self) -> list[str]:
        posterior, problem = self.posterior, self.problem
        how = f"{self.method}, by {posterior.algorithm}"
        if posterior.sweeps:
            how += f" ({posterior.sweeps:,} sweeps in {self.settings.chains} chains)"
        elif np.isfinite(posterior.effective_draws):
            how += f" ({posterior.effective_draws:.1f} effective draws of {self.settings.draws:,})"
        imputation = (
            "Zellner's prior"
            if problem.method == "deletion"
            else f"{self.prior.covariates} prior for the covariates"
        )
        title = "Variable selection" if self.given_models is None else "Comparison of models"
        return [
            f"{title} for {problem.design.response.label}",
            self._rows_sentence(),
            f"Method: {how}.",
            f"Priors: {self.prior.model} on models, g′ = {self.prior.g}, {imputation}.",
            *[f"Median probability model: {analysis_tables.model_text(self.median_model)}"]
            * (self.given_models is None),
        ]

    def _tables(self) -> list[Table]:
        tables = [
            analysis_tables.inclusion(self.inclusion, self.diagnostics),
            analysis_tables.models(
                self.models, bool(self.problem.design.always), self.problem.method == "its"
            ),
        ]
        return [
            *(tables if self.given_models is None else tables[::-1]),
            analysis_tables.coefficients(self.coefficients, self.level),
        ]

    def _fields(self) -> dict[str, Any]:
        posterior, models = self.posterior, self.models
        return {
            "seed": self.seed,
            "inclusion": self.inclusion["probability"].to_dict(),
            "inclusion_mcse": self.inclusion["mcse"].to_dict(),
            "prior_inclusion": self.inclusion["prior"].to_dict(),
            "models": (models.reset_index(names="name") if self.model_names else models).to_dict(
                "records"
            ),
            "median_model": self.median_model,
            "model_size": posterior.size.tolist(),
            "level": self.level,
            "coefficients": dict(
                zip(self.coefficients.index, self.coefficients.to_dict("records"), strict=True)
            ),
            "diagnostics": {
                "algorithm": posterior.algorithm,
                "sweeps": posterior.sweeps,
                "effective_draws": posterior.effective_draws,
            }
            | self.diagnostics[["ess", "r_hat"]].to_dict(),
        }

    def _by_deletion(self) -> Table | str:
        if self.problem.method == "deletion":
            return "Only complete rows were used, so this is what deletion says."
        compared = {self.method: self.inclusion, "deletion": self.deletion.inclusion}
        return analysis_tables.beside_deletion(compared, self.deletion.n_used)

    def _figures(self) -> list[dict[str, Any]]:
        from muq.report.analysis_figures import embedded, inclusion

        compared = {self.method: self.inclusion}
        if self.problem.method != "deletion":
            with suppress(CannotAnalyse):
                compared["deletion"] = self.deletion.inclusion
        return [
            embedded(
                "Inclusion probabilities",
                inclusion(compared),
                "Bars show ± 2 Monte Carlo standard errors, and ticks the prior.",
            ),
            embedded("Best models", self.plot_models(), "A filled square is a term in the model."),
            embedded(
                "Coefficients",
                self.plot_coefficients(),
                f"Averaged over models, with {100 * self.level:g} % credible intervals.",
            ),
            *super()._figures(),
        ]
