"""The rounding of supplied weights, which gives a control total a false variance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from svygap.arrays import Floats
from svygap.inference.estimate import Estimate
from svygap.inference.uncertainty import Replicates

_FINEST, _COARSEST = 1e-7, 1e-4
"""Limits on a weight's relative error. The first is single precision, and covers weights that were
rescaled after rounding. Beyond the second, rounding cannot be told from a small true variance."""

_TRIALS, _AT_ONCE = 9, 3
_OUT_OF_REACH = 30
"""Once the trials so far are all this many times too small, the rest are not worth their fits."""

_MARGIN = 12
"""Times the median error. The main weight's error is in every replicate, so never averages out."""


def last_place(weights: Floats) -> float:
    """The unit to which all these weights are rounded; 0 if they have more than six decimals."""
    fitting = (d for d in range(7) if np.allclose(weights, weights.round(d), rtol=1e-14, atol=0))
    return 10.0 ** -next(fitting, np.inf)


def without_rounding(
    estimate: Estimate, weights: Floats, unit: float, values_at: Callable[[Floats], Floats]
) -> Estimate:
    """The estimate with no variance where rounding the weights to `unit` explains all of it."""
    replicates, values = estimate.uncertainty, estimate.values
    assert isinstance(replicates, Replicates)
    errors, gain = estimate.formula_variance.errors, np.sqrt(replicates.scales.sum())
    slack = np.clip(unit / 2, _FINEST * weights, _COARSEST * weights)
    largest = _MARGIN * gain * slack.sum() / weights.sum() * np.abs(values)
    suspect = ~estimate.is_flat & (errors < largest)
    if not suspect.any():
        return estimate
    generator, moves = np.random.default_rng(0), np.empty((0, len(values)))
    with np.errstate(all="ignore"):
        while len(moves) < _TRIALS:
            trials = generator.uniform(-1.0, 1.0, (_AT_ONCE, len(weights)))
            trials *= slack
            trials += weights
            moves = np.vstack([moves, gain * np.abs(values_at(trials) - values)])
            if (errors > _OUT_OF_REACH * _MARGIN * moves)[:, suspect].all():
                return estimate
        noise = np.median(moves, axis=0)
    flat = suspect & (errors < _MARGIN * noise) & np.isfinite(replicates.samples)
    samples = np.where(flat, values, replicates.samples)
    return replace(estimate, uncertainty=replace(replicates, samples=samples))
