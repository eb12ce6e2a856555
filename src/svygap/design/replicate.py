"""`ReplicateDesign`: variance from recomputing a statistic under each set of replicate weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from svygap.arrays import Floats, Integers
from svygap.design.base import Design
from svygap.design.calibration import Calibration
from svygap.design.replicate_rounding import without_rounding
from svygap.design.replicate_weights import Generated, Supplied, read_supplied
from svygap.design.schemes import Scheme
from svygap.design.user_statistic import UserStatistic
from svygap.errors import Notes, SvygapError, warn
from svygap.inference.estimate import Estimate
from svygap.inference.failures import report_failures
from svygap.inference.parallel import run_blocks
from svygap.inference.statistic import Statistic, largest_block
from svygap.inference.uncertainty import Replicates
from svygap.results.result import About, Result


class ReplicateDesign(Design):
    """A sample that comes with replicate weights.

    `SurveyDesign.jackknife`, `.brr` and `.bootstrap` also return one.

    Parameters
    ----------
    data
        A pandas, Polars or Arrow table. It is never changed.
    weights
        The column of full-sample weights.
    replicates
        The columns of replicate weights: a list, or a regular expression for their whole names.
    method
        "brr", "fay", "sdr" (successive differences), "bootstrap", "jackknife" or "other".
    fay
        Fay's coefficient, for ``method="fay"``.
    scale
        For "jackknife" and "other": what multiplies each squared deviation, as one number or one
        for each replicate. It is 1 for a paired jackknife (JK2), (R − 1)/R for one without strata
        (JK1), and (n − 1)/n for a stratum whose n PSUs are dropped in turn (JKn).
    center
        Take deviations from the full-sample "estimate" or from the "mean" of the replicates.
    df
        The degrees of freedom; by default the number of replicates less one. A tiny domain
        has no more than its replicates can measure.
    """

    _source: Generated | Supplied
    _center: str = "estimate"

    def __init__(
        self,
        data: Any,
        *,
        weights: str,
        replicates: Any,
        method: str | None = None,
        fay: float | None = None,
        scale: Any = None,
        center: str = "estimate",
        df: float | None = None,
    ) -> None:
        if weights is None:
            raise SvygapError("Give weights=, the column of full-sample weights.")
        super().__init__(data, weights)
        main = (weights, self._weights)
        source = read_supplied(
            self._data, main, replicates, method, fay=fay, scale=scale, center=center, df=df
        )
        self._design_columns.update({f"replicate {name}": name for name in source.names})
        vars(self).update(_source=source, _center=center)
        if method == "jackknife" and df is None and source.constants.min() < 1 - 1.5 / source.count:
            vars(self)["_notes"] = (
                f"The degrees of freedom were taken as {source.stated_df:g}, the replicates less "
                "one. A stratified jackknife has fewer, its PSUs less its strata: state them "
                "with df=.",
            )
        if source.doubt:
            vars(self)["_notes"] = (source.doubt, *self._notes)
            warn(source.doubt)

    @classmethod
    def _generated(cls, design: Design, scheme: Scheme) -> Self:
        """`design`, with its domain and calibration, under a scheme of replication."""
        weights = design._weights.copy()
        for step in reversed(design._calibrations):
            weights[step.rows] = step.earlier_weights
        replicated = cls.__new__(cls)
        vars(replicated).update(vars(design), _source=Generated(scheme, weights))
        return replicated._with_notes(*scheme.notes)

    def estimate(self, function: Callable[[pd.DataFrame, Floats], Any]) -> Result:
        """Any statistic, with its replicate variance.

        `function(data, weights)` gets the rows of the domain and an array of their weights, and
        returns a number, a sequence, a dict or a Series. It runs on several threads at once.

        Examples
        --------
        >>> import numpy as np, svygap as sg
        >>> data = sg.datasets.load("nhanes2")
        >>> design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
        >>> share = design.jackknife().estimate(lambda d, w: np.average(d.high_bp, weights=w))
        >>> round(float(share.tidy().estimate[0]), 4)
        0.3687
        """
        sampled = self._weights[self._rows] > 0
        rows, notes = self._rows[sampled], Notes(self._notes)
        statistic = UserStatistic(function, self._data.loc[sampled], self._weights[rows])
        estimate = Estimate(
            pd.DataFrame({"term": statistic.terms}),
            statistic.value,
            self._uncertainty(statistic, rows),
            np.full(len(statistic.value), float(self.df)),
        )
        estimate = self._without_rounding(estimate, rows, statistic.replicate)
        report_failures(estimate, notes)
        facts = self._document().facts
        return Result(estimate, About("Your own statistic", facts, notes=tuple(notes)))

    def _uncertainty(self, statistic: Statistic, rows: Integers) -> Replicates:
        source = self._source
        size = _block_size(statistic, source.count, len(rows))
        blocks = [range(source.count)[i : i + size] for i in range(0, source.count, size)]
        work = _Replication(statistic, source, self._calibrations, rows, self._weights)
        samples = np.vstack(run_blocks(work, blocks, "Replicates"))
        return Replicates(samples, source.scales(rows), self._center, source.method == "bootstrap")

    def _without_rounding(
        self, estimate: Estimate, rows: Integers, values_at: Callable[[Floats], Floats]
    ) -> Estimate:
        if isinstance(self._source, Generated):
            return estimate
        return without_rounding(estimate, self._weights[rows], self._source.unit, values_at)

    def _df_of(self, rows: Integers) -> float:
        return self._source.df(rows)

    def _structure(self) -> str:
        source, named = self._source, self._design_columns
        if isinstance(source, Generated):
            return source.scheme.units.describe(named)
        return f"weights {named['weights']}, replicates {source.names[0]} to {source.names[-1]}"

    def _clustered_by(self, subject: str) -> Self:
        source = self._source
        if isinstance(source, Supplied):  # They were made by those who knew the clusters.
            return self
        clustered = self._by_subject(source.scheme.units, subject)
        if clustered is self:
            return self
        scheme = source.scheme.on(vars(clustered)["_units"])
        notes = tuple(note for note in self._notes if note not in source.scheme.notes)
        return clustered._replace(
            _source=replace(source, scheme=scheme), _notes=notes + scheme.notes
        )

    def _variance_method(self) -> str:
        return self._source.description


@dataclass(frozen=True, eq=False)
class _Replication:
    """All that a worker needs to turn a range of replicates into values of the statistic."""

    statistic: Statistic
    source: Generated | Supplied
    calibrations: tuple[Calibration, ...]
    rows: Integers
    full_weights: Floats

    def __call__(self, replicates: range) -> Floats:
        if not self.calibrations:
            return self.statistic.replicate(self.source.block(replicates, self.rows))
        block = np.array([self._calibrated(replicate) for replicate in replicates])
        failed = np.isnan(block).any(axis=1)
        block[failed] = self.full_weights[self.rows]
        return np.where(failed[:, None], np.nan, self.statistic.replicate(block))

    def _calibrated(self, replicate: int) -> Floats:
        everyone = np.arange(len(self.full_weights))
        weights: Floats = self.source.block(range(replicate, replicate + 1), everyone)[0]
        for step in self.calibrations:
            weights[step.rows] *= step.factors(weights[step.rows])
        return weights[self.rows]


def _block_size(statistic: Statistic, replicates: int, rows: int) -> int:
    """Enough replicates to share the cost of reading the data, and few enough to bound memory.

    It does not depend on the number of workers, so neither does any rounding error.
    """
    by_memory = max((1 << 20) // rows, min(8, (1 << 23) // rows), 1)
    return min(largest_block(statistic), by_memory, max(8, -(-replicates // 8)))
