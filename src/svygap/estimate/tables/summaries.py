"""The summaries that a variable of Table 1 can have, and the estimates behind their tests."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats, Integers, Numbers
from svygap.design.internal import InternalDesign
from svygap.errors import SvygapError, listing, quoted, require_choice, warn
from svygap.estimate.descriptive.cells import DomainLevels, categories_of
from svygap.estimate.descriptive.korn_graubard import KornGraubard
from svygap.estimate.domains import CellTotals
from svygap.estimate.quantile import checks
from svygap.estimate.quantile.analysis import with_woodruff
from svygap.estimate.quantile.rounding import Outcome
from svygap.estimate.tables.shares import cell_shares
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import Rule
from svygap.inference.separate_df import separate_df
from svygap.labels import Label
from svygap.registry import limits

TERMS = {
    "percent": ["proportion"],
    "mean": ["mean"],
    "mean_sd": ["mean", "sd"],
    "median": ["lower_quartile", "median", "upper_quartile"],
}
"""The terms of `tidy()` that each summary gives."""

_QUARTILES = np.array([0.25, 0.5, 0.75])
_MOST_CODES = 9
_WITH_SUMMARY = re.compile(r"(.*\S)\s*:\s*(\w+)\s*", re.DOTALL)


@dataclass(frozen=True, eq=False)
class Part:
    """A variable's estimates, for everybody or for each group."""

    estimate: Estimate
    sizes: pd.DataFrame
    """Each estimate's `n`, and for a share the `count` of rows in its category."""
    rules: tuple[Rule, ...] = ()


@dataclass(frozen=True, eq=False)
class Variable:
    """A variable in the rows that have it."""

    name: str
    summary: str
    cells: DomainLevels
    values: Numbers
    """Numbers, or the codes of categories."""
    categories: list[Label] | None = None
    """None for numbers, and for a yes or no, whose code for yes is 1."""

    @classmethod
    def of(cls, asked: str, design: InternalDesign, by: list[str]) -> Self:
        """From a column or an expression, which may be followed by a colon and a summary."""
        found = None if asked in design.data else _WITH_SUMMARY.fullmatch(asked)
        name, summary = found.groups() if found else (asked, None)
        if summary is not None:
            require_choice(f"The summary of {quoted(name)}", summary, TERMS)
        if name in by:
            raise SvygapError(
                f"{quoted(name)} is both a variable and in by=. Take it out of the variables."
            )
        cells = DomainLevels.of([name], design, by, None, as_labels=True)
        summary = summary or _usual_summary(cells)
        if summary != "percent":
            cells = DomainLevels.of([name], design, by, None)  # Now checked as a quantity.
            return cls(name, summary, cells, cells.numbers(0))
        codes, labels = categories_of(cells.values[0])
        limits.TABLE_CELLS.require(
            f"The table of {quoted(name)}", categories=len(labels), groups=len(cells.domains)
        )
        if columns.is_yes_or_no(labels):
            return cls(name, summary, cells, np.array(labels, int)[codes])
        return cls(name, summary, cells, codes, labels)

    def part(self, cells: DomainLevels) -> Part:
        """The estimates in each domain of `cells`."""
        domains, terms = cells.domains, TERMS[self.summary]
        if self.summary == "percent":
            return self._shares(cells)
        sizes = pd.DataFrame({"n": np.repeat(np.bincount(domains.codes), len(terms))})
        if self.summary != "median":
            return Part(_moments(cells, self.values, terms), sizes)
        outcome = Outcome.of(cells.sample, self.values, domains.rows)
        names = [domains.name(at) for at in range(len(domains))]
        checks.caution_design(cells.sample)
        stuck = checks.caution_ties(cells.sample, self.name, outcome, names, _QUARTILES)
        estimate, rule = with_woodruff(outcome, domains, domains.labels(term=terms), _QUARTILES)
        return Part(estimate.without_variance(stuck.ravel()), sizes, (rule,))

    def compared(self) -> Estimate:
        """What the test takes: the cells of a two-way table, or the groups' means or mean ranks."""
        sample = self.cells.sample
        if self.summary == "percent":
            return cell_shares(sample, pd.Series(self.cells.domains.codes), self.cells.values[0])
        y = _midranks(self.values, sample.weights) if self.summary == "median" else self.values
        means = _moments(self.cells, y, ["mean"]).settled()
        if means.df.min() > 0 and all(map(sample.design.keeps_apart, self.cells.domains.keys)):
            df = min(separate_df(means, np.arange(len(means.df))), sample.df())
            return replace(means, df=np.full_like(means.df, df))
        return means

    def _shares(self, cells: DomainLevels) -> Part:
        codes: Integers = self.values
        estimate, table = cells.counts(codes, self.categories, "proportion")
        counts = np.zeros((len(cells.domains), len(self.categories or (0, 1))), dtype=int)
        np.add.at(counts, (cells.domains.codes, codes), 1)
        sizes = table[["n"]].assign(count=(counts if self.categories else counts[:, 1]).ravel())
        return Part(estimate, sizes, (KornGraubard.of(table),))


def _usual_summary(cells: DomainLevels) -> str:
    (values,) = cells.values
    if columns.kind(values) != "number" or columns.is_yes_or_no(found := columns.levels(values)[1]):
        return "percent"
    if len(found) <= min(_MOST_CODES, len(values) / 2) and all(v % 1 == 0 for v in found):
        name = values.name
        warn(
            "codes_as_numbers",
            f"{quoted(name)} holds only {listing(found)}, and its mean is given. If those are "
            f'codes, write "{name}: percent"; if they are amounts, write "{name}: mean".',
        )
    return "mean"


def _moments(cells: DomainLevels, y: Floats, terms: list[str]) -> Estimate:
    """Each domain's mean and, if `terms` has it, standard deviation."""
    domains, weights = cells.domains, cells.sample.weights
    if "sd" not in terms:
        return cells.ratios(y, None, "mean")[0]
    # About one of a domain's own values, squares keep their digits and a constant has none.
    origin = np.array([np.quantile(y[rows], 0.5, method="lower") for rows in domains.rows])
    powers = np.vander(y - origin[domains.codes], 3, increasing=True)
    n = np.bincount(domains.codes)
    correction = n / np.where(n > 1, n - 1, np.nan)

    def moments(totals: Numbers) -> Numbers:
        whole, first, second = np.moveaxis(totals.reshape(len(totals), -1, 3), 2, 0)
        variance = (second / whole - (first / whole) ** 2) * correction
        sd = np.sqrt(np.where(variance.real < 0, 0, variance))
        return np.stack([origin + first / whole, sd], axis=2).reshape(len(totals), -1)

    totals = CellTotals(domains.codes, len(domains), powers, weights)
    return domains.estimate(totals, domains.labels(term=terms), then=moments)


def _midranks(y: Floats, weights: Floats) -> Floats:
    """The share of the weight below each value, and half of that at it."""
    codes = np.unique(y, return_inverse=True)[1]
    shares = np.bincount(codes, weights) / weights.sum()
    return np.asarray((np.cumsum(shares) - shares / 2)[codes])
