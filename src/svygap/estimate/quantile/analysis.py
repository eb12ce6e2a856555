"""`quantile`: weighted quantiles with Woodruff intervals."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from svygap.analysis import Plan, analysis
from svygap.arrays import Booleans, Floats
from svygap.design.public import Design, as_design
from svygap.design.selection import select
from svygap.estimate.domains import Domains, by_columns
from svygap.estimate.quantile import checks
from svygap.estimate.quantile.result import QuantileResult
from svygap.estimate.quantile.rounding import Outcome, moved_to
from svygap.estimate.quantile.statistic import SampleQuantiles, half_width
from svygap.formula.expression import Expression
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import Limits, Rule
from svygap.results.titles import titled
from svygap.solvers.quantile.distribution import Distribution


@analysis
def quantile(
    variable: str,
    design: Design | pd.DataFrame,
    *,
    quantiles: float | Iterable[float] = 0.5,
    by: str | Iterable[str] | None = None,
) -> Plan[QuantileResult]:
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
    outcome = Expression(variable, design.data.columns)
    sample = select(design, [outcome, *keys])
    y, domains = checks.numeric_outcome(outcome, sample), Domains.of(sample, keys)
    named = {domains.name(index): rows for index, rows in enumerate(domains.rows)}
    rounding = Outcome.of(sample, y, domains.rows)
    checks.caution_design(sample)
    checks.caution_tails(sample, named, levels)
    stuck = checks.caution_ties(sample, outcome.text, rounding, list(named), levels)
    return Plan(partial(_fit, outcome.text, rounding, domains, levels, stuck))


def _fit(
    name: str, rounding: Outcome, domains: Domains, levels: Floats, stuck: Booleans
) -> QuantileResult:
    sample, labels = domains.sample, domains.labels(quantile=levels, term=["quantile"])
    estimate, rule = with_woodruff(rounding, domains, labels, levels)
    if rounding.is_rounded:
        sample.notes.add(
            "rounded_interval",
            "The standard error is for the quantile before rounding, and Woodruff's interval for "
            "that of the recorded values, so it can be a single value. For an interval that goes "
            "with the standard error, use tidy(interval='wald').",
        )
    outcome = sample.wording.in_title(name)
    methods = (
        f"Weighted quantiles of {outcome} were estimated{domains.in_words}, "
        "each as the smallest value whose cumulative share of the weight reaches its level."
    )
    words = sample.wording.variable(name)
    about = sample.about(titled("Quantiles of {}", outcome), unit=words, methods=methods)
    about = replace(about, by=tuple(domains.keys))
    return QuantileResult(checks.without_errors(estimate, stuck.ravel()), about, (rule,))


def with_woodruff(
    rounding: Outcome, domains: Domains, labels: pd.DataFrame, levels: Floats
) -> tuple[Estimate, "Woodruff"]:
    """The quantiles of each domain in turn, and the rule for their intervals."""
    weights = domains.sample.weights
    statistic = SampleQuantiles(rounding.recorded, weights, levels, domains.estimate)
    if rounding.is_rounded:
        spread = SampleQuantiles(rounding.spread, weights, levels, domains.estimate)
        estimate = moved_to(domains.estimate(spread, labels), statistic.value)
    else:
        estimate = domains.estimate(statistic, labels)
    # A tie carries F(q) past the level, and an interval around F(q) would miss the value below q.
    is_tied = np.repeat([ties.matter for ties in rounding.recorded.ties], len(levels))
    pairs = zip(statistic.distributions, statistic.value.reshape(statistic.shape), strict=True)
    reached = [distribution.share(at) for distribution, at in pairs]
    centres = np.where(is_tied, np.tile(levels, len(reached)), np.concatenate(reached))
    rows = np.arange(len(labels))
    return estimate, Woodruff(rows, statistic.shares, statistic.distributions, centres)


@dataclass(frozen=True)
class Woodruff(Rule):
    """Q(F(q) ± t · SE(F(q))). A limit is infinite where that level is outside 0 to 1."""

    shares: Estimate
    distributions: list[Distribution]
    """One for each domain, whose rows are a run of `rows`."""
    centres: Floats
    """F(q), or for an outcome with ties the level itself."""

    def limits(self, estimate: Estimate, confidence: float) -> Limits:
        values, largest = estimate.values[self.rows], [d.values[-1] for d in self.distributions]
        is_inside = values < np.repeat(largest, len(values) // len(largest))
        reach = np.where(is_inside, half_width(self.shares, confidence), np.nan)
        levels = self.centres + np.outer([-1, 1], reach)
        pairs = zip(self.distributions, np.hsplit(levels, len(largest)), strict=True)
        inside = np.hstack([distribution.quantile(own) for distribution, own in pairs])
        low, high = np.select([levels < 0, levels > 1], [-np.inf, np.inf], inside)
        return low, high
