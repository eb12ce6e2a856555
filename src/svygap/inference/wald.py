"""The design-adjusted Wald test, which after imputation is the test known as D1."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from svygap.arrays import Floats
from svygap.errors import SvygapError, counted
from svygap.inference.estimate import Estimate
from svygap.inference.imputed_df import barnard_rubin_df, joint_df
from svygap.inference.uncertainty import Imputed
from svygap.registry import limits

_RANK_TOLERANCE = 1e-6


@dataclass(frozen=True, repr=False)
class WaldTest:
    """F = (d − q + 1) W / (d q) on (q, d − q + 1) degrees of freedom, for q quantities.

    After imputation W is q times D1, and the denominator has fewer degrees of freedom.
    """

    hypothesis: str
    statistic: float
    df_numerator: float
    df_denominator: float
    p_value: float
    _advice: str = field(default="", compare=False)

    @property
    def _p_text(self) -> str:
        """Rounded as in a table."""
        return "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.3f}"

    def __repr__(self) -> str:
        return (
            f"Wald test that {self.hypothesis}: F({self.df_numerator}, "
            f"{self.df_denominator:.6g}) = {self.statistic:.2f}, {self._p_text}\n{self._advice}"
        ).rstrip()


def wald_test(estimate: Estimate, hypothesis: str, null: float | Floats = 0.0) -> WaldTest:
    """Test that all the values equal `null`. Values that the others determine count once."""
    limits.JOINT.require("The test", estimates=len(estimate.values))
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
    root = estimate.variance.root(np.flatnonzero(varies)) / error[varies]
    basis, spread, directions = np.linalg.svd(root, full_matrices=False)
    kept = spread > _RANK_TOLERANCE
    along = directions[kept] @ distance
    q = int(kept.sum())
    without_variance = np.linalg.norm(distance - along @ directions[kept])
    is_impossible = without_variance > 1e-4 * max(1.0, float(np.linalg.norm(distance)))
    if is_impossible and q < estimate.df.max():
        raise SvygapError(
            f"Cannot test that {hypothesis}: the quantities are tied to each other, as shares that "
            "add up to 1 are, and the hypothesis breaks that tie. To compare groups use "
            "test_equal(by) or contrast(first, second).test(); otherwise give null= values that "
            "keep the tie."
        )
    if is_impossible or q > df:
        raise SvygapError(
            f"Cannot test that {hypothesis}: that is "
            f"{counted(len(distance), 'quantity', 'quantities')}, but the design, with "
            f"{df:g} degree{'s' * (df != 1)} of freedom, measures the variance of only "
            f"{min(q, df):.0f}. Test fewer at once, choosing them by term or by label, or pool "
            "more years."
        )
    # In these coordinates the q quantities are uncorrelated, with unit variance.
    z, denominator = along / spread[kept], df - q + 1
    wald = float(z @ z)
    if isinstance(estimate.uncertainty, Imputed):
        wald, denominator = _pooled(z, basis[:, kept], estimate.uncertainty, df, hypothesis)
    statistic = wald / q * (1 - (q - 1) / df)
    if np.isinf(denominator):
        p_value = special.chdtrc(q, q * statistic)
    else:
        p_value = special.fdtrc(q, denominator, statistic)
    return WaldTest(hypothesis, statistic, q, denominator, float(p_value))


def _pooled(
    z: Floats, root: Floats, source: Imputed, df: float, hypothesis: str
) -> tuple[float, float]:
    """W = z′Ū⁻¹z/(1 + r), with r = (1 + 1/m) tr(BŪ⁻¹)/q, and its denominator's degrees of freedom.

    A few imputations cannot measure all of B, so it is taken as proportional to Ū. The test has no
    more degrees of freedom than with complete data.
    """
    (within, between), q, m = source.parts(root), len(z), source.imputations
    _, spread, directions = np.linalg.svd(within, full_matrices=False)
    if (spread > _RANK_TOLERANCE).sum() < q:
        raise SvygapError(
            f"Cannot test that {hypothesis}: some of that varies between imputations only, and "
            "the design measures no variance for it. Test fewer at once, choosing them by term or "
            "by label."
        )
    whitening = directions.T / spread
    r = float(np.square(between @ whitening).sum() / q)
    wald = float(np.square(z @ whitening).sum() / (1 + r))
    if q == 1:  # The square of the t test.
        return wald, float(barnard_rubin_df(np.array(r / (1 + r)), m, np.array(df)))
    return wald, min(joint_df(r, q, m, df), df - q + 1)
