"""Make a scenario's first replicate with the jobs' own code, to find its mistakes and its size."""

import math

import numpy as np

from muq.design.arrays import regression
from muq.exceptions import MuqError, listing, require_choice, under_key
from muq.inference.arrays import Array, distinct_rows
from muq.inference.costs import Size, Workload
from muq.inference.families import GAUSSIAN
from muq.inference.methods import METHODS, ORACLE, unused_options
from muq.inference.priors import NORMAL
from muq.study import plugins
from muq.study.answering.own_methods import plugin_inputs
from muq.study.answering.questions import Question, question_of
from muq.study.answering.truth import truth_of
from muq.study.config import spec
from muq.study.config.options import given_options, prior_of, settings_of
from muq.study.config.scenario import Factors, Generation, Scenario
from muq.study.generating.dataset import Dataset
from muq.study.generating.holes import amputed_columns, hidden_drivers
from muq.study.generating.replicates import Replicates

_PLUGIN_SECONDS, _R_SECONDS = 0.05, 0.5  # guesses, for a user's function
_DRAWING_SECONDS = 4e-3  # of the coefficients, for each column


def try_out(
    seed: int,
    experiment: str,
    factors: Factors,
    generation: Generation,
    analysis: spec.Analysis,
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
            return _scenario(*drawn, factors, generation, analysis, methods)
        except MuqError as error:
            errors.append(error)
    raise errors[0]


def _scenario(
    replicate: int,
    dataset: Dataset,
    mask: Array,
    factors: Factors,
    generation: Generation,
    analysis: spec.Analysis,
    methods: dict[str, spec.MethodEntry],
) -> Scenario:
    amputed, source = amputed_columns(generation.amputation, dataset, mask), generation.data
    family = source.family if isinstance(source, spec.Simulate) else None
    if not analysis.family and family not in (None, GAUSSIAN.name):
        analysis = analysis.model_copy(update={"family": family})
    with under_key("analysis"):
        question = question_of(analysis, dataset, amputed)
        analysis = analysis.model_copy(update={"family": question.design.family.name})
        prior_of(question.design, analysis)
        data = regression(question.design, dataset.columns, wide=question.may_be_wide)
        if analysis.errors and source.fresh_rows:
            raise MuqError("A comparison of errors predicts nothing. Remove `data.fresh_rows`.")
    generated = family if source.truth is None else None
    truth = truth_of(question.design, dataset, generated)
    patterns = len(distinct_rows(mask)[0])
    n, q = data.x.shape
    size = Size(n, q, int(mask.sum()), patterns, question.n_models, question.student_t)
    seconds, kernels = {}, dict[str, list[str]]()
    remarks = [*dataset.remarks, *hidden_drivers(generation.amputation, dataset)]
    for label, entry in methods.items():
        with under_key(f"methods.{label}"):
            if label == ORACLE and (entry.function or entry.method not in (None, ORACLE)):
                raise MuqError(
                    f"The name '{ORACLE}' is kept for the analysis of the complete table. Choose "
                    "another."
                )
            if entry.auxiliary is not None:
                question_of(analysis, dataset, amputed, entry.auxiliary)
            if entry.function:
                _check_plugin(entry, question, dataset)
                once, kernels[label] = _R_SECONDS if plugins.is_r(entry) else _PLUGIN_SECONDS, []
            else:
                entry.method = _built_in(label, entry)
                method, ability = METHODS[entry.method], question.ability(entry.method)
                remarks += unused_options(label, given_options(entry), ability)
                imputation = prior_of(question.design, analysis, entry).imputation
                flexible = "imputation" in ability.options and (
                    (imputation != NORMAL or data.wide) if method.imputes else not data.gaussian
                )
                group = "flexible" if data.gaussian else "families"
                kernels[label] = [*[group] * flexible, *filter(None, [method.kernels])]
                settings = settings_of(entry, draws=analysis.estimates or bool(source.fresh_rows))
                once = ability.seconds(Workload(size, settings, flexible, data.gaussian))
                once += _DRAWING_SECONDS * q * settings.detail
        if entry.sees_all and np.isnan(dataset.values).any():
            holed = listing(np.array(dataset.names)[np.isnan(dataset.values).any(axis=0)])
            raise MuqError(
                f"Column {holed} has missing cells, and "
                f"{'the oracle' if label == ORACLE else label} "
                "needs a complete table. Drop those rows, exclude the column, or set "
                f"`{ORACLE if label == ORACLE else 'complete'}: false`.",
                key="data",
            )
        seconds[label] = once * (1 + entry.second_seed)
    known = {
        name: None if math.isnan(value) else value for name, value in truth.coefficients.items()
    }
    return Scenario(
        factors=factors,
        generation=generation,
        analysis=analysis,
        methods=methods,
        example=replicate,
        names=dataset.names,
        amputed=amputed,
        estimand=question.estimand,
        terms=question.terms,
        truth=truth.terms if question.estimand.by_term and analysis.select else None,
        coefficients=known if analysis.estimates else {},
        generated=generated,
        size=size,
        seconds=seconds,
        kernels=kernels,
        remarks=remarks + truth.remarks * (analysis.estimates or len(question.terms) > 1),
    )


def _check_plugin(entry: spec.MethodEntry, question: Question, dataset: Dataset) -> None:
    for key in [*["method"] * (entry.method is not None), *given_options(entry)]:
        raise MuqError(
            "This applies to built-in methods only. Put a function's settings under `options`.",
            key=key,
        )
    plugins.require_signature(entry, 3)
    if not plugins.is_r(entry) and "formula" not in plugins.wanted(entry, 3):
        plugin_inputs(question.design, dataset)


def _built_in(label: str, entry: spec.MethodEntry) -> str:
    name = entry.method or label
    try:
        require_choice("method", name, METHODS)
    except MuqError as error:
        raise MuqError(
            f"{error} A method of your own needs `function`.", key="method" * bool(entry.method)
        ) from None
    for key in sorted(spec.Plugin.model_fields.keys() & entry.model_fields_set):
        if getattr(entry, key) != spec.Plugin.model_fields[key].default:
            raise MuqError(
                "This belongs to a `function`. Write a built-in method's settings directly under "
                "its name.",
                key=key,
            )
    return name
