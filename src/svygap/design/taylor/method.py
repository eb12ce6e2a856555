"""Taylor linearisation as a design's variance method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np
from scipy import sparse

from svygap.arrays import Booleans, Floats, Integers, renumbered
from svygap.design.calibration import Calibration, Margins
from svygap.design.taylor.implicit import SparseTotals
from svygap.design.taylor.strata import Strata
from svygap.design.taylor.totals import (
    Calibrated,
    Streamed,
    dense,
    in_psus,
    joined,
    side_by_side,
    summed,
    summing,
)
from svygap.design.units import Units
from svygap.design.variance import ByDomain, VarianceMethod
from svygap.inference.influence import OnDemand
from svygap.inference.statistic import Statistic
from svygap.inference.uncertainty import Linearized
from svygap.results import references
from svygap.results.about import Variance

SMALL = 1 << 18
"""So few PSUs times estimates are quickest as a plain matrix, however many of them are zero."""

FULL = 0.3
"""So are totals of which this share are not zero."""


@dataclass(frozen=True, eq=False)
class Taylor(VarianceMethod):
    """The spread of the PSUs' totals of influence values."""

    sampled: Units
    is_joinable: bool = False
    """Whether estimates keep their totals in all the design's PSUs, and not just a root."""

    @property
    def units(self) -> Units:
        return self.sampled

    @property
    def summary(self) -> Variance:
        return Variance("Taylor linearisation", "taylor", {}, None, references.BINDER_1983)

    def on(self, units: Units) -> Self:
        return replace(self, sampled=units)

    def joinable(self) -> Self:
        return replace(self, is_joinable=True)

    def uncertainty(
        self,
        statistic: Statistic,
        rows: Integers,
        weights: Floats,
        steps: Sequence[Calibration],
        domains: ByDomain | None = None,
    ) -> Linearized:
        units = self.units
        involved = np.concatenate([rows, *(step.rows for step in steps)]) if steps else rows
        place, psus = renumbered(units.psu[involved], len(units.stratum))
        held = np.bincount(units.stratum[psus], minlength=len(units.sizes)) > 0
        factors = (1 - units.fraction) * units.sizes / np.maximum(units.sizes - 1, 1)
        strata = Strata(units.stratum[psus], units.sizes, factors * units.inflation(held))

        totals = _totals(statistic, place, len(psus), rows, weights, steps)
        kept, lone = None, []
        if self.is_joinable or _is_sparse(totals, len(psus)):
            kept, unknown = _kept_sparse(totals, strata)
        if units.lonely_psu == "center" and units.lonely.any():
            lone = [self._about_the_mean(kept or totals, strata, rows, domains)]
        if kept is None:
            return Linearized.from_blocks(chain(strata.deviations(totals), lone))
        if self.is_joinable:
            everywhere = Strata(units.stratum, units.sizes, factors)
            kept = kept.among(everywhere, psus, float(np.sqrt(units.inflation(held))))
        return Linearized(np.vstack([np.where(unknown, np.nan, 0.0), *lone]), implicit=(kept,))

    def _about_the_mean(
        self,
        totals: Streamed | SparseTotals,
        strata: Strata,
        rows: Integers,
        domains: ByDomain | None,
    ) -> Floats:
        """Each lone PSU's deviation from the mean of all PSUs in the strata of a domain."""
        units = self.units
        lone = np.flatnonzero(units.lonely[strata.stratum])
        picks = sparse.identity(len(strata.stratum), format="csr")[lone]
        matrix = sparse.vstack([np.ones((1, len(strata.stratum))), picks], "csc")
        if isinstance(totals, SparseTotals):
            sums = totals.combined(matrix)
        else:
            sums = np.asarray(sum(matrix[:, psus] @ own for psus, own in strata.blocks(totals)))
        count, is_held = units.sizes[np.unique(strata.stratum)].sum(), np.ones(1)
        if domains is not None:
            held = units.strata_by_domain(rows, domains.of_rows)[domains.of_values]
            count, is_held = held @ units.sizes, dense(held[:, strata.stratum[lone]]).T
        own, deviations = strata.stratum[lone], np.zeros((units.lonely.sum(), totals.width))
        deviations[np.cumsum(units.lonely)[own] - 1] = (
            (sums[1:] - sums[0] / count) * is_held * np.sqrt(strata.factors[own, None])
        )
        return deviations


def _totals(
    statistic: Statistic,
    psu: Integers,
    count: int,
    rows: Integers,
    weights: Floats,
    steps: Sequence[Calibration],
) -> Streamed:
    """Each part of the influence is summed as it comes, unless it can be had again on demand.

    `psu` numbers the PSU of each of the `rows`, and then of each row of each step.
    """
    by_psu, parts, crossed = summing(psu[: len(rows)], count, weights[rows]), [], []
    margins = Margins(steps, len(weights)) if steps else None
    by_margin = None if margins is None else margins.summing(rows, weights[rows])
    for part in statistic.influence():
        parts.append(in_psus(by_psu, part))
        if by_margin is not None:
            crossed.append(summed(by_margin, part))
    if margins is None:
        return Streamed(by_psu, joined(parts), None)
    everywhere = np.zeros(len(weights), dtype=np.intp)
    everywhere[np.concatenate([step.rows for step in steps])] = psu[len(rows) :]
    fixed = sparse.csr_array(summing(everywhere, count, np.ones(len(weights))) @ margins.weighted)
    return Streamed(by_psu, joined(parts), Calibrated(fixed, margins.slopes(np.hstack(crossed))))


def _is_sparse(totals: Streamed, psus: int) -> bool:
    parts = [part for part in totals.parts if not isinstance(part, OnDemand)]
    size, filled = psus * totals.width, sum(part.size for part in parts)
    return size > SMALL and len(parts) == len(totals.parts) and filled <= FULL * size


def _kept_sparse(totals: Streamed, strata: Strata) -> tuple[SparseTotals, Booleans]:
    """The totals as a sparse matrix, and the columns that have unknown ones."""
    matrix, fixed = side_by_side(totals.summed_parts()), totals.calibrated
    unknown = np.zeros(totals.width, dtype=bool)
    if not np.isfinite(matrix.data.sum()):
        unknown[matrix.indices[~np.isfinite(matrix.data)]] = True
        matrix.data[unknown[matrix.indices]] = 0.0
        fixed = fixed and replace(fixed, slopes=np.where(unknown, 0.0, fixed.slopes))
    return SparseTotals(strata, matrix, None, fixed), unknown
