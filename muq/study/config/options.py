"""From a config's priors and settings to those that the methods take."""

from dataclasses import fields

from muq.design.roles import by_candidate
from muq.design.terms import Design
from muq.exceptions import MuqError, under_key
from muq.inference.constraints import Constraints
from muq.inference.families import GAUSSIAN
from muq.inference.methods import METHODS
from muq.inference.priors import AUTO, CERTAIN, FLEXIBLE, NORMAL, Prior
from muq.inference.settings import Settings
from muq.study.config import spec

_PRIOR_KEYS = {
    "g": "g",
    "model_prior": "model",
    "covariate_prior": "covariates",
    "imputation": "imputation",
}
_SETTINGS_KEYS = [one.name for one in fields(Settings) if one.name in spec.MethodEntry.model_fields]


def given_options(method: spec.MethodEntry) -> list[str]:
    """Those that ask for something: every method can impute by the normal model."""
    keys = (*_PRIOR_KEYS, "prior_inclusion", "max_terms", *_SETTINGS_KEYS)
    return [key for key in keys if getattr(method, key) not in (None, NORMAL)]


def prior_of(design: Design, analysis: spec.Analysis, *methods: spec.MethodEntry) -> Prior:
    """A method's priors override those of the analysis."""
    given = {
        key: value
        for section in (analysis, *methods)
        for key, value in section
        if key in spec.Priors.model_fields and value is not None
    }
    with under_key("prior_inclusion"):
        chances = by_candidate(design, given.pop("prior_inclusion", {}))
    if not analysis.select:
        chances = tuple((term, CERTAIN) for term in range(len(design.candidates)))
    constraints = Constraints(most_terms=given.pop("max_terms", None))
    # A method that starts from ordinary imputations can take them from the normal model.
    stacks = any(m.method and "tables" in METHODS[m.method].selection.options for m in methods)
    if design.family is not GAUSSIAN and not stacks:
        if given.get("imputation") == NORMAL:
            raise MuqError(
                f"The normal model does not take the family '{design.family.name}'. Remove this.",
                key="imputation",
            )
        given["imputation"] = FLEXIBLE
    if given.get("imputation") == AUTO and "covariate_prior" in given:
        given["imputation"] = NORMAL
    for key, value in given.items():
        with under_key(key):
            Prior(**{_PRIOR_KEYS[key]: value})
    plain = {_PRIOR_KEYS[key]: value for key, value in given.items()}
    return Prior(**plain, constraints=constraints, chances=chances)


def settings_of(method: spec.MethodEntry, *, draws: bool = False) -> Settings:
    """With `draws`, a Bayesian method also draws its coefficients."""
    given = {key: value for key, value in method if key in _SETTINGS_KEYS and value is not None}
    return Settings(top=1, detail=draws, bayes_factors=False, **given)
