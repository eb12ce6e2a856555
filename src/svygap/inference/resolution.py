"""Telling a measured variance from rounding error, and a true zero from one that is not.

A variance of zero has two meanings. The value may be *exact*: a calibrated total, or a difference
between two things that are equal by definition. Or the variance is *unmeasured*: no event has
happened yet, or everyone gave the same answer, and another sample could well differ.
"""

from dataclasses import dataclass, replace

import numpy as np

from svygap.arrays import Booleans, Floats
from svygap.inference.derivatives import Smooth, along
from svygap.inference.uncertainty import Replicates, Uncertainty

_LAST_DIGITS = 1e-13
"""The relative error of a value that comes from stable arithmetic."""

_FIT_ERROR, _REFIT_ERROR = 1e-11, 1e-7
"""The share of a standard error by which a fit may miss, and the quicker fit of a replicate."""

_TRIALS = 4


@dataclass(frozen=True, eq=False)
class Resolution:
    """What the standard errors of k values can be trusted to say."""

    rounding: Floats
    """How large a standard error the errors of arithmetic alone could give each value."""
    may_be_exact: Booleans
    """Where a variance of zero would be the truth."""
    unmeasured: Booleans
    """Where the data do not measure the variance, or that of something the value rests on."""

    @classmethod
    def of(cls, values: Floats, uncertainty: Uncertainty, rows: int = 1) -> "Resolution":
        """For values that are sums over `rows` rows, whose error can grow with their number."""
        summed = _LAST_DIGITS + rows * np.finfo(float).eps / 8
        with np.errstate(all="ignore"):
            rounding = summed * uncertainty.linearized(values).errors
        # Each replicate brings an error of its own, which the variance formula multiplies.
        gain = np.sqrt(uncertainty.scales.sum()) if isinstance(uncertainty, Replicates) else 0.0
        rounding += (_LAST_DIGITS + summed * gain) * np.abs(values)
        nowhere = np.zeros(len(values), dtype=bool)
        return cls(_finite(rounding), nowhere, nowhere)

    def of_fit(self, errors: Floats, uncertainty: Uncertainty) -> "Resolution":
        """Allowing for an iterative solver behind values with these standard errors."""
        share = _REFIT_ERROR if isinstance(uncertainty, Replicates) else _FIT_ERROR
        return replace(self, rounding=self.rounding + share * _finite(errors))

    def through(self, function: Smooth, values: Floats) -> "Resolution":
        """The resolution of `function(values)`, from its derivatives in a few directions.

        Random signs and sizes keep the errors of different values from cancelling, as their
        sampling errors may. A fixed stream makes the answer a function of the estimate alone.
        """
        generator = np.random.default_rng(0)
        marked = np.vstack([~self.may_be_exact, self.unmeasured, *[self.rounding] * _TRIALS])
        sizes = generator.uniform(0.5, 1.5, marked.shape) * generator.choice([-1, 1], marked.shape)
        doubted, unmeasured, *errors = along(function, values, marked * sizes)
        # Errors can cancel wholly, as in x/(x + 0), but the function's own arithmetic adds one.
        own = _LAST_DIGITS * np.abs(function(values[None])[0])
        rounding = np.maximum(_finite(np.abs(errors).max(axis=0)), _finite(own))
        return Resolution(rounding, _finite(doubted) == 0, _finite(unmeasured) != 0)


def _finite(numbers: Floats) -> Floats:
    return np.where(np.isfinite(numbers), numbers, 0.0)
