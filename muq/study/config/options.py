"""From a config's priors and settings to those that the methods take."""

from dataclasses import fields

from muq.exceptions import under_key
from muq.inference.priors import AUTO, NORMAL, Prior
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
    keys = (*_PRIOR_KEYS, *_SETTINGS_KEYS)
    return [key for key in keys if getattr(method, key) not in (None, NORMAL)]


def prior_of(*sections: spec.Priors) -> Prior:
    """A method's priors override those of the analysis."""
    given = {
        key: value
        for section in sections
        for key, value in section
        if key in _PRIOR_KEYS and value is not None
    }
    if given.get("imputation") == AUTO and "covariate_prior" in given:
        given["imputation"] = NORMAL
    for key, value in given.items():
        with under_key(key):
            Prior(**{_PRIOR_KEYS[key]: value})
    return Prior(**{_PRIOR_KEYS[key]: value for key, value in given.items()})


def settings_of(method: spec.MethodEntry) -> Settings:
    given = {key: value for key, value in method if key in _SETTINGS_KEYS and value is not None}
    return Settings(top=1, detail=False, **given)
