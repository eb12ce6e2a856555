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
    error, gap = estimate.std_error, estimate.values - null
    if (missing := np.isnan(error)).any():
        others = "" if missing.all() else " Test the others, choosing them by term or by label."
        raise SvygapError(
            f"Cannot test that {hypothesis}: there is no standard error for "
            f"{estimate.names(missing)}. The notes of the result say why.{others}"
        )
    varies = error > 0
    # An exact value that agrees with the hypothesis adds nothing to it.
    exact = ~varies & ((np.abs(gap) > estimate.resolution.rounding) | ~varies.any())
    if exact.any():
        raise SvygapError(
            f"Cannot test that {hypothesis}: {estimate.names(exact)} is known exactly, by the "
            "design or by definition, so there is nothing to test."
        )
    # Standardising makes the rank free of units.
    df, distance = float(estimate.df[varies].min()), gap[varies] / error[varies]
    root = estimate.root[:, varies] / error[varies]
    _, spread, directions = np.linalg.svd(root, full_matrices=False)
    kept = spread > _RANK_TOLERANCE
    along = directions[kept] @ distance
    q = int(kept.sum())
    without_variance = np.linalg.norm(distance - along @ directions[kept])
    is_impossible = without_variance > 1e-4 * max(1.0, float(np.linalg.norm(distance)))
    if is_impossible and q < estimate.df.max():
        raise SvygapError(
            f"Cannot test that {hypothesis}: the quantities are tied to each other, as shares that "
            "add up to 1 are, and the hypothesis breaks that tie. To compare two groups use "
            "contrast(first, second).test(); otherwise give null= values that keep the tie."
        )
    if is_impossible or q > df:
        raise SvygapError(
            f"Cannot test that {hypothesis}: that is "
            f"{counted(len(distance), 'quantity', 'quantities')}, but the design, with "
            f"{df:g} degrees of freedom, measures the variance of only {min(q, df):.0f}. "
            "Test fewer at once, choosing them by term or by label, or pool more years."
        )
    wald = float(np.sum((along / spread[kept]) ** 2))
    if np.isinf(df):
        return WaldTest(hypothesis, wald / q, q, df, float(special.chdtrc(q, wald)))
    statistic = (df - q + 1) * wald / (df * q)
    p_value = float(special.fdtrc(q, df - q + 1, statistic))
    return WaldTest(hypothesis, statistic, q, df - q + 1, p_value)
