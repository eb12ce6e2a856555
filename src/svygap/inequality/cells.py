"""Cases and populations in every cell with their joint uncertainty, from a model or a survey.

This is the only place that knows whether populations are given or estimated. Each measure is
a function of what `totals` or `overall` returns.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats, Integers, Numbers
from svygap.estimate.descriptive.standard import standardised
from svygap.inequality.layout import Layout
from svygap.inference.blocks import Blocks
from svygap.inference.estimate import Estimate
from svygap.labels import Label

TOTALS = ("outcome", "known", "people")
"""The blocks of a survey's estimate, in their order."""

Degrees = Mapping[tuple[str, ...], Mapping[tuple[Label, ...], float]]
"""For each set of keys, the degrees of freedom of the rows that have each set of labels."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Arrays are units × age bands × periods, after a first axis for draws or replicates."""

    layout: Layout
    estimate: Estimate
    """Each cell's rate if `population` is given, and otherwise its three totals; see `_blocks`."""
    population: Floats | None = None
    degrees: Degrees | None = None
    """None for posterior draws."""
    sizes: Floats | None = None
    """The number of sampled rows in each cell, if the rates are proportions from a survey."""
    shares: Floats | None = None
    """The standard population's share of each age band, once rates are standardised."""

    def totals(self, values: Numbers) -> tuple[Numbers, Numbers]:
        """The cases and the population in each cell."""
        outcome, known, people = self._parts(values)
        # People whose outcome is missing are taken to have their cell's rate.
        return outcome * (people / known), people

    def overall(self, values: Numbers) -> tuple[Numbers, Numbers]:
        """The rate, crude or standardised, and the population of each unit and period."""
        outcome, known, people = self._parts(values)
        if self.shares is None:
            return outcome.sum(axis=2) / known.sum(axis=2), people.sum(axis=2)
        return standardised(outcome, known, self.shares, axis=2), people.sum(axis=2)

    def rates(self, values: Numbers) -> Numbers:
        """What `Rates` shows: a rate for each cell, or a standardised one in place of the bands."""
        if self.shares is not None:
            return self.overall(values)[0].reshape(len(values), -1)
        if self.population is not None:
            return values
        outcome, known, _ = self._parts(values)
        return (outcome / known).reshape(len(values), -1)

    def rate_labels(self) -> pd.DataFrame:
        return self.layout.labels(self.layout.units, ["rate"], by_age=self.shares is None)

    def df(self, labels: pd.DataFrame) -> Floats:
        """The degrees of freedom of the survey's rows that have each row's labels."""
        if self.degrees is None:
            return np.full(len(labels), np.inf)
        keys = tuple(key for key in self.layout.names if key in labels)
        rows = labels[[*keys, "term"]].itertuples(index=False, name=None)
        return np.array([self.degrees[keys][row[:-1]] for row in rows], dtype=float)

    def standardised(self, level: Integers, shares: Floats) -> "Cells":
        """The cells with each age band merged into its `level` of a standard."""
        layout = replace(self.layout, ages=list(range(len(shares))))
        return replace(self._merged(layout, level, axis=-2), shares=shares)

    def across_ages(self) -> "Cells":
        """One age band for all ages, unless the rates are standardised."""
        if self.shares is not None or len(self.layout.ages) == 1:
            return self
        everyone = np.zeros(len(self.layout.ages), dtype=np.intp)
        return self._merged(replace(self.layout, ages=[None]), everyone, axis=-2)

    def across_areas(self) -> "Cells":
        """Each group as one unit, whatever its area."""
        old = self.layout
        unit, units = columns.combined_levels(old.units, [k for k in old.units if k != "area"])
        names = {key: name for key, name in old.names.items() if key != "area"}
        return self._merged(replace(old, names=names, units=units), unit, axis=-3)

    def _blocks(self, layout: Layout) -> Blocks:
        return Blocks(dict.fromkeys(TOTALS if self.population is None else ["rate"], layout.shape))

    def _parts(self, values: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """Each cell's total of the outcome, of the people who have a value, and of all people."""
        parts = self._blocks(self.layout).split(values)
        if self.population is None:
            return parts["outcome"], parts["known"], parts["people"]
        people = self.population[None]
        return parts["rate"] * people, people, people

    def _merged(self, layout: Layout, into: Integers, axis: int) -> "Cells":
        blocks, order = self._blocks(layout), np.argsort(into, kind="stable")
        starts = np.searchsorted(into[order], np.arange(into.max() + 1))

        def summed(array: Numbers) -> Numbers:
            return np.add.reduceat(array.take(order, axis=axis), starts, axis=axis)

        def merge(values: Numbers) -> Numbers:
            outcome, known, people = map(summed, self._parts(values))
            if self.population is None:
                return blocks.join(outcome=outcome, known=known, people=people)
            return blocks.join(rate=outcome / known)

        return replace(
            self,
            layout=layout,
            estimate=self.estimate.apply(merge, blocks.labels),
            population=None if self.population is None else summed(self.population),
            sizes=None if self.sizes is None else summed(self.sizes),
        )
