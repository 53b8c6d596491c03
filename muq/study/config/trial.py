"""Make a scenario's first replicate with the jobs' own code, to find its mistakes and its size."""

import math

import numpy as np

from muq.analysis.imputation import required
from muq.analysis.priors import unused_options
from muq.exceptions import MuqError, listing, require_choice, under_key
from muq.inference.families import default_family
from muq.inference.methods import METHODS, ORACLE
from muq.inference.model.priors import NORMAL
from muq.inference.model.regression import Regression
from muq.inference.numerics.arrays import Array, distinct_rows
from muq.inference.sampling.cost import Size, Workload
from muq.inference.sampling.settings import Settings
from muq.study import plugins
from muq.study.config import spec
from muq.study.config.options import given_options, settings_of
from muq.study.config.scenario import Factors, Generation, Scenario
from muq.study.estimation.analyses import StudyAnalysis, analysis_of, check
from muq.study.estimation.own_methods import plugin_inputs
from muq.study.estimation.truth import truth_of
from muq.study.generating.amputation import amputed_columns, hidden_drivers
from muq.study.generating.dataset import Dataset
from muq.study.generating.replicates import Replicates

_PLUGIN_SECONDS, _R_SECONDS = 0.05, 0.5  # guesses, for a user's function
_DRAWING_SECONDS = 4e-3  # of the coefficients, for each column


def try_out(
    seed: int,
    experiment: str,
    factors: Factors,
    generation: Generation,
    section: spec.Analysis,
    methods: dict[str, spec.MethodEntry],
) -> Scenario:
    """A table can fail by chance, so the config is at fault only if each of the first few does."""
    errors, source = [], Replicates(seed, experiment, generation)
    for drawn in source.usable():
        try:
            if lacking := source.lacking(drawn[1]):
                raise MuqError(
                    f"{lacking} No table has every level: make the rare ones commoner.", key="data"
                )
            return _scenario(*drawn, factors, generation, section, methods)
        except MuqError as error:
            errors.append(error)
    raise errors[0]


def _scenario(
    replicate: int,
    dataset: Dataset,
    mask: Array,
    factors: Factors,
    generation: Generation,
    section: spec.Analysis,
    methods: dict[str, spec.MethodEntry],
) -> Scenario:
    amputed, source = amputed_columns(generation.amputation, dataset, mask), generation.data
    family = source.family if isinstance(source, spec.Simulate) else None
    if not section.family and family not in (None, default_family().name):
        section = section.model_copy(update={"family": family})
    with under_key("analysis"):
        shared = analysis_of(section, dataset)
        section = section.model_copy(update={"family": shared.design.family.name})
        data = check(shared, section, dataset, amputed)
        if section.error_pair and source.fresh_rows:
            raise MuqError("A comparison of errors predicts nothing. Remove `data.fresh_rows`.")
    generated = family if source.truth is None else None
    truth = truth_of(shared.design, dataset, generated)
    patterns = len(distinct_rows(mask)[0])
    n, q = data.x.shape
    size = Size(n, q, int(mask.sum()), patterns, shared.n_models, shared.student_t)
    seconds, kernels = {}, dict[str, list[str]]()
    warnings = [*dataset.warnings, *hidden_drivers(generation.amputation, dataset)]
    for label, entry in methods.items():
        with under_key(f"methods.{label}"):
            if label == ORACLE and (entry.function or entry.method not in (None, ORACLE)):
                raise MuqError(
                    f"The name '{ORACLE}' is kept for the analysis of the complete table. Choose "
                    "another."
                )
            if entry.function:
                _require_no_options(entry)
            else:
                entry.method = _built_in(label, entry)
            analysis = analysis_of(section, dataset, entry)
            own = check(analysis, section, dataset, amputed)
            warnings += analysis.messages.warnings
            if entry.function:
                _check_plugin(entry, analysis, dataset.with_derived(analysis.derived))
                once, kernels[label] = _R_SECONDS if plugins.is_r(entry) else _PLUGIN_SECONDS, []
            else:
                warnings += unused_options(label, given_options(entry), analysis.ability())
                draws = section.estimates or bool(source.fresh_rows)
                settings = settings_of(analysis.options, entry, draws=draws)
                once, kernels[label] = _cost(analysis, own, size, settings)
        if entry.sees_all and np.isnan(dataset.values).any():
            incomplete = listing(np.array(dataset.names)[np.isnan(dataset.values).any(axis=0)])
            raise MuqError(
                f"Column {incomplete} has missing cells, and "
                f"{'the oracle' if label == ORACLE else label} "
                "needs a complete table. Drop those rows, exclude the column, or set "
                f"`{ORACLE if label == ORACLE else 'complete'}: false`.",
                key="data",
            )
        seconds[label] = once * (1 + entry.second_seed)
    if section.estimates or len(shared.terms) > 1:
        warnings += truth.warnings
    known = {
        name: None if math.isnan(value) else value for name, value in truth.coefficients.items()
    }
    return Scenario(
        factors=factors,
        generation=generation,
        analysis=section,
        methods=methods,
        example=replicate,
        names=dataset.names,
        amputed=amputed,
        estimand=shared.estimand,
        terms=shared.terms,
        truth=truth.terms if shared.estimand.by_term and section.select else None,
        coefficients=known if section.estimates else {},
        generated=generated,
        size=size,
        seconds=seconds,
        kernels=kernels,
        warnings=list(dict.fromkeys(warnings)),
    )


def _cost(
    analysis: StudyAnalysis, data: Regression, size: Size, settings: Settings
) -> tuple[float, list[str]]:
    """The seconds for one dataset, and the further groups of kernels that it may run."""
    method, ability, family = METHODS[analysis.options.method], analysis.ability(), data.family
    fixed, flexible = required(analysis.options, data), not data.conjugate
    if method.imputes:
        flexible = "imputation" in ability.options and (
            data.wide or not fixed or fixed.model != NORMAL
        )
    sampler = ("flexible" if family.linear else "families") + "plus" * data.extended
    groups = [sampler if flexible else "", method.kernels]
    drawing = _DRAWING_SECONDS * size.columns if settings.detail else 0.0
    return ability.seconds(Workload(size, settings, family, flexible)) + drawing, [
        *filter(None, groups)
    ]


def _require_no_options(entry: spec.MethodEntry) -> None:
    for key in ["method"] if entry.method else given_options(entry):
        raise MuqError(
            "This applies to built-in methods only. Put a function's settings under `options`.",
            key=key,
        )


def _check_plugin(entry: spec.MethodEntry, analysis: StudyAnalysis, dataset: Dataset) -> None:
    plugins.require_signature(entry, 3)
    if not plugins.is_r(entry) and "formula" not in plugins.wanted(entry, 3):
        plugin_inputs(analysis.design, dataset)


def _built_in(label: str, entry: spec.MethodEntry) -> str:
    name = entry.method or label
    try:
        require_choice("method", name, METHODS)
    except MuqError as error:
        raise MuqError(
            f"{error} A method of your own needs `function`.", key="method" if entry.method else ""
        ) from None
    for key in sorted(spec.Plugin.model_fields.keys() & entry.model_fields_set):
        if getattr(entry, key) != spec.Plugin.model_fields[key].default:
            raise MuqError(
                "This belongs to a `function`. Write a built-in method's settings directly under "
                "its name.",
                key=key,
            )
    return name
