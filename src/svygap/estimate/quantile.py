"""`quantile`: weighted quantiles with Woodruff intervals."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from svygap.design.selection import select
from svygap.design.survey import as_design
from svygap.estimate import quantile_checks as checks
from svygap.estimate.domains import Domains, by_columns
from svygap.estimate.quantile_statistic import SampleQuantiles, half_width
from svygap.formula.expression import Expression
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import Limits, Rule
from svygap.results import plots
from svygap.results.document import label_text
from svygap.results.result import Result
from svygap.solvers.distribution import Distribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def quantile(
    variable: str, design: Any, *, quantiles: Any = 0.5, by: Any = None
) -> "QuantileResult":
    """Estimate quantiles: the smallest values whose share of the weight reaches each level.

    Intervals are Woodruff's, which invert an interval for the share at or below the estimate.

    Parameters
    ----------
    variable
        A numeric column, or an expression such as ``"log(zinc)"``.
    design
        A design, or a table of independent rows.
    quantiles
        One level or several, strictly between 0 and 1.
    by
        A column or a list of them. Each combination is a domain with its own degrees of freedom.

    Examples
    --------
    >>> import svygap as sg
    >>> data = sg.datasets.load("nhanes2")
    >>> design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
    >>> sg.quantile("zinc", design, quantiles=[0.25, 0.5, 0.75]).tidy().estimate.tolist()
    [77.0, 86.0, 96.0]
    """
    design = as_design(design)
    levels, keys = checks.quantile_levels(quantiles), by_columns(by, reserved=["quantile"])
    outcome = Expression(variable, design._data.columns)
    sample = select(design, [outcome, *keys])
    y, domains = checks.numeric_outcome(outcome, sample), Domains.of(sample, keys)
    named = {domains.name(index): rows for index, rows in enumerate(domains.rows)}
    checks.caution_design(sample)
    checks.caution_outcome(sample, outcome.text, y, named, levels)

    df = np.repeat(domains.df, len(levels))
    statistic = SampleQuantiles(sample, y, domains.rows, levels, df)
    estimate = sample.estimate(statistic, domains.labels(quantile=levels, term=["quantile"]), df)
    rule = Woodruff(np.arange(len(df)), statistic.shares, statistic.distributions)
    about = sample.about(f"Quantiles of {outcome.text}", (("Intervals", "Woodruff"),), outcome.text)
    return QuantileResult(estimate, about, (rule,))


@dataclass(frozen=True)
class Woodruff(Rule):
    """Q(F(q) ± t · SE(F(q))). A limit is infinite where that level is outside 0 to 1."""

    shares: Estimate
    distributions: list[Distribution]
    """One for each domain, whose rows are a run of `rows`."""

    def limits(self, estimate: Estimate, confidence: float) -> Limits:
        shape = len(self.distributions), -1
        values = estimate.values[self.rows].reshape(shape)
        reaches = half_width(self.shares, confidence).reshape(shape)
        limits = []
        for distribution, at, reach in zip(self.distributions, values, reaches, strict=True):
            reach = np.where(at < distribution.values[-1], reach, np.nan)
            levels = distribution.share(at) + np.outer([-1, 1], reach)
            inside = distribution.quantile(levels)
            limits.append(np.select([levels < 0, levels > 1], [-np.inf, np.inf], inside))
        low, high = np.hstack(limits)
        return low, high


@dataclass(frozen=True, eq=False, repr=False)
class QuantileResult(Result):
    """The result of `quantile`."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the quantiles against their levels with 95% intervals, or one level by domain."""
        tidy, keys = self.tidy(), self._keys[:-1]
        if tidy["quantile"].nunique() == 1:
            label = f"Quantile {label_text(tidy['quantile'].iloc[0])} of {self._about.unit}"
            return plots.forest(tidy, ax, rows=keys or ["term"], xlabel=label, origin=None)
        names = [", ".join(map(label_text, labels)) for labels in tidy[keys].to_numpy(object)]
        return plots.curves(
            tidy.assign(term=names),
            ax,
            x="quantile",
            series="term" if keys else None,
            xlabel="Quantile level",
            ylabel=f"{self._about.unit}\nwith 95% intervals",
        )

    def _untested_terms(self) -> list[str]:
        return self._terms

    def _after_pooling(self) -> Self:
        # Imputations have no one distribution to invert, so their intervals are t intervals.
        facts = tuple(fact for fact in self._about.facts if fact[0] != "Intervals")
        return replace(self, _about=replace(self._about, facts=facts), _rules=())
