"""From a config's analysis and method to the options that a user's own analysis has."""

from dataclasses import replace
from typing import Any

from muq.analysis.options import DEFAULTS, Options
from muq.design.terms import Design
from muq.inference.methods import METHODS
from muq.inference.model.priors import NORMAL
from muq.inference.sampling.settings import Settings
from muq.study.config import spec

# The settings that only a study's methods have.
_OWN = [key for key in vars(Settings()) if key in spec.MethodEntry.model_fields.keys() - DEFAULTS]


def given_options(entry: spec.MethodEntry) -> list[str]:
    """Those that ask for something: every method can impute by the normal model."""
    keys = (key for key in (*DEFAULTS, *_OWN) if key not in ("method", "auxiliary"))
    return [key for key in keys if getattr(entry, key, None) not in (None, NORMAL)]


def options_of(analysis: spec.Analysis, entry: spec.MethodEntry) -> Options:
    """A method's own options override those of the analysis."""
    given: dict[str, Any] = {
        key: value
        for key, value in (*analysis, *entry)
        if key in DEFAULTS and not isinstance(value, spec.ErrorPair | None)
    }
    given["cluster"] = given.get("cluster") or None
    function = (
        "compare_errors" if analysis.error_pair else "compare" if analysis.models else "select"
    )
    return replace(Options(function=function, **given), auxiliary=analysis.auxiliary)


def with_normal_default(
    options: Options, sections: tuple[spec.Priors, ...], design: Design
) -> Options:
    """A study imputes as the paper does, unless its config or its data call for something else."""
    suits = design.conjugate or "tables" in METHODS[options.method].selection.options
    calls = options.weights or options.impute_as or options.not_applicable
    if any(one.imputation for one in sections) or calls or not suits:
        return options
    return replace(options, imputation=NORMAL)


def settings_of(options: Options, entry: spec.MethodEntry, *, draws: bool) -> Settings:
    """With `draws`, a Bayesian method also draws its coefficients."""
    own = {key: value for key, value in entry if key in _OWN and value is not None}
    return options.settings(top=1, detail=draws, bayes_factors=False, threads=1, **own)
