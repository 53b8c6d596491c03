"""What a .muq file holds: the typed table, the options, and all that sampling and checking found.

The design follows again from the first two. The names here are the format: a field that is renamed
needs a migration, and a new one a default.
"""

from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from muq.analysis.imputation import Choice
from muq.analysis.options import DECLARATIONS, DEFAULTS, Options
from muq.analysis.preparation import named_flags, of_one_table
from muq.analysis.problem import Problem
from muq.analysis.review import Review
from muq.exceptions import MuqError, in_file
from muq.files import FIT_SUFFIX
from muq.inference.checks.agreement import Disagreement, FullFit
from muq.inference.families import NUMERIC, default_family
from muq.inference.imputation.normal.covariates import NormalCovariates
from muq.inference.methods import DELETION
from muq.inference.model.priors import FLEXIBLE, NORMAL
from muq.inference.posterior.draws import Draws
from muq.inference.posterior.estimates import Posterior
from muq.reading.messages import Messages
from muq.results.estimates import Estimates

Fit = TypeVar("Fit", bound=Estimates)
Stored = dict[str, Any]


def _fields(one: Any, **changes: Any) -> Stored | None:
    return one and {field.name: getattr(one, field.name) for field in fields(one)} | changes


def write_fit(result: Estimates, path: str | Path) -> None:
    from muq.results.archive import write_archive

    problem, review, draws = result.problem, result.review, result.posterior.draws
    assert draws
    data = draws.data
    units = {"listwise": data is not problem.data, "centre": data.centre, "scale": data.scale}
    content = {
        "options": problem.options.of("function", *DEFAULTS) | {"seed": result.seed},
        "models": problem.models and [m if isinstance(m, str) else [*m] for m in problem.models],
        "model_names": list(result.model_names.values()),
        "auxiliary": [term.name for term in problem.design.auxiliary],
        "columns": problem.data.names,
        "source": problem.source,
        "method": problem.method,
        "choice": _fields(problem.choice),
        "messages": _fields(problem.messages),
        "tables": [(one.recipe.values, one.y) for one in problem.tables],
        "review": _fields(
            review, fit=_fields(review.fit), disagreements=list(map(_fields, review.disagreements))
        ),
        "posterior": _fields(
            result.posterior,
            draws=_fields(draws, data=units, covariates=_fields(draws.covariates)),
            imputation_model=None,  # it is the problem's
        ),
        "imputation_model": problem.imputation_model and asdict(problem.imputation_model),
        "others": {name: frame.to_numpy() for name, frame in result.others.items()},
    }
    write_archive(path, content, problem.frame)


def _require(sound: Any, what: str) -> None:
    if not sound:
        raise ValueError(f"its {what} do not suit its table")


def _problem(stored: Stored, frame: pd.DataFrame) -> Problem:
    """The table is typed already, and the choices of `auto` stand."""
    options = Options(**stored["options"])
    settled: Stored = {name: DEFAULTS[name] for name in DECLARATIONS}
    settled["auxiliary"] = stored["auxiliary"]
    units = stored["posterior"]["draws"]["data"]
    if options.family is None and (units["centre"][-1], units["scale"][-1]) != (0, 1):
        # Only a linear model standardises y. Up to version 0.3 a labelled yes or no got one too.
        settled["family"] = default_family(NUMERIC).name
    problem = of_one_table(
        frame, replace(options, **settled), stored["models"], as_saved=True, screen_rows=False
    )
    names = list(problem.data.names)
    if stored["method"] == DELETION:  # it uses no auxiliary column, so those need not agree
        names[problem.data.n_columns : -1] = stored["columns"][problem.data.n_columns : -1]
    _require(names == stored["columns"], "columns")
    choice = Choice(**stored["choice"])
    models = {name: (model, reason) for name, (model, reason) in choice.columns.items()}
    shapes = problem.data.recipe.values.shape, problem.data.y.shape
    _require(all((x.shape, y.shape) == shapes for x, y in stored["tables"]), "imputations")
    return replace(
        problem,
        options=options,
        source=stored["source"],
        method=stored["method"],
        choice=replace(choice, columns=models),
        messages=Messages(**stored["messages"]),
        tables=[problem.data.filled(*one) for one in stored["tables"]],
    )


def _with_imputation_model(problem: Problem, stored: Stored) -> Problem:
    """Restore the flexible model. Version 0.3 stored only which variables had a simpler one."""
    if problem.choice.model != FLEXIBLE:
        return problem
    if stored.get("imputation_model"):
        from muq.results.saved_imputation_model import restored_model  # slow to import

        model = restored_model(stored["imputation_model"], problem.data)
        return replace(problem, imputation_model=model)
    simpler = stored["review"]["simplified"]
    normal = frozenset(name for name, model in simpler.items() if model == NORMAL)
    prior = replace(problem.asked_prior, simplified=frozenset(simpler), collapsed=normal)
    return replace(problem, asked_prior=prior)


def _draws(stored: Stored, problem: Problem) -> Draws:
    """Compiled code reads some of these, and checks no bounds."""
    units, normal = stored["data"], stored["covariates"]
    data = problem.data.listwise() if units["listwise"] else problem.data
    gaps = np.array([data.centre - units["centre"], data.scale - units["scale"]]) / data.scale
    _require(np.abs(gaps).max() < 1e-6, "units")
    draws = replace(Draws(**stored), data=data, covariates=normal and NormalCovariates(**normal))
    count, q = len(draws.alpha), data.x.shape[1]
    _require(count and draws.alpha.ndim == 1 and draws.beta.shape == (count, q), "draws")
    _require(len(draws.dispersion) == count and draws.beta_mean.shape == (q,), "draws")
    if normal:
        kept = len(normal["mean"])
        shapes = [normal[name].shape for name in ("index", "mean", "covariance")]
        _require(shapes == [(count,), (kept, q), (kept, q, q)], "imputation model's draws")
        _require(np.isin(normal["index"], range(kept)).all(), "imputation model's draws")
    return draws


def _result(stored: Stored, frame: pd.DataFrame, kind: type[Fit]) -> Fit:
    problem, found, checked = _problem(stored, frame), stored["posterior"], stored["review"]
    problem = _with_imputation_model(problem, stored)
    options, flags = problem.options, None
    if problem.models:
        flags = named_flags(problem.models, options, problem.columns, problem.design)
    keys = [] if flags is None else [one.tobytes() for one in flags]
    checked["fit"] = checked["fit"] and FullFit(**checked["fit"])
    checked["disagreements"] = [Disagreement(**one) for one in checked["disagreements"]]
    posterior = Posterior(**found | {"draws": _draws(found["draws"], problem)})
    names = dict(zip(keys, stored["model_names"], strict=False))
    result = kind(problem, Review(**checked), flags, posterior, options.seed, options.level, names)
    axes = result.inclusion.axes
    vars(result)["others"] = {k: pd.DataFrame(v, *axes) for k, v in stored["others"].items()}
    result.summary()  # so that any other damage shows now
    return result


def read_fit(path: str | Path, kind: type[Fit]) -> Fit:
    from muq.results.archive import read_archive

    with in_file(path):
        try:
            return _result(*read_archive(path), kind)
        except MuqError:
            raise
        except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
            raise MuqError(f"Cannot read the file: {error.strerror}. Check its path.") from None
        except Exception as error:  # each library has its own errors for a damaged file
            raise MuqError(
                f"This is no saved fit, or a damaged one ({error}). Copy it again, or write it "
                f"anew with save('fit{FIT_SUFFIX}') or --save."
            ) from None
