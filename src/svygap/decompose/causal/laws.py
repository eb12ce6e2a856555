"""The fitted distribution of each modelled variable, given those that come before it."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from svygap import columns
from svygap.arrays import Floats, Integers, Numbers, chunks
from svygap.decompose.causal.distributions import normal_quadrature, poisson_mass, poisson_quantile
from svygap.decompose.causal.equations import Equation
from svygap.decompose.causal.panel import Extract
from svygap.decompose.causal.predictor import Levels, Predictor, Values, decoded
from svygap.errors import SvygapError, listing, quoted
from svygap.estimate.regression.fitting import ModelFrame
from svygap.solvers.regression.families import Family, expit

Support = tuple[Numbers, Floats]
"""Values and their probabilities, as replicates × values × paths × rows arrays."""

Sampler = Callable[[slice, Values, np.random.Generator, tuple[int, ...]], Numbers]
"""Draws for some rows, from random numbers of the given shape that all replicates share."""

_Pool = tuple[Floats, Floats]
"""Centred residuals in order, and their distribution function."""

DRAWN_FAMILIES = ("gaussian", "binomial", "poisson", "gamma", "multinomial", "ordinal", "resample")


@dataclass(frozen=True, eq=False)
class Submodel:
    """An equation with the rows that it can be fitted to. One that is resampled has no `frame`."""

    equation: Equation
    extract: Extract
    frame: ModelFrame | None

    @classmethod
    def of(cls, equation: Equation, extract: Extract) -> "Submodel":
        frame = ModelFrame.of(equation.spec, extract.sample) if equation.spec else None
        return cls(equation, extract, frame)


class Law(ABC):
    """A variable's conditional distribution, as a function of its parameters."""

    equation: Equation
    extract: Extract
    parameters: Floats
    scales: Floats
    """For each parameter, a change that would move a typical prediction noticeably."""

    @abstractmethod
    def refit(self, weights: Floats) -> Floats:
        """The b × p parameters for a block of the extract's weights; NaN where a fit fails."""

    @abstractmethod
    def influence(self, gradient: Floats) -> Floats:
        """The influence of the extract's rows on quantities with this p × k gradient."""

    @abstractmethod
    def support(self, parameters: Floats, rows: slice, values: Values, order: int) -> Support:
        """What to sum over. A larger `order` brings an infinite support nearer to the whole."""

    def mean(self, parameters: Floats, rows: slice, values: Values) -> Floats:
        """The expected value of a variable that is a number."""
        raise TypeError(f"{self.equation.name} holds categories.")

    def sampler(self, parameters: Floats, weights: Floats) -> Sampler:
        """Draws by inversion, so that the same random numbers serve any parameters."""
        return functools.partial(self._draw_category, parameters)

    def _draw_category(
        self,
        parameters: Floats,
        rows: slice,
        values: Values,
        generator: np.random.Generator,
        shape: tuple[int, ...],
    ) -> Numbers:
        codes, probabilities = self.support(parameters, rows, values, 0)
        left, drawn = generator.random(shape), np.zeros((1, 1, 1), dtype=np.intp)
        for index in range(probabilities.shape[1] - 1):
            left = left - probabilities[:, index]
            drawn = drawn + (left >= 0)
        return codes.ravel().take(drawn)


