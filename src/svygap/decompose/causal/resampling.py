"""A variable without a model: it takes the values of people in the same stratum and group."""

import functools
import math

import numpy as np
from scipy import sparse

from svygap.arrays import Floats, Integers, Numbers
from svygap.decompose.causal.equations import Equation
from svygap.decompose.causal.laws import Law, Sampler, Support
from svygap.decompose.causal.panel import Extract
from svygap.decompose.causal.predictor import Levels, Values, combinations
from svygap.errors import SvygapError, counted, listing, quoted


class Resampling(Law):
    """The weighted distribution in each cell, which is a stratum within a group.

    Its parameters are each cell's share of every category, or for a number its mean. `levels`
    must hold the group, with the reference first. `always` are strata besides the formula's.
    """

    def __init__(
        self,
        equation: Equation,
        extract: Extract,
        levels: Levels,
        observed: Values,
        group: str,
        always: list[str],
    ) -> None:
        self.equation, self.extract = equation, extract
        _require_plain_strata(equation, levels)
        strata = list(dict.fromkeys([group, *equation.formula.covariates, *always]))
        self._altered = {name: levels[name] or [] for name in strata if name in levels}
        self._fixed = [name for name in strata if name not in levels]
        self._stratum, self._examples = combinations(extract.sample.data, self._fixed)
        self._shape = (*map(len, self._altered.values()), len(self._examples))
        self._cell = self._cells(slice(None), observed).ravel()
        self._values = observed[equation.name].ravel()
        count = len(self._cell)
        self._members = sparse.csr_array(
            (np.ones(count), (self._cell, np.arange(count))), (math.prod(self._shape), count)
        )
        self._require_donors()

        known = levels[equation.name]
        self._is_number = known is None
        self._y = self._values[:, None] if known is None else np.eye(len(known))[self._values]
        self._totals = self._members @ extract.sample.weights
        self.parameters = np.nan_to_num(self._means(extract.sample.weights))
        self.scales = np.full(len(self.parameters), self._y.std() or 1.0)

    def refit(self, weights: Floats) -> Floats:
        parameters = np.array([self._means(row) for row in weights])
        held = (self._members @ weights.T).T.reshape(len(weights), self._shape[0], -1) != 0
        # An empty cell matters only if it is the reference's, and others would draw from it.
        parameters = np.where(np.isfinite(parameters), parameters, self.parameters)
        if self.equation.role == "mediator":
            parameters[(held.any(axis=1) & ~held[:, 0]).any(axis=1)] = np.nan
        return parameters

    def influence(self, gradient: Floats) -> Floats:
        # A cell's mean moves by (y − mean)/W with the weight of a row in it.
        width = self._y.shape[1]
        deviations = self._y - self.parameters.reshape(-1, width)[self._cell]
        deviations /= self._totals[self._cell, None]
        by_cell = gradient.reshape(-1, width, gradient.shape[1])
        return np.asarray(sum(deviations[:, [k]] * by_cell[self._cell, k] for k in range(width)))

    def mean(self, parameters: Floats, rows: slice, values: Values) -> Floats:
        return self._looked_up(parameters, rows, values)[..., 0]

    def support(self, parameters: Floats, rows: slice, values: Values, order: int) -> Support:
        shares = np.moveaxis(self._looked_up(parameters, rows, values), -1, 1)
        return np.arange(shares.shape[1])[None, :, None, None], shares

    def sampler(self, parameters: Floats, weights: Floats) -> Sampler:
        if not self._is_number:
            return super().sampler(parameters, weights)
        order = np.lexsort((self._values, self._cell))
        cell = self._cell[order]
        totals = (self._members @ weights.T).T[:, cell]
        whole = self.extract.sample.weights[order] / self._totals[cell]
        shares = np.divide(
            weights[:, order], totals, np.tile(whole, (len(weights), 1)), where=totals != 0
        )
        # Each occupied cell adds 1, so its distribution function is a stretch of this sum.
        reached = np.maximum.accumulate(np.cumsum(shares, axis=1), axis=1)
        return functools.partial(self._draw_number, self._values[order], reached)

    def _draw_number(
        self,
        pool: Floats,
        reached: Floats,
        rows: slice,
        values: Values,
        generator: np.random.Generator,
        shape: tuple[int, ...],
    ) -> Numbers:
        sizes = np.diff(self._members.indptr)
        cell = self._cells(rows, values)
        target = (np.cumsum(sizes > 0) - 1)[cell] + generator.random(shape)
        targets = np.broadcast_to(target, (len(reached), *shape[1:]))
        donor = np.array([np.searchsorted(*pair) for pair in zip(reached, targets, strict=True)])
        first = self._members.indptr[cell]
        return np.asarray(pool[np.clip(donor, first, first + sizes[cell] - 1)])

    def _cells(self, rows: slice, values: Values) -> Integers:
        place = (*(values[name] for name in self._altered), self._stratum[None, None, rows])
        return np.asarray(np.ravel_multi_index(place, self._shape))

    def _looked_up(self, parameters: Floats, rows: slice, values: Values) -> Floats:
        by_cell = parameters.reshape(len(parameters), -1, self._y.shape[1])
        return by_cell[np.arange(len(parameters))[:, None, None], self._cells(rows, values)]

    def _means(self, weights: Floats) -> Floats:
        with np.errstate(all="ignore"):
            means = (
                self._members @ (weights[:, None] * self._y) / (self._members @ weights)[:, None]
            )
        return np.asarray(means).ravel()

    def _require_donors(self) -> None:
        held = (self._members @ self.extract.sample.weights).reshape(self._shape) > 0
        present = np.diff(self._members.indptr).reshape(self._shape) > 0
        present = present.any(axis=tuple(range(1, held.ndim - 1)), keepdims=True)
        if self.equation.role == "mediator":
            present[0] = present.any(axis=0)
        if len(empty := np.argwhere(present & ~held)):
            *codes, stratum = empty[0]
            example = self.extract.sample.data.iloc[self._examples[stratum]]
            labels = {
                n: known[c] for (n, known), c in zip(self._altered.items(), codes, strict=True)
            }
            labels |= {name: example[name] for name in self._fixed}
            where = ", ".join(f"{name} {quoted(label)}" for name, label in labels.items())
            raise SvygapError(
                f"There is nobody to resample {quoted(self.equation.name)} from in "
                f"{counted(len(empty), 'stratum', 'strata')}, such as {where} (positivity fails). "
                "Use fewer or wider strata, or a model."
            )


def _require_plain_strata(equation: Equation, levels: Levels) -> None:
    for regressor in equation.formula.regressors:
        name = regressor.column
        if name is None or (name in levels and levels[name] is None):
            raise SvygapError(
                f"The strata of {equation.description} must be plain columns, and a modelled one "
                f"must hold categories; {listing([regressor.text])} is not. Make bands with "
                "design.assign() and cut(), or use a model."
            )
