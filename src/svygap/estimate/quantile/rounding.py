"""The uncertainty of quantiles of a rounded outcome.

Such a quantile jumps from step to step, so neither a derivative nor a replicate measures its
error. Both do for the outcome with its ties spread out. The estimate from the recorded outcome
has that error, and its known distance e from that estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from svygap.arrays import Floats, Integers
from svygap.design.sample import Sample
from svygap.inference.estimate import Estimate
from svygap.inference.uncertainty import Replicates, Uncertainty
from svygap.solvers.quantile.ties import Ranked


@dataclass(frozen=True, eq=False)
class Outcome:
    """An outcome as it was recorded, and with the ties of each group spread over their steps."""

    recorded: Ranked
    spread: Ranked
    steps: Floats
    """The width that each row was spread over; zero if it was left as it is."""

    @classmethod
    def of(
        cls, sample: Sample, y: Floats, groups: Sequence[slice | Integers], x: Floats | None = None
    ) -> "Outcome":
        recorded = Ranked.of(y, groups)
        spread, steps, marks = y.copy(), np.zeros(len(y)), None
        for rows, ties in zip(groups, recorded.ties, strict=True):
            if (widths := ties.steps()).any():
                marks = _design_marks(sample, recorded) if marks is None else marks
                covariates = () if x is None else x[rows].T
                keys = [*marks[:, rows], sample.weights[rows], *covariates]
                steps[rows] = ties.of_rows(widths)
                spread[rows] += steps[rows] * ties.offsets(keys)
        return cls(recorded, recorded if marks is None else Ranked.of(spread, groups), steps)

    @property
    def is_rounded(self) -> bool:
        return self.spread is not self.recorded


def moved_to(estimate: Estimate, values: Floats) -> Estimate:
    """The estimate from the spread outcome, moved by e to `values`, with covariance V + e e′."""
    source, shift = estimate.uncertainty, values - estimate.values
    shift = np.where(np.abs(shift) > estimate.resolution.rounding, shift, 0.0)
    uncertainty: Uncertainty
    if isinstance(source, Replicates):
        # Each replicate goes both ways, so that percentile intervals allow for e too.
        total = source.scales.sum()
        ways = shift / np.sqrt(total) if total > 0 else 0.0

        def doubled(samples: Floats) -> Floats:
            return np.vstack([samples + shift + ways, samples + shift - ways])

        uncertainty = replace(
            source,
            samples=doubled(source.samples),
            scales=np.tile(source.scales / 2, 2),
            halfway=None if source.halfway is None else doubled(source.halfway),
        )
    else:
        own = source.linearized(estimate.values)
        uncertainty = replace(own, deviations=np.vstack([own.deviations, shift]))
    return replace(estimate, values=values, uncertainty=uncertainty)


def _design_marks(sample: Sample, outcome: Ranked) -> Floats:
    """Numbers that tell rows of different PSUs apart by the outcomes that those hold."""
    values = np.unique(np.concatenate([ties.values for ties in outcome.ties]))
    drawn = np.random.default_rng(0).integers(2**30, size=len(values))
    tokens = np.empty(len(outcome.y), dtype=np.intp)
    for rows, ties in zip(outcome.groups, outcome.ties, strict=True):
        tokens[rows] = ties.of_rows(drawn[np.searchsorted(values, ties.values)])
    return sample.design.variance.marks(sample.positions, tokens)
