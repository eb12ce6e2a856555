"""Derivatives of a smooth function of an estimate, exact to rounding error."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from svygap.arrays import Booleans, Floats, Numbers, chunks

Smooth = Callable[[Numbers], Numbers]
"""A function from m × k to m × j arrays, row by row, that also accepts complex numbers."""

_STEP = 1e-40
_PROBED_ENTRIES = 1 << 18


def along(function: Smooth, values: Floats, directions: Floats) -> Floats:
    """The m × j derivatives in m directions, by a complex step: Im f(θ + ihd)/h is ∇f·d."""
    slopes: Floats = function(values + 1j * _STEP * directions).imag / _STEP
    return slopes


def jacobian(function: Smooth, values: Floats, errors: Floats) -> tuple[sparse.csc_array, Booleans]:
    """The k × j derivatives in the values that have an error, and the outputs that have none.

    Every c-th value is moved at once. If an output rests on just one of those, a second move that
    grows with their position tells which. c is raised until the derivatives so found predict a
    move of all the values, so the cost follows the number of derivatives that are not zero.
    """
    count, position = len(values), np.arange(len(values))
    trial = np.random.default_rng(0).uniform(1, 2, count)
    (expected,), (outputs,) = (
        along(function, values, (trial * errors)[None]),
        function(values[None]),
    )
    defined = np.isfinite(expected + outputs)
    found = sparse.csc_array((count, len(outputs)))
    pending, period = defined.copy(), 1
    while pending.any():
        entries = []
        for phases in chunks(period, max(1, _PROBED_ENTRIES // max(count, len(outputs)))):
            moves = (position % period == np.arange(period)[phases, None]) * errors
            slopes = along(function, values, moves)
            phase, output = np.nonzero((slopes != 0) & pending)
            turn = np.zeros(len(phase))
            if period < count:
                turns = along(function, values, moves * (position // period))[phase, output]
                turn = np.nan_to_num(np.rint(turns / slopes[phase, output])).clip(0, count)
            source = (turn.astype(np.intp) * period + phases.start + phase).clip(max=count - 1)
            entries.append((slopes[phase, output], source, output))
        slope, source, output = map(np.concatenate, zip(*entries, strict=True))
        predicted, size = (
            np.bincount(output, part, len(outputs)) for part in (slope * trial[source], abs(slope))
        )
        missed = ~(np.abs(predicted - expected) <= 1e-13 * size + 1e-15 * np.abs(outputs))
        pending &= missed & (period < count)
        kept = ~pending[output] & (errors[source] > 0)
        places = source[kept], output[kept]
        found += sparse.csc_array((slope[kept] / errors[places[0]], places), shape=found.shape)
        period = 3 * period + 2 if 16 * period < count else count
    return found, ~defined
