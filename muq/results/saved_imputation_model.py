"""Restore a flexible imputation model from what `dataclasses.asdict` made of it.

The names of the dataclasses' fields are the format: a field that is renamed needs a migration,
and a new one a default.
"""

from dataclasses import replace
from typing import Any

from muq.inference.imputation.flexible.basis import Basis, Variable
from muq.inference.imputation.flexible.column_models import ColumnModel
from muq.inference.imputation.flexible.conditionals import Conditional, Part
from muq.inference.imputation.flexible.features import Features
from muq.inference.imputation.flexible.fitting import ConditionalFit
from muq.inference.imputation.flexible.model import ImputationModel
from muq.inference.imputation.flexible.pilot import Pilot
from muq.inference.imputation.flexible.term_selection import ObservedDataFit
from muq.inference.model.regression import Regression
from muq.inference.model.sources import Expression
from muq.inference.model.variance import Directions

Stored = dict[str, Any]


def _variable(stored: Stored) -> Variable:
    variable = Variable(**stored)
    model = ColumnModel(**stored["model"])
    indicator = stored["indicator"]
    return replace(
        variable,
        model=replace(model, point_masses=tuple(model.point_masses)),
        features=Features(**stored["features"]),
        conditionals=[Conditional(**conditional) for conditional in stored["conditionals"]],
        indicator=indicator and Expression(indicator["operation"], tuple(indicator["arguments"])),
    )


def _fit(stored: Stored) -> ConditionalFit:
    parts = [
        Part(role, tuple(map(tuple, pairs)), scale, odds)
        for role, pairs, scale, odds in stored["parts"]
    ]
    return replace(ConditionalFit(**stored), parts=tuple(parts))


def _pilot(stored: Stored) -> Pilot:
    directions = stored["directions"]
    return replace(
        Pilot(**stored),
        fits=list(map(_fit, stored["fits"])),
        directions=directions and Directions(*directions),
    )


def _suits(pilot: Pilot, basis: Basis, data: Regression) -> bool:
    """Return whether a pilot has the shapes that compiled code relies on without checking."""
    if pilot.covariance.shape != (data.n_columns, data.n_columns):
        return False
    if pilot.directions and pilot.directions.columns.shape[1:] != (data.n_columns,):
        return False
    return len(pilot.fits) == len(basis.conditionals) and all(
        len(fit.values) == len(fit.scales) == len(fit.pairs) == len(fit.covariance)
        for fit in pilot.fits
    )


def restored_model(stored: Stored, data: Regression) -> ImputationModel:
    """Return the model that was fitted to `data`. Raises ValueError if it cannot have been."""
    variables = list(map(_variable, stored["basis"]["variables"]))
    basis = replace(Basis(**stored["basis"]), variables=variables)
    start = stored["observed_data_fit"]
    pilots = tuple(map(_pilot, stored["pilots"]))
    sources = [(v.source, v.model.name) for v in variables if v.source >= 0]
    same_sources = all(data.recipe.sources[j].name == name for j, name in sources)
    if not (same_sources and pilots and all(_suits(pilot, basis, data) for pilot in pilots)):
        raise ValueError("its imputation model does not suit its table")
    return ImputationModel(
        basis=basis,
        observed_data_fit=replace(ObservedDataFit(**start), fits=list(map(_fit, start["fits"]))),
        pilots=pilots,
        formulas=stored["formulas"],
    )
