"""Put the columns' models in order, and pack them for the kernels.

Each modelled column is regressed on all before it. First come the regression's complete sources,
which are only conditioned on, and then its incomplete ones, by their number of holes. Auxiliary
columns come last and depend on the response too, so they may cause it or follow from it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from muq.inference.arrays import Array
from muq.inference.families import BINOMIAL
from muq.inference.flexible.column_models import BINARY, CONTINUOUS, ColumnModel, column_model
from muq.inference.flexible.features import Features, features_of, of_survival
from muq.inference.flexible.kernels.state import (
    AMOUNT,
    GATE,
    Dictionary,
    Nodes,
    Terms,
    Variables,
)
from muq.inference.flexible.kernels.terms import CODES
from muq.inference.flexible.nodes import Node, nodes_of
from muq.inference.regression import Regression
from muq.inference.sources import Expression, Operand, names_in

RESPONSE = -1  # in place of a source's position
MOST_LINEAR = 40  # beyond this many linear entries each must earn its place, and no product can
LARGEST_GROUP = 8
# Prior probabilities of `LINEAR_SCALES`, for the constant and for the other entries. A gate's are
# small enough to keep it finite under separation.
_LINEAR_PRIOR = np.array([[0, 0, 0.97, 0.02, 0.01], [0.45, 0.45, 0.08, 0.015, 0.005]])
_GATE_PRIOR = np.array([[0, 0, 1, 0, 0], [0.45, 0.45, 0.1, 0, 0]])
_SLAB = np.array([0.4, 0.4, 0.17, 0.03])  # of the `GROUP_SCALES` of a group that is on


def response_variable(data: Regression) -> Array:
    """y, as auxiliary columns see it: for survival, the cumulative hazard, negative if censored."""
    if data.times is None:
        return data.y
    return (2 * data.y - 1) * (data.y - data.response_scores + 1 / len(data.y))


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


def _dictionary(features: list[Features], starts: Array, sparse: bool) -> tuple[Dictionary, Array]:
    """And how many linear entries, groups and features of the spread precede each variable."""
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
            groups += [pairs] * (0 < len(pairs) <= LARGEST_GROUP)
    left, right = np.array([*linear, *(e for group in groups for e in group)], np.int64).T.copy()
    is_product = np.array([group[0][1] > 0 for group in groups], bool)
    on = np.where(is_product, _share_on(is_product.sum()), _share_on((~is_product).sum()))
    chance = _share_on(len(spread))
    words = Dictionary(
        left,
        right,
        _starts(list(map(len, groups)), len(linear)),
        np.log(np.column_stack([1 - on, on[:, None] * _SLAB])),
        np.array(spread, np.int64),
        float(np.log(chance / (1 - chance))),
    )
    return words, np.array(before, np.int64)


def _pack_nodes(nodes: list[Node], before: Array, rate: Array) -> Nodes:
    kind = np.array([node.kind for node in nodes], np.int64)
    width = max((len(node.knots) for node in nodes), default=2)
    most = max((len(node.shapes) for node in nodes), default=0)
    shapes, (scale, odds) = np.zeros((len(nodes), most, width)), np.zeros((2, len(nodes), most))
    for k, node in enumerate(nodes):
        for j, (line, size, chance) in enumerate(node.shapes):
            shapes[k, j, : len(line)], scale[k, j], odds[k, j] = line, size, chance
    with np.errstate(divide="ignore"):
        linear_prior = np.log(np.where(kind[:, None, None] == GATE, _GATE_PRIOR, _LINEAR_PRIOR))
    n_linear, n_groups, n_spread = before.T.copy()
    return Nodes(
        kind,
        np.array([node.limits for node in nodes], float).reshape(-1, 3),
        n_linear,
        n_groups,
        n_spread * (kind != GATE),
        linear_prior,
        np.where(kind == AMOUNT, 1e-3, np.where(kind == GATE, 1.0, 0.1)),
        _padded([node.knots for node in nodes], width),
        np.array([len(node.offset) for node in nodes], np.int64),
        np.array([node.anchor for node in nodes], np.int64),
        _padded([node.offset for node in nodes], width),
        shapes,
        np.array([len(node.shapes) for node in nodes], np.int64),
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
    column_nodes: list[list[Node]]
    variables: Variables
    words: Dictionary
    nodes: Nodes
    terms: Terms

    @classmethod
    def build(
        cls, data: Regression, kinds: Mapping[str, str], holes: Array, *, auxiliary: bool = True
    ) -> "Structure":
        """Model the sources that have any `holes`, a count for each, and the auxiliary ones."""
        recipe, in_model = data.recipe, data.model_sources
        by_holes = np.argsort(holes, kind="stable").tolist()
        helps = data.sources_in(data.x.shape[1]) & ~in_model & auxiliary
        helpers = [j for j in by_holes if helps[j]]
        order = [*(j for j in by_holes if in_model[j]), *[RESPONSE] * bool(helpers), *helpers]
        models, features, column_nodes, fallback = [], [], [], []
        for j in order:
            cells = response_variable(data) if j == RESPONSE else recipe.values[:, j]
            seen = cells[~np.isnan(cells)]
            if j == RESPONSE:
                model = ColumnModel(data.names[-1], CONTINUOUS, "the response")
                if data.family is BINOMIAL and np.isin(seen, (0, 1)).all():
                    model = replace(model, kind=BINARY, levels=np.arange(2.0))
            else:
                model = column_model(recipe.sources[j], cells, kinds.get(recipe.sources[j].name))
            modelled = j != RESPONSE and (holes[j] or j in helpers)
            nodes, value = nodes_of(model, seen) if modelled else ([], np.nan)
            models.append(model)
            is_survival = j == RESPONSE and data.times is not None
            features.append(of_survival(seen) if is_survival else features_of(model, seen))
            column_nodes.append(nodes)
            fallback.append(value)
        width = max(len(one.knots) for one in features)
        feature_start = _starts([len(one.table) for one in features], 1)
        sparse = sum(len(one.linear) for one in features) > MOST_LINEAR
        words, before = _dictionary(features, feature_start, sparse)
        counts = list(map(len, column_nodes))
        variables = Variables(
            _padded([one.knots for one in features], width),
            np.array([len(one.knots) for one in features], np.int64),
            _padded([np.ones(width), *(line for one in features for line in one.table)], width),
            feature_start,
            _starts(counts),
            np.array(fallback, float),
            order.index(RESPONSE) if helpers else -1,
        )
        every = [node for nodes in column_nodes for node in nodes]
        # A node whose column has few holes need not be renewed at every sweep.
        shares = np.array([1 if j in helpers else holes[j] / len(data.y) for j in order])
        rate = np.clip(5 * shares, 0.05 if sparse else 0.2, 1.0)
        packed = _pack_nodes(every, np.repeat(before, counts, axis=0), np.repeat(rate, counts))
        return cls(order, models, column_nodes, variables, words, packed, _terms(data, order))
