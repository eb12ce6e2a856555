"""What a design fixes, and what it cannot measure, whatever the statistic."""

from collections.abc import Callable

import numpy as np

from svygap.arrays import Booleans, Floats, Integers
from svygap.design.internal import InternalDesign


def is_census(design: InternalDesign, rows: Integers) -> bool:
    """Whether everyone whom these rows stand for is in the sample."""
    certain, subsampled = _certainty(design, rows)
    return bool(certain.all() and not subsampled.any())


def is_held(
    design: InternalDesign, rows: Integers, values_at: Callable[[Floats], Floats], rounding: Floats
) -> Booleans:
    """Which values move when PSUs are reweighted freely, as those of a constant outcome do not.

    If such a value has no variance, the strata or the calibration hold it fixed.
    """
    units = design.variance.units
    unit = np.arange(len(rows)) if units is None else units.psu[rows]
    factors = np.random.default_rng(0).uniform(0.5, 1.5, unit.max() + 1)[unit]
    # No design knows the variance within a certainty PSU, so none can vouch for its being zero.
    factors[_certainty(design, rows)[1]] = 1.0
    with np.errstate(all="ignore"):
        full, moved = values_at(design.weights[rows] * np.vstack([np.ones(len(rows)), factors]))
        held: Booleans = np.abs(moved - full) > 100 * rounding
    return held


def _certainty(design: InternalDesign, rows: Integers) -> tuple[Booleans, Booleans]:
    """The rows whose PSU was certain to be drawn, and those of them that are a sample of it."""
    units = design.variance.units
    if units is None:
        return np.zeros(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)
    psu = units.psu[rows]
    certain = units.fraction[units.stratum[psu]] >= 1
    return certain, certain & (np.bincount(units.psu)[psu] > 1) & (design.weights[rows] != 1)
