"""The model that the chains of one analysis share, packed for the kernels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from muq.inference.imputation.flexible.basis import RESPONSE
from muq.inference.imputation.flexible.conditionals import MEAN, VARIANCE
from muq.inference.imputation.flexible.features import interpolate
from muq.inference.imputation.flexible.fitting import ConditionalFit
from muq.inference.imputation.flexible.kernels import state as s
from muq.inference.imputation.flexible.kernels.terms import CODES
from muq.inference.imputation.flexible.observed import ObservedData, whole_blocks
from muq.inference.imputation.flexible.tuning import Tuning
from muq.inference.model.sources import Expression, Operand, evaluate, parts_of
from muq.inference.numerics.arrays import Array, aligned_zeros

Program = list[tuple[int, float]]
_ENTRY, _NUMBER, _ADD, _MULTIPLY = map(CODES.index, ("entry", "number", "add", "mul"))


def _padded(lines: Sequence[Array], width: int = 2, kind: type = float) -> Array:
    table: Array = np.zeros((len(lines), max([width, *map(len, lines)])), kind)
    for row, line in zip(table, lines, strict=True):
        row[: len(line)] = line
    return table


def _knots(lines: Sequence[Array]) -> Array:
    """As `locate` takes them."""
    table = aligned_zeros(len(lines), whole_blocks(max(map(len, lines), default=1)))
    for row, line in zip(table, lines, strict=True):
        row[: len(line)], row[len(line) :] = line, np.inf
    return table


def _starts(lengths: Sequence[int] | Array) -> Array:
    return np.cumsum([0, *lengths], dtype=np.int64)


def _program(operand: Operand, sources: Mapping[Operand, Program]) -> Program:
    if operand in sources:
        return sources[operand]
    if isinstance(operand, Expression):
        first, *others = (_program(argument, sources) for argument in operand.arguments)
        rest, code = [step for one in others for step in one], CODES.index(operand.operation)
        if operand.operation == "piecewise":
            return [*first, (code, len(rest)), *rest]
        return [*first, *rest, (code, 0.0)]
    return [(_NUMBER, evaluate(operand, {}))]


@dataclass(frozen=True, eq=False)
class PackedModel:
    observed: ObservedData
    fits: Sequence[ConditionalFit]  # by conditional
    tuning: Tuning

    @cached_property
    def places(self) -> dict[tuple[int, int], int]:
        """The entry of each pair of features that is in use. A feature alone is paired with 0."""
        used = {
            (left, right)
            for fit in self.fits
            for role in (MEAN, VARIANCE)
            for left, right in fit.of(role)[0].tolist()
        }
        alone = sorted({(f, 0) for pair in used for f in pair if f})
        first, products = len(self.observed.order), sorted(pair for pair in used if pair[1])
        return {(0, 0): first} | {pair: i for i, pair in enumerate(alone + products, first + 2)}

    def entries_of(self, pairs: Array) -> Array:
        return np.array([self.places[left, right] for left, right in pairs.tolist()], np.int64)

    @cached_property
    def entries(self) -> s.Entries:
        observed, data, c = self.observed, self.observed.data, self.observed.data.n_columns
        features, owners = [one.features for one in observed.basis.variables], observed.basis.owners
        lines, n_values = [line for one in features for line in one.table], len(features)
        first_term = n_values + 1 + len(self.places)
        count = first_term + c + (first_term + c - n_values) % 2
        table: list[Array] = [np.zeros(0)] * first_term
        programs: list[Program] = [[]] * count
        uses = np.zeros((n_values, count), bool)
        for (left, right), entry in self.places.items():
            uses[[owners[f] for f in (left, right) if f], entry] = True
            if right:
                factors = [(_ENTRY, float(self.places[f, 0])) for f in (left, right)]
                programs[entry] = [*factors, (_MULTIPLY, 0.0)]
            elif left:
                table[entry] = lines[left - 1]
        variables = enumerate(observed.basis.variables)
        variable = {one.indicator or one.model.name: v for v, one in variables if one.source >= 0}
        sources: dict[Operand, Program] = {one: [(_ENTRY, v)] for one, v in variable.items()}
        if data.shift:
            sources[data.recipe.sources[data.shift[0]].name] += [(_ENTRY, n_values + 1), (_ADD, 0)]
        for entry, column in enumerate(data.recipe.columns[:c], first_term):
            programs[entry] = _program(column, sources)
            uses[[variable[one] for one in parts_of(column) if one in variable], entry] = True
        code, argument = np.array([s for one in programs for s in one], float).reshape(-1, 2).T
        centre, inverse_scale = np.zeros(count), np.ones(count)
        terms = slice(first_term, first_term + c)
        centre[terms], inverse_scale[terms] = data.centre[:c], 1 / data.scale[:c]
        spread = aligned_zeros(count, whole_blocks(len(self.fits) + 1))
        for k, fit in enumerate(self.fits):
            pairs, values = fit.of(VARIANCE)
            spread[self.entries_of(pairs), k] = -0.5 * values
        return s.Entries(
            _knots([one.knots for one in features]),
            np.array([len(one.knots) for one in features], np.int64),
            _padded(table),
            first_term - sum(right > 0 for _, right in self.places),
            first_term,
            code.astype(np.int64),
            argument.copy(),
            _starts(list(map(len, programs))),
            centre,
            inverse_scale,
            np.nonzero(uses)[1].astype(np.uint32),
            _starts(uses.sum(axis=1)),
            spread,
            np.abs(spread).sum(axis=1) > 0,
            np.flatnonzero(uses[observed.missing.any(axis=1), terms].any(axis=0)).astype(np.uint32),
        )

    @cached_property
    def conditionals(self) -> s.Conditionals:
        observed, variables = self.observed, self.observed.basis.variables
        own = [one for _, one in observed.basis.conditionals]
        variable = np.array([v for v, _ in observed.basis.conditionals], np.int64)
        slopes = [fit.slopes(one) for fit, one in zip(self.fits, own, strict=True)]
        entries = [self.entries_of(fit.of(MEAN)[0]) for fit in self.fits]
        width = max(map(len, entries), default=0) + 1
        counts = observed.observed_latents[0] @ observed.fitted
        return s.Conditionals(
            _starts([len(one.conditionals) for one in variables]),
            np.array([one.fallback for one in variables], float),
            observed.order.index(RESPONSE) if RESPONSE in observed.order else -1,
            variable,
            np.array([one.kind for one in own], np.int64),
            np.array([one.limits for one in own], float).reshape(-1, 3),
            _knots([one.knots for one in own]),
            _knots([one.heights(slope) for one, slope in zip(own, slopes, strict=True)]),
            _padded([1 / slope for slope in slopes]),
            np.array(list(map(len, slopes)), np.int64),
            _padded(entries, width, np.uint32),
            _padded([fit.scales[fit.roles == MEAN] ** -2.0 for fit in self.fits], width),
            np.array(list(map(len, entries)), np.int64),
            np.array(list(map(ConditionalFit.rate, self.fits, own, counts)), float),
            self.tuning.rate,
            self.tuning.joint_rate / self.tuning.rate[:, None].clip(max=1),
            np.ascontiguousarray(self.tuning.carried),
        )

    def _scores(self, latents: Array) -> Array:
        """(row, conditional): T at these (conditional, row). An infinite one stays so."""
        own, scores = self.conditionals, latents.copy()
        for k, (line, size) in enumerate(zip(scores, own.n_bins + 1, strict=True)):
            finite = np.isfinite(line)
            line[finite] = interpolate(own.knots[k, :size], own.height[[k], :size], line[finite])[0]
        return scores.T.copy()

    def table(self, values: Array, x: Array) -> tuple[Array, Array]:
        """The `entries` and `lanes` of a table (variable, row) with these regression columns."""
        own, n, count = self.entries, values.shape[1], len(self.fits)
        entries, features = np.zeros((n, len(own.centre))), self.observed.basis.features(values)
        entries[:, : len(values)], entries[:, len(values) + 1] = values.T, self.observed.shift
        for (left, right), entry in self.places.items():
            entries[:, entry] = features[left] * features[right]
        entries[:, own.first_term : own.first_term + x.shape[1]] = x
        active, latent = self.observed.latents(values)[:2]
        lanes = aligned_zeros(n, s.PARTS, own.spread.shape[1])
        lanes[:, s.SCORE, :count], lanes[:, s.ACTIVE, :count] = self._scores(latent), active.T
        lanes[:, s.LOG_ROOT] = entries @ own.spread
        lanes[:, s.ROOT] = np.exp(lanes[:, s.LOG_ROOT])
        return entries, lanes

    @cached_property
    def rows(self) -> s.Rows:
        observed, own, missing = self.observed, self.conditionals, self.observed.missing
        active, _, low, high = observed.observed_latents
        values = np.where(missing, self.entries.knots[:, :1], observed.cells)
        entries, lanes = self.table(values, np.empty((len(observed.y), 0)))
        moving, listed = np.logical_or.accumulate(missing, axis=0), list[Array]()
        moving |= bool(observed.data.n_clusters)  # every row is then summed by cluster too
        singly = missing & ~observed.by_cluster[:, None]
        sums = np.zeros((len(self.fits), own.entries.shape[1], own.entries.shape[1]))
        n_summed = np.zeros(len(self.fits))
        for k, (v, size) in enumerate(zip(own.variable, own.n_entries, strict=True)):
            seen, changes = (active[k] > 0) & observed.fitted, moving[v] | (low[k] < high[k])
            listed += map(np.flatnonzero, (seen & changes, observed.needed[v] & observed.fitted))
            fixed = np.flatnonzero(seen & ~changes)
            lines = np.column_stack(
                [entries[np.ix_(fixed, own.entries[k, :size])], lanes[fixed, s.SCORE, k]]
            )
            lines *= lanes[fixed, s.ROOT, k, None]
            sums[k, : size + 1, : size + 1], n_summed[k] = lines.T @ lines, len(fixed)
        return s.Rows(
            self._scores(low),
            self._scores(high),
            observed.depth.astype(np.int64),
            self.tuning.direction,
            observed.row_rates,
            np.flatnonzero(singly.any(axis=0)).astype(np.uint32),
            np.nonzero(singly.T)[1].astype(np.uint32),
            _starts(singly.sum(axis=0)),
            np.nonzero(missing)[1].astype(np.uint32),
            _starts(missing.sum(axis=1)),
            np.concatenate([[], *listed]).astype(np.uint32),
            _starts(list(map(len, listed))),
            sums,
            n_summed,
        )
