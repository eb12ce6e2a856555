"""The design-adjusted Wald test."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from svygap.arrays import Floats
from svygap.errors import SvygapError, counted
from svygap.inference.estimate import Estimate

_RANK_TOLERANCE = 1e-6


@dataclass(frozen=True, repr=False)
class WaldTest:
    """F = (d − q + 1) W / (d q) on (q, d − q + 1) degrees of freedom, for q quantities."""

    hypothesis: str
    statistic: float
    df_numerator: int
    df_denominator: float
    p_value: float

    def __repr__(self) -> str:
        p_value = "< 0.0001" if self.p_value < 1e-4 else f"= {self.p_value:.3g}"
        return (
            f"Wald test that {self.hypothesis}: F({self.df_numerator}, "
            f"{self.df_denominator:.6g}) = {self.statistic:.2f}, p {p_value}"
        )


def wald_test(estimate: Estimate, hypothesis: str, null: float | Floats = 0.0) -> WaldTest:
    """Test that all the values equal `null`. Values that the others determine count once."""
    df = float(estimate.df.min())
    if not np.isfinite(estimate.std_error).all():
        raise SvygapError(
            f"Cannot test that {hypothesis}: some of the quantities have no standard error. "
            "The notes of the result say why; test the others."
        )
    # Standardising makes the rank free of units. A constant is kept apart from rounding noise.
    noise = 1e-10 * max(estimate.std_error.max(), np.abs(estimate.values).max() * 1e-3, 1e-280)
    scale = np.where(estimate.std_error > noise * 1e-3, estimate.std_error, noise * 1e6)
    distance = (estimate.values - null) / scale
    _, spread, directions = np.linalg.svd(estimate.root / scale, full_matrices=False)
    kept = spread > _RANK_TOLERANCE
    along = directions[kept] @ distance
    q = int(kept.sum())
    without_variance = np.linalg.norm(distance - along @ directions[kept])
    if q == 0 or q > df or without_variance > 1e-4 * max(1.0, float(np.linalg.norm(distance))):
        raise SvygapError(
            f"Cannot test that {hypothesis}: that is "
            f"{counted(len(distance), 'quantity', 'quantities')}, but the design, with "
            f"{df:g} degrees of freedom, measures the variance of only {min(q, df):.0f}. "
            "Test fewer at once, or pool more years of the survey."
        )
    wald = float(np.sum((along / spread[kept]) ** 2))
    if np.isinf(df):
        return WaldTest(hypothesis, wald / q, q, df, float(special.chdtrc(q, wald)))
    statistic = (df - q + 1) * wald / (df * q)
    p_value = float(special.fdtrc(q, df - q + 1, statistic))
    return WaldTest(hypothesis, statistic, q, df - q + 1, p_value)
