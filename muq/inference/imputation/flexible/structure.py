"""Put the columns' models in order, and pack them for the kernels.

Each modelled column is regressed on all before it. First come the regression's complete sources,
which are only conditioned on, and then its incomplete ones, by their number of missing cells.
Auxiliary columns come last and depend on the response too, so they may cause it or follow from it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from muq.inference.imputation.flexible.column_models import BINARY, ColumnModel, column_model
from muq.inference.imputation.flexible.conditionals import Conditional, conditionals_of
from muq.inference.imputation.flexible.features import Features, features_of
from muq.inference.imputation.flexible.kernels.state import (
    CONTINUOUS,
    PROBIT,
    Basis,
    Conditionals,
    Terms,
    Variables,
)
from muq.inference.imputation.flexible.kernels.terms import CODES
from muq.inference.model.regression import Regression
from muq.inference.model.sources import Expression, Operand, names_in
from muq.inference.numerics.arrays import Array

RESPONSE = -1  # in place of a source's position
MOST_LINEAR = 40  # beyond this many linear entries each must earn its place, and no product can
LARGEST_GROUP = 8
# Prior probabilities of `LINEAR_SCALES`, for the constant and for the other entries. A probit's are
# small enough to keep it finite under separation.
_LINEAR_PRIOR = np.array([[0, 0, 0.97, 0.02, 0.01], [0.45, 0.45, 0.08, 0.015, 0.005]])
_PROBIT_PRIOR = np.array([[0, 0, 1, 0, 0], [0.45, 0.45, 0.1, 0, 0]])
_SLAB = np.array([0.4, 0.4, 0.17, 0.03])  # of the `GROUP_SCALES` of a group that is on


def _share_on(count: int) -> float:
    """The prior chance that one of `count` optional parts is on: about one is, at most."""
    return min(0.1, 1 / max(count, 1))


def _padded(lines: Sequence[Array], width: int) -> Array:
    table = np.zeros((len(lines), width))
    for row, line in zip(table, lines, strict=True):
        row[: len(line)] = line
    return table


def _starts(lengths: Sequence[int], first: int = 0) -> Array:
    return np.cumsum([first, *lengths], dtype=np.int64)


def _basis(features: list[Features], starts: Array, sparse: bool) -> tuple[Basis, Array]:
    """(F5) And how many linear entries, groups and features of the spread precede each variable."""
    linear, before = [(0, 0)], []
    spread: list[int] = []
    groups: list[list[tuple[int, int]]] = []
    for v, (own, start) in enumerate(zip(features, starts[:-1].tolist(), strict=True)):
        before.append((len(linear), len(groups), len(spread)))
        plain = [(start + f, 0) for f in own.linear]
        if sparse:
            groups += [plain[i : i + LARGEST_GROUP] for i in range(0, len(plain), LARGEST_GROUP)]
        else:
            linear += plain
        spread += [start + f for f in own.spread]
        groups += [[(start + f, 0) for f in group] for group in own.groups if group]
        for u in range(0 if sparse else v):
            pairs = [(start + f, starts[u] + g) for f in own.factors for g in features[u].factors]
            if 0 < len(pairs) <= LARGEST_GROUP:
                groups.append(pairs)
    left, right = np.array([*linear, *(e for group in groups for e in group)], np.int64).T.copy()
    is_product = np.array([group[0][1] > 0 for group in groups], bool)
    on = np.where(is_product, _share_on(is_product.sum()), _share_on((~is_product).sum()))
    chance = _share_on(len(spread))
    basis = Basis(
        left,
        right,
        _starts(list(map(len, groups)), len(linear)),
        np.log(np.column_stack([1 - on, on[:, None] * _SLAB])),
        np.array(spread, np.int64),
        float(np.log(chance / (1 - chance))),
    )
    return basis, np.array(before, np.int64)


def _pack_conditionals(conditionals: list[Conditional], before: Array, rate: Array) -> Conditionals:
    kind = np.array([conditional.kind for conditional in conditionals], np.int64)
    width = max((len(conditional.knots) for conditional in conditionals), default=2)
    most = max((len(conditional.shapes) for conditional in conditionals), default=0)
    shapes = np.zeros((len(conditionals), most, width))
    scale, odds = np.zeros((2, len(conditionals), most))
    for k, conditional in enumerate(conditionals):
        for j, (line, size, chance) in enumerate(conditional.shapes):
            shapes[k, j, : len(line)], scale[k, j], odds[k, j] = line, size, chance
    with np.errstate(divide="ignore"):
        linear_prior = np.log(np.where(kind[:, None, None] == PROBIT, _PROBIT_PRIOR, _LINEAR_PRIOR))
    n_linear, n_groups, n_spread = before.T.copy()
    return Conditionals(
        kind,
        np.array([conditional.limits for conditional in conditionals], float).reshape(-1, 3),
        n_linear,
        n_groups,
        n_spread * (kind != PROBIT),
        linear_prior,
        np.where(kind == CONTINUOUS, 1e-3, np.where(kind == PROBIT, 1.0, 0.1)),
        _padded([conditional.knots for conditional in conditionals], width),
        np.array([len(conditional.offset) for conditional in conditionals], np.int64),
        np.array([conditional.anchor for conditional in conditionals], np.int64),
        _padded([conditional.offset for conditional in conditionals], width),
        shapes,
        np.array([len(conditional.shapes) for conditional in conditionals], np.int64),
        scale,
        odds,
        rate,
    )


def _program(operand: Operand, variables: Mapping[str, int]) -> list[tuple[int, float]]:
    if isinstance(operand, Expression):
        steps = [step for argument in operand.arguments for step in _program(argument, variables)]
        return [*steps, (CODES.index(operand.operation), 0.0)]
    if isinstance(operand, str):
        return [(CODES.index("variable"), variables[operand])]
    return [(CODES.index("number"), operand)]


def _terms(data: Regression, order: list[int]) -> Terms:
    c, names = data.n_columns, [source.name for source in data.recipe.sources]
    variables = {names[j]: v for v, j in enumerate(order) if j != RESPONSE}
    programs = [_program(column, variables) for column in data.recipe.columns[:c]]
    uses = np.zeros((len(order), c), bool)
    for column, operand in enumerate(data.recipe.columns[:c]):
        uses[[variables[name] for name in names_in(operand)], column] = True
    code, argument = np.array([s for program in programs for s in program], float).reshape(-1, 2).T
    return Terms(
        code.astype(np.int64),
        argument.copy(),
        _starts(list(map(len, programs))),
        uses,
        data.centre[:c].copy(),
        data.scale[:c].copy(),
        -1,
        np.zeros(0),
    )


@dataclass(frozen=True, eq=False)
class Structure:
    """All of the model that does not change with the rows. Its lists are by variable."""

    order: list[int]  # each one's position among the recipe's sources
    models: list[ColumnModel]
    column_conditionals: list[list[Conditional]]
    variables: Variables
    basis: Basis
    conditionals: Conditionals
    terms: Terms

    @classmethod
    def build(
        cls, data: Regression, kinds: Mapping[str, str], n_missing: Array, *, auxiliary: bool = True
    ) -> "Structure":
        """Model the sources that have any `n_missing`, a count for each, and the auxiliary ones."""
        recipe, in_model, outcome = data.recipe, data.model_sources, data.outcome(slice(None))
        by_missing = np.argsort(n_missing, kind="stable").tolist()
        helps = data.sources_in(data.x.shape[1]) & ~in_model & auxiliary
        helpers = [j for j in by_missing if helps[j]]
        order = [
            *(j for j in by_missing if in_model[j]),
            *([RESPONSE] if helpers else []),
            *helpers,
        ]
        models, features, column_conditionals, fallback = [], [], [], []
        for j in order:
            cells, kind = (
                data.family.as_covariate(outcome) if j == RESPONSE else (recipe.values[:, j], "")
            )
            seen = cells[~np.isnan(cells)]
            if j == RESPONSE:
                levels = np.arange(2.0) if kind == BINARY else None
                model = ColumnModel(data.names[-1], kind, "the response", levels)
            else:
                model = column_model(recipe.sources[j], cells, kinds.get(recipe.sources[j].name))
            modelled = j != RESPONSE and (n_missing[j] or j in helpers)
            conditionals, value = conditionals_of(model, seen) if modelled else ([], np.nan)
            models.append(model)
            features.append(features_of(model, seen))
            column_conditionals.append(conditionals)
            fallback.append(value)
        width = max(len(one.knots) for one in features)
        feature_start = _starts([len(one.table) for one in features], 1)
        sparse = sum(len(one.linear) for one in features) > MOST_LINEAR
        basis, before = _basis(features, feature_start, sparse)
        counts = list(map(len, column_conditionals))
        variables = Variables(
            _padded([one.knots for one in features], width),
            np.array([len(one.knots) for one in features], np.int64),
            _padded([np.ones(width), *(line for one in features for line in one.table)], width),
            feature_start,
            _starts(counts),
            np.array(fallback, float),
            order.index(RESPONSE) if helpers else -1,
        )
        every = [
            conditional for conditionals in column_conditionals for conditional in conditionals
        ]
        # A conditional whose column has few missing cells need not be renewed at every sweep.
        shares = np.array([1 if j in helpers else n_missing[j] / len(data.y) for j in order])
        rate = np.clip(5 * shares, 0.05 if sparse else 0.2, 1.0)
        packed = _pack_conditionals(
            every, np.repeat(before, counts, axis=0), np.repeat(rate, counts)
        )
        return cls(
            order, models, column_conditionals, variables, basis, packed, _terms(data, order)
        )
