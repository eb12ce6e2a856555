"""Estimates from separate analyses of one design, as one estimate with their covariances."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from svygap.arrays import Floats
from svygap.inference.estimate import Estimate
from svygap.inference.resolution import Resolution
from svygap.inference.uncertainty import Linearized, Replicates, Uncertainty


def joint(estimates: Sequence[Estimate], labels: pd.DataFrame) -> Estimate:
    """The values one after another. Their design must have been made `joinable`."""
    sources = [estimate.uncertainty for estimate in estimates]
    linear = [source for source in sources if isinstance(source, Linearized)]
    uncertainty: Uncertainty = _linearized(linear) if linear else _replicates(estimates)
    resolution = Resolution(
        *(
            np.concatenate([getattr(estimate.resolution, each.name) for estimate in estimates])
            for each in fields(Resolution)
        )
    )
    values = np.concatenate([estimate.values for estimate in estimates])
    df = np.concatenate([estimate.df for estimate in estimates])
    return Estimate(labels, values, uncertainty, df, resolution)


def _linearized(sources: Sequence[Linearized]) -> Linearized:
    """A row of each root means the same in all, though some have further rows."""
    rows = max(len(source.deviations) for source in sources)
    roots = [np.pad(s.deviations, ((0, rows - len(s.deviations)), (0, 0))) for s in sources]
    first, *others = (part for source in sources for part in source.implicit)
    return Linearized(np.hstack(roots), implicit=(first.beside(others),))


def _replicates(estimates: Sequence[Estimate]) -> Replicates:
    """The replicates are the same, but their constants may differ, and some count them twice."""
    sources = [s for estimate in estimates if isinstance(s := estimate.uncertainty, Replicates)]
    common = max(sources, key=lambda source: len(source.scales))

    def aligned(source: Replicates, values: Floats) -> Floats:
        samples = np.tile(source.samples, (len(common.scales) // len(source.scales), 1))
        if np.isclose(total := source.scales.sum(), common.scales.sum(), rtol=1e-12, atol=0):
            return samples
        return np.asarray(values + np.sqrt(total / common.scales.sum()) * (samples - values))

    samples = [aligned(s, e.values) for s, e in zip(sources, estimates, strict=True)]
    return replace(common, samples=np.hstack(samples), halfway=None)
