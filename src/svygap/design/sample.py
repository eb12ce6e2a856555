"""The rows that one analysis uses, and the way from a statistic of them to an `Estimate`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from svygap.arrays import Booleans, Floats, Integers
from svygap.design.base import Design
from svygap.design.caveats import Use
from svygap.errors import Notes, counted
from svygap.inference.estimate import Estimate
from svygap.inference.failures import report_failures
from svygap.inference.statistic import Statistic
from svygap.inference.uncertainty import Smooth
from svygap.results.document import Facts
from svygap.results.result import About

FEW_DF = 8
"""NCHS asks for a review of estimates with fewer degrees of freedom than this."""


@dataclass(frozen=True, eq=False)
class Group:
    """One group of a decomposition. Its rows are a slice of the sample's."""

    label: Any
    rows: slice


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows of a domain that have a positive weight and every variable of the analysis."""

    design: Design
    positions: Integers
    """Where the rows are in the design's whole sample."""
    data: pd.DataFrame
    """The variables, as plain numbers, booleans and categoricals without unused levels."""
    weights: Floats
    counts: pd.DataFrame
    notes: Notes
    use: Use
    groups: tuple[Group, ...] = ()
    """In a decomposition, the reference group and then the comparison groups."""

    @property
    def reference(self) -> Group:
        return self.groups[0]

    @property
    def comparisons(self) -> tuple[Group, ...]:
        return self.groups[1:]

    def df(self, rows: slice | Integers | Booleans = slice(None)) -> float:
        """The degrees of freedom of an estimate from some of the rows."""
        return self.design._df_of(self.positions[rows])

    def estimate(
        self,
        statistic: Statistic,
        labels: pd.DataFrame,
        df: Floats | None = None,
        *,
        then: Smooth | None = None,
        may_lose_values: bool = False,
    ) -> Estimate:
        """The statistic with its uncertainty, found in whichever way the design prescribes.

        `df` gives each value its own degrees of freedom in place of those of all the rows. With
        `then`, the values are that function of the statistic, and a replicate has failed where the
        function is undefined. With `may_lose_values`, a value that fails in too many replicates
        has no standard error, which the caller must report, in place of being an error.
        """
        df = np.full(len(labels), float(self.df())) if df is None else df
        uncertainty = self.design._uncertainty(statistic, self.positions)
        estimate = Estimate(labels, statistic.value, uncertainty, df)
        if then is not None:
            estimate = estimate.apply(then, labels, df)
        report_failures(estimate, self.notes, may_lose_values)
        if df.min() <= 0:
            self.notes.warn(
                "An estimate has no degrees of freedom, since no stratum holds its rows in two "
                "PSUs; its standard error and interval are missing. Widen the domain."
            )
        if len(few := df[(df > 0) & (df < FEW_DF)]):
            self.notes.warn(
                f"With only {counted(few.min(), 'degree')} of freedom, fewer than the {FEW_DF} "
                "that NCHS asks for, standard errors are themselves imprecise. Pool more years or "
                "widen the domain."
            )
        return estimate

    def check_totals(self, totalled: Integers) -> None:
        """Raise the design's caveats on counts of people; `totalled` codes each row's total."""
        for caveat in self.design._caveats:
            caveat(replace(self.use, totalled=totalled), self.notes)

    def about(self, title: str, facts: Facts = (), unit: str = "Estimate") -> About:
        """The description of a result: `facts`, then the design, with the notes made so far."""
        variance = f"{self.design._variance_method()}, {self.df():g} degrees of freedom"
        facts = (*facts, *self.design._facts(), ("Variance", variance))
        return About(title, facts, self.counts, unit, tuple(self.notes))