class _FittedLaw(Law):
    """`levels` are the variables that may be altered, and `observed` their values in the data."""

    def __init__(self, submodel: Submodel, levels: Levels, observed: Values) -> None:
        assert submodel.frame is not None
        self.equation, self.extract = equation, extract = submodel.equation, submodel.extract
        self._model = model = submodel.frame.fit(extract.sample)
        self.parameters = model.regression.parameters
        fit, basis = model.regression.fit, model.basis
        curvature = np.abs(np.diag(fit.information)) / fit.total_weight
        self.scales = np.sqrt(
            model.regression.scale / np.maximum(curvature, 1e-4 * curvature.max())
        )
        self._require_estimable(levels)
        # Undoing the change of basis is cheaper than coding the data again.
        inverse = np.linalg.inv(basis.transform[basis.kept] * basis.sizes[basis.kept, None])
        x = np.zeros((len(model.x), len(basis.transform)))
        x[:, basis.kept] = model.x @ inverse * basis.sizes[basis.kept]
        self._predictor = Predictor(equation, model.coding, extract.sample.data, x, levels)
        self._require_rowwise(observed)

    def refit(self, weights: Floats) -> Floats:
        return self._model.regression.refit(weights)

    def influence(self, gradient: Floats) -> Floats:
        return self._model.regression.influence(gradient)

    def _linear(self, coordinates: Floats, rows: slice, values: Values) -> Floats:
        return self._predictor(coordinates @ self._model.basis.transform.T, rows, values)

    def _require_rowwise(self, observed: Values) -> None:
        """The predictor must give the fitted model matrix again, for any part of the rows."""
        x = self._model.x
        probe = np.ones((1, x.shape[1]))
        for rows in chunks(len(x), len(x) // 2 + 1):
            again = self._linear(probe, rows, {name: v[..., rows] for name, v in observed.items()})
            if not np.allclose(again[0], probe @ x[rows].T, rtol=1e-5, atol=1e-5):
                raise SvygapError(
                    f"A term of {self.equation.description} depends on other rows than its own, "
                    "so it has no value for an altered row. Use center() or scale(), or write the "
                    "number out."
                )

    def _require_estimable(self, levels: Levels) -> None:
        """A column that is redundant in the data must stay so when a variable is altered."""
        basis, coding, data = self._model.basis, self._model.coding, self.extract.sample.data
        if len(basis.dropped) and len(at := self._unsupported(data)):
            raise SvygapError(
                f"The visits that were seen say nothing about {listing(at)} in "
                f"{self.equation.description}, but those that were missed need it. Merge levels, "
                "or leave out that term."
            )
        for name in coding.formula.covariates if len(basis.dropped) else ():
            if name not in levels:
                continue
            known = levels[name]
            for value in range(len(known)) if known else (data[name].min(), data[name].max()):
                altered = data.assign(**{name: decoded(np.full(len(data), value), known)})
                if at := self._unsupported(altered):
                    raise SvygapError(
                        f"The data say nothing about {listing(at)} in "
                        f"{self.equation.description}, but it is needed once {quoted(name)} is "
                        "altered (positivity fails). Merge levels, or leave out that interaction."
                    )

    def _unsupported(self, data: pd.DataFrame) -> list[str]:
        coding = self._model.coding
        outside = self._model.basis.outside_span(coding.matrix(data)).any(axis=0)
        return [coding.names[i] for i in np.flatnonzero(outside)]


class CategoricalLaw(_FittedLaw):
    """A multinomial or proportional-odds model. `known` are all the variable's categories."""

    def __init__(self, submodel: Submodel, levels: Levels, observed: Values) -> None:
        super().__init__(submodel, levels, observed)
        known = levels[self.equation.name] or []
        self._codes = np.array([known.index(label) for label in self._model.categories or ()])

    def support(self, parameters: Floats, rows: slice, values: Values, order: int) -> Support:
        size = self._model.x.shape[1]
        if self.equation.family == "ordinal":
            slopes = np.pad(parameters[:, : size - 1], ((0, 0), (1, 0)))
            eta = self._linear(slopes, rows, values)[:, None]
            below = expit(parameters[:, size - 1 :, None, None] - eta)
            probabilities = np.diff(below, axis=1, prepend=0.0, append=1.0)
        else:
            blocks = np.split(parameters, len(self._codes) - 1, axis=1)
            etas = [self._linear(block, rows, values) for block in blocks]
            probabilities = special.softmax(np.stack([np.zeros_like(etas[0]), *etas], 1), axis=1)
        return self._codes[None, :, None, None], probabilities


class GeneralizedLaw(_FittedLaw):
    """A generalised linear model.

    A gaussian or gamma one has, after its coefficients, the √dispersion of each group. `group` is
    the column whose label chooses among them; without one, all groups share their dispersion.
    """

    def __init__(
        self, submodel: Submodel, levels: Levels, observed: Values, group: str | None
    ) -> None:
        super().__init__(submodel, levels, observed)
        assert isinstance(self._model.spec.family, Family)
        self.family: Family = self._model.spec.family
        self._size, self._group = len(self.parameters), group
        self._member: Integers = np.zeros(len(self._model.x), dtype=np.intp)
        if group is not None:
            self._member = columns.levels(self.extract.sample.data[group])[0]
        self._members = np.eye(self._member.max() + 1)[self._member]
        if self.family.name in ("gaussian", "gamma"):
            spreads = self._spreads(self.parameters[None], self.extract.sample.weights[None])[0]
            self.parameters = np.append(self.parameters, spreads)
            self.scales = np.append(self.scales, np.where(spreads > 0, spreads, 1.0))

    def refit(self, weights: Floats) -> Floats:
        coefficients = super().refit(weights)
        if len(self.parameters) == self._size:
            return coefficients
        # A group that a replicate leaves out has no dispersion, and nobody who needs one.
        spreads, absent = self._spreads(coefficients, weights), weights @ self._members == 0
        return np.hstack([coefficients, np.where(absent, self.parameters[self._size :], spreads)])

    def influence(self, gradient: Floats) -> Floats:
        of_coefficients, of_spreads = gradient[: self._size], gradient[self._size :]
        if self.family.name != "gaussian" or not of_spreads.any():
            return super().influence(of_coefficients)
        # A group's σ² = Σ w r²/Σ w moves with a weight through that row's r², and through β.
        model, weights, sigma = (
            self._model,
            self.extract.sample.weights,
            self.parameters[self._size :],
        )
        residuals = self.residuals(self.parameters[None])[0]
        shares = self._members / (np.where(sigma > 0, sigma, np.inf) * (weights @ self._members))
        direct = shares * (residuals[:, None] ** 2 - sigma**2) / 2
        slopes = [
            model.regression.gradient(model.x, model.offset, -(weights * residuals * own)[None])
            for own in shares.T
        ]
        through = super().influence(of_coefficients + np.transpose(slopes) @ of_spreads)
        return np.asarray(through + direct @ of_spreads)

    def mean(self, parameters: Floats, rows: slice, values: Values) -> Floats:
        eta = self._linear(parameters[:, : self._size], rows, values)
        if self._model.offset is not None:
            eta += self._model.offset[rows]
        return eta if self.family.link.name == "identity" else self.family.link.inverse(eta)

    def support(self, parameters: Floats, rows: slice, values: Values, order: int) -> Support:
        mean = self._possible_mean(parameters, rows, values)[:, None]
        if self.family.name == "binomial":
            return np.arange(2)[None, :, None, None], np.concatenate([1 - mean, mean], axis=1)
        if self.family.name == "poisson":
            counts = np.arange(self.support_size(order), dtype=float)[None, :, None, None]
            return counts, poisson_mass(counts, mean)
        nodes, shares = (part[None, :, None, None] for part in normal_quadrature(order))
        return mean + self._spread(parameters, values)[:, None] * nodes, shares

    def linearised(self) -> tuple[Floats, Floats, Floats]:
        """The model matrix, each row's factor in a scoring step, and Pearson's residuals."""
        model, link = self._model, self.family.link
        eta = model.x @ self.parameters[: self._size] + (
            0 if model.offset is None else model.offset
        )
        mean = link.inverse(eta)
        spread = np.sqrt(np.maximum(self.family.variance(mean), 1e-300))
        return model.x, link.slope(eta) / spread + 0 * eta, (model.y[0] - mean) / spread

    def support_size(self, order: int) -> int:
        """The number of values that `support` gives."""
        if self.family.name != "poisson":
            return 2 if self.family.name == "binomial" else order
        return math.ceil(self._largest_mean + order * math.sqrt(self._largest_mean + 1) / 2)

    def sampler(self, parameters: Floats, weights: Floats) -> Sampler:
        pools: list[list[_Pool]] = [[] for _ in self._members.T]
        if self.equation.resamples_residuals:
            residuals, whole = self.residuals(parameters), self.extract.sample.weights
            for index, own in enumerate(pools):
                at = (self._member == index) & (whole > 0)
                for values, row in zip(residuals[:, at], weights[:, at], strict=True):
                    own.append(_pool(values, row if row.any() else whole[at]))
        return functools.partial(self._draw_number, parameters, pools)

    def _draw_number(
        self,
        parameters: Floats,
        pools: list[list[_Pool]],
        rows: slice,
        values: Values,
        generator: np.random.Generator,
        shape: tuple[int, ...],
    ) -> Numbers:
        mean, own = self._possible_mean(parameters, rows, values), pools[self._position(values)]
        if self.family.name == "gaussian" and not own:
            return mean + self._spread(parameters, values) * generator.standard_normal(shape)
        uniform = generator.random(shape)
        if self.family.name == "binomial":
            return (uniform < mean).astype(np.intp)
        if self.family.name == "poisson":
            return poisson_quantile(uniform, mean)
        if self.family.name == "gamma":
            spread = self._spread(parameters, values)
            return np.asarray(mean * spread**2 * special.gammaincinv(spread**-2, uniform))
        drawn = [pool[np.searchsorted(reached, uniform[0], side="right")] for pool, reached in own]
        return np.asarray(mean + np.array(drawn))

    @functools.cached_property
    def _largest_mean(self) -> float:
        return float(self._fitted(self.parameters[None]).max())

    def _possible_mean(self, parameters: Floats, rows: slice, values: Values) -> Floats:
        mean, family = self.mean(parameters, rows, values), self.family
        if not family.is_canonical and (mean.min() < family.lowest or mean.max() > family.highest):
            raise SvygapError(
                f"{self.equation.description} predicts an impossible mean for some rows, so it "
                "gives them no distribution. Choose a link that keeps to the variable's range."
            )
        return mean

    def _fitted(self, parameters: Floats) -> Floats:
        model = self._model
        return model.regression.predict(parameters[:, : self._size], model.x, model.offset)[:, 0]

    def residuals(self, parameters: Floats) -> Floats:
        """The data less their means, for each row of parameters; a gamma's are relative."""
        fitted = self._fitted(parameters)
        residuals: Floats = self._model.y - fitted
        return residuals / fitted if self.family.name == "gamma" else residuals

    def _position(self, values: Values) -> int:
        return 0 if self._group is None else int(values[self._group].item())

    def _spread(self, parameters: Floats, values: Values) -> Floats:
        return parameters[:, self._size + self._position(values), None, None]

    def _spreads(self, parameters: Floats, weights: Floats) -> Floats:
        squares = (weights * self.residuals(parameters) ** 2) @ self._members
        with np.errstate(invalid="ignore"):
            return np.asarray(np.sqrt(squares / (weights @ self._members)))


def _pool(residuals: Floats, weights: Floats) -> _Pool:
    order, total = np.argsort(residuals), weights.sum()
    # Some replicate schemes have negative weights.
    reached = np.maximum.accumulate(np.cumsum(weights[order]))[:-1] / total
    return residuals[order] - residuals @ weights / total, reached
