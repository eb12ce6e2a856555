"""Caveats on a design of several cycles or years: which of them an analysis really covers."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic

import numpy as np

from svygap.arrays import Integers
from svygap.data.nchs.tables import Period
from svygap.design.caveats import Caveat, Use
from svygap.errors import Notes, listing

_CHANCE = 1e-6
"""Rows that would miss a period less often than this at random are taken to exclude it."""


@dataclass(frozen=True)
class PooledPeriods(Generic[Period]):
    """The cycles or years of a design."""

    column: str
    """The column that the loader adds, which is also the word for a period."""
    code: str
    """NCHS's own column for the period."""
    years: Mapping[Period, float]
    """The length of each."""
    pool: bool
    apart: Mapping[tuple[Period, Period], str]
    """Pairs that do not go together under their own weights, with the reason if they never do."""

    @property
    def names(self) -> list[Period]:
        return list(self.years)

    def of(self, use: Use, rows: Integers) -> list[Period]:
        """The periods that have some of the rows."""
        found = set(use.whole[self.column].iloc[rows].unique())
        return [period for period in self.years if period in found]

    def are_read(self, use: Use) -> bool:
        """Whether an analysis tells the periods apart."""
        return bool({self.column, self.code} & use.columns)

    def caveats(self, absent: Mapping[str, tuple[Period, ...]]) -> list[Caveat]:
        """The caveats, given the periods that lack each column."""
        if len(self.years) == 1:
            return []
        coverage = functools.partial(self._check_coverage, absent)
        return [coverage, self._check_pooled if self.pool else self._check_unpooled]

    def _check_coverage(
        self, absent: Mapping[str, tuple[Period, ...]], use: Use, notes: Notes
    ) -> None:
        """Warn of periods that drop out, or that count although they lack a variable."""
        if use.totalled is not None:
            return
        asked, covered = self.of(use, use.domain), self.of(use, use.rows)
        read = use.columns
        gaps = {name: lacking for name, lacking in absent.items() if name in read}
        lost = [period for period in asked if period not in covered]
        # A subset on such a variable has removed those periods from the domain.
        filters = [name for name in gaps if use.whole[name].iloc[use.domain].notna().all()]
        if not self.are_read(use):
            lost += [p for name in filters for p in gaps[name] if p not in lost]
        causes = [name for name, lacking in gaps.items() if set(lacking) & set(lost)]
        if causes or (lost and self._no_accident(len(use.rows), covered, asked)):
            why = f"there is no {listing(causes)}" if causes else "nobody has all the variables"
            notes.warn(
                "periods_lacking",
                f"In {_span(sorted(lost))} {why}, so this analysis covers {_span(covered)} only. "
                f"Load just {covered!r}, so that the weights are those of these {self.column}s.",
            )

        # Variables that take turns, as when one is renamed, leave no period without. Nor does an
        # expression that chooses by the period.
        for expression in use.expressions:
            if {self.column, self.code} & set(expression.variables):
                gaps = {name: gaps[name] for name in gaps if name not in expression.variables}
        if gaps:
            having = [p for p in covered if any(p not in lacking for lacking in gaps.values())]
            if filled := [period for period in covered if period not in having]:
                there = [p for p in self.years if all(p not in lack for lack in gaps.values())]
                remedy = f" Load just {there!r}." if there else ""
                notes.warn(
                    "variable_filled_in",
                    f"In {_span(filled)} there is no {listing(gaps)}, yet the people of that time "
                    f"are in this analysis, as if they had only not answered.{remedy}",
                )

    def _check_pooled(self, use: Use, notes: Notes) -> None:
        """Warn of a total that covers only some of the periods that share the weights."""
        for covered, size in self._totals(use):
            share = self._share(covered, self.names)
            if share < 1 and (self.are_read(use) or self._no_accident(size, covered, self.names)):
                remedy = (
                    f"Load with pool=False, which keeps each {self.column}'s own weight."
                    if len(covered) == 1
                    else f"Load just {covered!r}."
                )
                notes.warn(
                    "total_of_one_period",
                    f"The weights are pooled over {_span(self.names)}, so a total or count for "
                    f"{_span(covered)} alone is only about {share:.0%} of the true one. {remedy}",
                )
                return

    def _check_unpooled(self, use: Use, notes: Notes) -> None:
        """Warn of an estimate across periods that each stand for the whole population."""
        together = [covered for covered, _ in self._totals(use) if len(covered) > 1]
        if together:
            notes.warn(
                "total_over_periods",
                f"Each {self.column} has its own weight, so a total or count over "
                f"{_span(together[0])} takes the population {len(together[0])} times. Estimate "
                f"by={self.column!r}, or load with pool=True for the average.",
            )
        elif use.totalled is None and not self.are_read(use):
            covered = set(self.of(use, use.rows))
            if reasons := [why for pair, why in self.apart.items() if covered >= set(pair)]:
                notes.warn(
                    "periods_apart",
                    f"{max(reasons)} Compare them with by={self.column!r}."
                    if any(reasons)
                    else f"NCHS's rules combine {_span(sorted(covered))} with other weights than "
                    f"each {self.column}'s own. Load with pool=True, or estimate "
                    f"by={self.column!r}.",
                )

    def _totals(self, use: Use) -> list[tuple[list[Period], int]]:
        """The periods and the number of rows of each total."""
        if use.totalled is None:
            return []
        adds = use.totalled >= 0
        periods = use.whole[self.column].iloc[use.rows[adds]]
        sizes = periods.groupby(use.totalled[adds]).value_counts().unstack(fill_value=0)
        return [
            (sorted(sizes.columns[counts > 0].tolist()), int(counts.sum()))
            for counts in np.asarray(sizes)
        ]

    def _share(self, some: list[Period], among: list[Period]) -> float:
        return sum(self.years[p] for p in some) / sum(self.years[p] for p in among)

    def _no_accident(self, rows: int, some: list[Period], among: list[Period]) -> bool:
        """Whether there are too many rows for all to be in `some` periods by chance."""
        return rows * math.log(self._share(some, among)) < math.log(_CHANCE)


def _span(periods: list[Period]) -> str:
    return ", ".join(map(str, periods))
