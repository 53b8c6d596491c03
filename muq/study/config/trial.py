"""Make a scenario's first replicate with the jobs' own code, to find its mistakes and its size."""

import numpy as np

from muq.design.arrays import regression
from muq.exceptions import MuqError, require_choice, under_key
from muq.inference.arrays import Array, distinct_rows
from muq.inference.costs import Size, Workload
from muq.inference.families import GAUSSIAN
from muq.inference.methods import METHODS, ORACLE, unused_options
from muq.inference.priors import NORMAL
from muq.study import plugins
from muq.study.config import spec
from muq.study.config.options import given_options, prior_of, settings_of
from muq.study.config.scenario import Factors, Generation, Scenario
from muq.study.generating.dataset import Dataset
from muq.study.generating.generators import amputed_columns
from muq.study.generating.replicates import Replicates
from muq.study.questions import Question, question_of
from muq.study.running.estimate import plugin_inputs

_PLUGIN_SECONDS = 0.05  # a guess, for a user's function


def try_out(
    seed: int,
    experiment: str,
    factors: Factors,
    generation: Generation,
    analysis: spec.Analysis,
    methods: dict[str, spec.MethodEntry],
) -> Scenario:
    """A table can fail by chance, so the config is at fault only if each of the first few does."""
    errors = []
    for drawn in Replicates(seed, experiment, generation).usable():
        try:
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
    amputed = amputed_columns(generation.amputation, dataset)
    if (
        isinstance(generation.data, spec.Simulate)
        and not analysis.family
        and generation.data.family != GAUSSIAN.name
    ):
        analysis = analysis.model_copy(update={"family": generation.data.family})
    with under_key("analysis"):
        question = question_of(analysis, dataset, amputed)
        analysis = analysis.model_copy(update={"family": question.design.family.name})
        prior_of(question.design, analysis)
        data = regression(question.design, dataset.columns, wide=question.may_be_wide)
    patterns = len(distinct_rows(mask)[0])
    n, q = data.x.shape
    size = Size(n, q, int(mask.sum()), patterns, question.n_models, question.student_t)
    seconds, sampled, remarks = {}, [], list(dataset.remarks)
    for label, entry in methods.items():
        with under_key(f"methods.{label}"):
            if label == ORACLE and (entry.function or entry.method not in (None, ORACLE)):
                raise MuqError(
                    f"The name '{ORACLE}' is kept for the analysis of the complete table. Choose "
                    "another."
                )
            if entry.function:
                _check_plugin(entry.function, entry, question, dataset)
                once = _PLUGIN_SECONDS
            else:
                entry.method = _built_in(label, entry)
                ability = question.ability(entry.method)
                remarks += unused_options(label, given_options(entry), ability)
                flexible = (
                    prior_of(question.design, analysis, entry).imputation != NORMAL or data.wide
                )
                once = ability.seconds(Workload(size, settings_of(entry), flexible, data.gaussian))
                if "imputation" in ability.options and (
                    not data.gaussian or (flexible and METHODS[entry.method].imputes)
                ):
                    sampled.append(label)
        seconds[label] = once * (1 + entry.second_seed)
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
        size=size,
        seconds=seconds,
        flexible=sampled,
        remarks=remarks,
    )


def _check_plugin(
    function: str, entry: spec.MethodEntry, question: Question, dataset: Dataset
) -> None:
    for key in [*["method"] * (entry.method is not None), *given_options(entry)]:
        raise MuqError(
            "This applies to built-in methods only. Put a function's settings under `options`.",
            key=key,
        )
    inputs = plugin_inputs(question.design, dataset)
    plugins.require_signature(function, *inputs, np.random.default_rng(0), **entry.options)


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
