"""`quantreg`: exact weighted quantile regression with design-based standard errors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd

from svygap.analysis import Plan, analysis
from svygap.arrays import Booleans, Floats, Integers
from svygap.design.public import Design, as_design
from svygap.design.sample import Sample
from svygap.design.selection import select
from svygap.design.support import estimable_basis, lone_columns
from svygap.estimate.quantile import checks
from svygap.estimate.quantile.quantreg_result import QuantileRegressionResult
from svygap.estimate.quantile.rounding import Outcome, moved_to
from svygap.formula.model import Coding, Formula
from svygap.formula.term_words import regression_in_words
from svygap.inference.estimate import label_grid
from svygap.inference.influence import OnDemand
from svygap.inference.parallel import single_threaded_blas
from svygap.results.about import model_fact
from svygap.results.titles import titled
from svygap.solvers.basis import Basis
from svygap.solvers.quantile.regression import QuantileRegression
from svygap.solvers.quantile.scores import Scores
from svygap.solvers.quantile.ties import Ranked

_DOMAIN = {"the domain": slice(None)}
_HELD_PART = 0.05
"""The share of a coefficient's variance that a heap may hold still without spoiling its error."""


@analysis
def quantreg(
    formula: str, design: Design | pd.DataFrame, *, quantiles: float | Iterable[float] = 0.5
) -> Plan[QuantileRegressionResult]:
    """Fit a linear model for one or several conditional quantiles of the outcome.

    Parameters
    ----------
    formula
        Such as ``"zinc ~ race + diabetes"``. Rows with a missing value leave the domain.
    design
        A design, or a table of independent rows.
    quantiles
        One level or several, strictly between 0 and 1.

    Examples
    --------
    >>> import svygap as sg
    >>> data = sg.datasets.load("nhanes2")
    >>> design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
    >>> sg.quantreg("zinc ~ race", design).tidy().estimate.round(6).tolist()
    [87.0, -2.0, -4.0]
    """
    design, levels = as_design(design), checks.quantile_levels(quantiles)
    model = Formula(formula, design.data.columns)
    sample = select(design, model.needs)
    y = checks.numeric_outcome(model.outcome, sample)
    with single_threaded_blas():
        x, coding = model.model_matrix(sample.data)
        basis = estimable_basis(sample, x, coding, slice(None))
        rounding = Outcome.of(sample, y, [slice(None)], x)
        checks.caution_design(sample)
        checks.caution_tails(sample, _DOMAIN, levels, max(checks.FEW_BEYOND, len(basis.kept)))
        x = basis.apply_in_place(x)
        lone = frozenset(
            compress(coding.names, lone_columns(sample, x, basis, coding, coding.names))
        )
        checks.caution_levels(sample, coding, levels)
    return Plan(partial(_fit, model, sample, rounding, x, coding, basis, levels, lone))


def _fit(
    model: Formula,
    sample: Sample,
    rounding: Outcome,
    x: Floats,
    coding: Coding,
    basis: Basis,
    levels: Floats,
    lone: frozenset[str],
) -> QuantileRegressionResult:
    outcome = model.outcome.text
    with single_threaded_blas():

        def fit(values: Ranked) -> _QuantileCoefficients:
            regression = QuantileRegression(x, values.y, sample.weights, levels)
            return _QuantileCoefficients(regression, Scores(regression, values.ties[0]), basis)

        labels = label_grid(quantile=levels, term=coding.names)
        spread = fit(rounding.spread)
        heaped = [spread.scores.heaped(index) for index in range(len(levels))]
        checks.caution_heaped_fits(sample, outcome, coding, rounding.spread.y, levels, heaped)
        free = levels[[not len(rows) for rows in heaped]]
        checks.caution_ties(sample, outcome, rounding, list(_DOMAIN), free, are_reported=False)
        estimate = sample.estimate(spread, labels)
        if rounding.is_rounded:
            estimate = moved_to(estimate, fit(rounding.recorded).value)
    estimate = checks.without_errors(estimate, np.concatenate([*map(spread.resting_on, heaped)]))
    words = regression_in_words("a linear quantile regression", model, sample.wording)
    about = sample.about(
        titled("Quantile regression of {}", sample.wording.in_title(outcome)),
        (model_fact(model.text, words),),
        "Coefficient",
    )
    return QuantileRegressionResult(estimate, about, _coding=coding, _unmeasured=lone, _basis=basis)


@dataclass(frozen=True, eq=False)
class _QuantileCoefficients:
    """The coefficients of the model matrix's own columns, level after level."""

    regression: QuantileRegression
    scores: Scores
    basis: Basis
    largest_block = 8

    @property
    def value(self) -> Floats:
        return self._named(self.regression.coefficients)

    def influence(self) -> Iterator[OnDemand]:
        yield self.scores.in_each_fit(self.basis.transform.T)

    def replicate(self, weights: Floats) -> Floats:
        return np.array([self._named(self.regression.refit(own)) for own in np.maximum(weights, 0)])

    def resting_on(self, in_heap: Integers) -> Booleans:
        """The coefficients that lean on the fitted values of these rows."""
        x, directions = self.regression.x[in_heap], self.basis.transform
        # In orthonormal x, a squared length is a variance under errors of equal spread.
        sizes, axes = np.linalg.eigh(x.T @ x)
        held = np.square(directions @ axes[:, sizes > 1e-11 * sizes[-1]]).sum(axis=1)
        return np.asarray(held > _HELD_PART * np.square(directions).sum(axis=1))

    def _named(self, parameters: Floats) -> Floats:
        coefficients = parameters @ self.basis.transform.T
        # Ties make many coefficients exactly zero, and rounding must not make them significant.
        coefficients[np.abs(coefficients) * self.basis.sizes < self.regression.rounding] = 0.0
        coefficients[:, self.basis.dropped] = np.nan
        return coefficients.ravel()
