"""The Peters-Belson means as a function of the weights (Graubard, Rao and Gastwirth 2005)."""

from collections.abc import Iterator, Sequence

import numpy as np

from svygap.arrays import Floats
from svygap.estimate.regression.fitting import FittedModel
from svygap.solvers.basis import chunks


class GroupMeans:
    """The outcome's mean in every group, its predicted mean in each comparison group, and θ.

    `groups` are the rows of the reference group and then of the comparison groups. With k
    categories, each mean is k values.
    """

    def __init__(self, model: FittedModel, groups: Sequence[slice], weights: Floats) -> None:
        self._regression, self._x, self._y = model.regression, model.x, model.y
        self._groups, self._weights = groups, weights
        self._offset = model.offset
        self.value: Floats = self._values(model.regression.parameters[None], weights[None])[0]

    def replicate(self, weights: Floats) -> Floats:
        values = self._values(self._regression.refit(weights[:, self._groups[0]]), weights)
        values[~np.isfinite(values).all(axis=1)] = np.nan
        return values

    def influence(self) -> Iterator[Floats]:
        regression, reference, count = self._regression, self._groups[0], len(self._y)
        for rows in self._groups:
            yield self._mean_influence(self._y[:, rows], rows)
        for rows in self._groups[1:]:
            # z = 1[C] (m − expected)/W_C + 1[R] mean_C(∂m/∂θ)′ J⁻¹ s
            influence = self._mean_influence(
                self._predict(regression.parameters[None], rows)[0], rows
            )
            shares = self._weights[rows] / self._weights[rows].sum()
            gradients = [
                regression.gradient(self._x[rows], self._offset_of(rows), np.outer(pick, shares))
                for pick in np.eye(count)
            ]
            influence[reference] = regression.influence(np.column_stack(gradients))
            yield influence
        identity = np.eye(len(regression.parameters))
        for part in chunks(len(identity), 4):
            influence = np.zeros((len(self._weights), part.stop - part.start))
            influence[reference] = regression.influence(identity[:, part])
            yield influence

    def _values(self, parameters: Floats, weights: Floats) -> Floats:
        totals = [weights[:, rows].sum(axis=1, keepdims=True) for rows in self._groups]
        means = [weights[:, rows] @ self._y[:, rows].T for rows in self._groups]
        for rows in self._groups[1:]:
            predicted = np.zeros((len(weights), len(self._y)))
            for part in chunks(rows.stop - rows.start, max(256, (1 << 15) // len(weights))):
                run = slice(rows.start + part.start, rows.start + part.stop)
                predicted += np.einsum(
                    "bkm,bm->bk", self._predict(parameters, run), weights[:, run]
                )
            means.append(predicted)
        scaled = (mean / total for mean, total in zip(means, totals + totals[1:], strict=True))
        return np.hstack([*scaled, parameters])

    def _predict(self, parameters: Floats, rows: slice) -> Floats:
        return self._regression.predict(parameters, self._x[rows], self._offset_of(rows))

    def _offset_of(self, rows: slice) -> Floats | None:
        return None if self._offset is None else self._offset[rows]

    def _mean_influence(self, values: Floats, rows: slice) -> Floats:
        """(v − mean)/W in the group's rows and zero elsewhere, for k × m values."""
        weights = self._weights[rows]
        influence = np.zeros((len(self._weights), len(values)))
        influence[rows] = (values.T - values @ weights / weights.sum()) / weights.sum()
        return influence
