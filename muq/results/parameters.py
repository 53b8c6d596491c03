"""The parameters of the response's model beside its coefficients, and the draws of them all."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from muq.design.terms import FITTED_MEAN
from muq.exceptions import MuqError
from muq.inference.model.regression import FITTED
from muq.inference.numerics.arrays import Array
from muq.inference.posterior import prediction, summaries
from muq.results.estimates import Estimates

DISCOUNTED = 0.25  # a row's weight, where the mean is 1


@dataclass(frozen=True, eq=False, repr=False)
class Parameters(Estimates):
    @cached_property
    def _scalars(self) -> dict[str, Array]:
        """The draws of those that the model has."""
        draws, found = self.posterior.draws, {}
        assert draws
        family, unit = draws.data.family, draws.data.scale[-1]
        if family.linear and draws.slopes is None:
            found["sigma"] = draws.dispersion * unit
        if family.has_size:
            found["size"] = draws.dispersion
        if draws.shape is not None and family.shape:
            found[family.shape] = draws.shape
        if draws.deviation is not None:
            found["cluster_deviation"] = draws.deviation * unit
            found["intraclass_correlation"] = prediction.intraclass_correlations(draws)
        return found

    def _interval(self, name: str, drawn: Array) -> pd.Series:
        values = np.quantile(drawn, [0.5, *prediction.tails(self.level)])
        return pd.Series(values, ["median", "lower", "upper"], name=name)

    def _scalar(self, name: str) -> pd.Series | None:
        return self._interval(name, self._scalars[name]) if name in self._scalars else None

    @property
    def size(self) -> pd.Series | None:
        """The `median` and interval of a negative binomial's size: its variance is μ + μ²/size."""
        return self._scalar("size")

    @property
    def zero_share(self) -> pd.Series | None:
        """The same of the chance of an excess zero."""
        return self._scalar("zero_share")

    @property
    def df(self) -> pd.Series | None:
        """The same of the degrees of freedom of Student-t errors."""
        return self._scalar("df")

    @property
    def cluster_deviation(self) -> pd.Series | None:
        """The same of the random intercepts' standard deviation."""
        return self._scalar("cluster_deviation")

    @property
    def intraclass_correlation(self) -> pd.Series | None:
        """The same of their share of the variance that the terms leave, on the link's scale."""
        return self._scalar("intraclass_correlation")

    @property
    def cluster_intercepts(self) -> pd.DataFrame | None:
        """Each cluster's own: its `mean`, `sd`, `lower` and `upper`, about the common intercept."""
        draws, cluster = self.posterior.draws, self.problem.design.response.cluster
        if not draws or draws.intercepts is None or not cluster:
            return None
        labels = list(self.problem.columns[cluster.label].levels)[: draws.intercepts.shape[1]]
        values = draws.intercepts[:, : len(labels)] * draws.data.scale[-1]
        lines = (
            values.mean(axis=0),
            values.std(axis=0),
            *np.quantile(values, prediction.tails(self.level), axis=0),
        )
        return pd.DataFrame(
            np.transpose(lines), pd.Index(labels, name=cluster.label), prediction.SUMMARIES
        )

    @property
    def variance(self) -> pd.DataFrame | None:
        """The same of the change in the errors' log variance, for one unit of each column."""
        data, draws = self.problem.data, self.posterior.draws
        if not draws or draws.variance is None:
            return None
        names = [FITTED_MEAN if j == FITTED else data.names[j] for j in data.variance]
        return pd.DataFrame(map(self._interval, names, draws.variance.T)).rename_axis("column")

    @property
    def discounted(self) -> pd.Series | None:
        """The rows to which Student-t errors give under a quarter of the mean weight, and theirs.

        They have the table's own index, and the lightest comes first.
        """
        draws = self.posterior.draws
        if not draws or draws.precisions is None:
            return None
        positions, weights = self._discounted(draws.precisions)
        return pd.Series(weights, self.problem.frame.index[positions], name="weight")

    def _discounted(self, precisions: Array) -> tuple[Array, Array]:
        problem = self.problem
        data = problem.tables[0] if problem.tables else problem.data
        rows = np.flatnonzero(problem.rows)[
            data.has_response if problem.imputes else data.complete_rows
        ]
        order = np.argsort(precisions, kind="stable")[: (precisions < DISCOUNTED).sum()]
        return rows[order], precisions[order]

    @cached_property
    def draws(self) -> pd.DataFrame:
        """Posterior draws by `chain` and `draw`, with columns such as ``("coefficient", "age")``.

        The groups are `coefficient`, 0 where a term is out; `inclusion`, a term's probability given
        the rest of the draw; `variance`; and `parameter`, such as `sigma`. Where no one set of
        Markov chains ran, the draws are dealt at random to the chains, and `inclusion` is 0 or 1.
        """
        draws, data = self.posterior.draws, self.problem.data
        assert draws
        shown = np.append(data.family.has_intercept, data.block_of < 0)
        held = summaries.terms_in(draws) if draws.inclusion is None else draws.inclusion
        groups = {
            "coefficient": (prediction.as_reported(draws)[0][:, shown], self.coefficients.index),
            "inclusion": (1.0 * held, self.diagnostics.index),
        }
        if draws.variance is not None and self.variance is not None:
            groups["variance"] = draws.variance, self.variance.index
        frames = {name: pd.DataFrame(v, columns=list(names)) for name, (v, names) in groups.items()}
        frame = pd.concat(frames | {"parameter": pd.DataFrame(self._scalars)}, axis=1)
        if draws.chain is None:
            count, order = self.settings.chains, np.random.default_rng(0).permutation(len(frame))
        else:
            count, order = len(np.unique(draws.chain)), np.argsort(draws.chain, kind="stable")
        steps = range(count), range(len(order) // count)
        index = pd.MultiIndex.from_product(steps, names=["chain", "draw"])
        return frame.iloc[order[: len(index)]].set_axis(index)

    def to_arviz(self) -> Any:
        """The `draws` as ArviZ's posterior group. It needs the extra `arviz`."""
        try:
            import arviz
        except ModuleNotFoundError:
            raise MuqError("This needs ArviZ. Install it: pip install arviz") from None
        shape, posterior, coords = self.draws.index.levshape, {}, {}
        axes = {"coefficient": "column", "inclusion": "term", "variance": "variance_column"}
        for group in self.draws.columns.unique(0):
            frame = self.draws[group]
            if group in axes:
                posterior[group] = frame.to_numpy().reshape(*shape, -1)
                coords[axes[group]] = list(frame.columns)
            else:
                posterior |= {name: v.to_numpy().reshape(shape) for name, v in frame.items()}
        dims = {name: [axes[name]] for name in axes if name in posterior}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior, coords=coords, dims=dims)
        return arviz.from_dict({"posterior": posterior}, coords=coords, dims=dims)
