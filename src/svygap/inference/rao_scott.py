"""The Rao-Scott test of independence in a two-way table, with the second-order correction."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from svygap.errors import SvygapError
from svygap.inference.estimate import Estimate
from svygap.inference.imputed_df import barnard_rubin_df
from svygap.inference.uncertainty import Imputed
from svygap.inference.wald import WaldTest

_NEGLIGIBLE = 1e-10


@dataclass(frozen=True, repr=False, kw_only=True)
class RaoScottTest(WaldTest):
    """F = X²/tr Δ on (d, d ν) degrees of freedom, with d = (tr Δ)²/tr Δ² and ν the design's.

    Δ is the matrix of the design effects of the table's interactions.
    """

    chi_square: float
    """Pearson's X² for the weighted table, scaled to the number of rows, before correction."""

    def __repr__(self) -> str:
        return (
            f"Rao-Scott test that {self.hypothesis}: F({self.df_numerator:.2f}, "
            f"{self.df_denominator:.2f}) = {self.statistic:.2f}, {self._p_text}"
        )


def rao_scott_test(shares: Estimate, n: float, hypothesis: str) -> RaoScottTest:
    """`shares` are each cell's of the whole, a row of the table at a time, from n rows of data.

    After imputation Δ is that of Rubin's total covariance, and ν is Barnard and Rubin's for the
    share of tr Δ that lies between imputations.
    """
    p = shares.values.reshape(shares.labels["row"].nunique(), -1)
    df = float(shares.df.min())
    if min(p.shape) < 2:
        raise SvygapError(f"Cannot test that {hypothesis}: one of them has a single value.")
    if df <= 0:
        raise SvygapError(
            f"Cannot test that {hypothesis}: there are no degrees of freedom. Widen the domain."
        )
    expected = np.outer(p.sum(axis=1), p.sum(axis=0))
    pearson = float(((p - expected) ** 2 / expected).sum())

    # An empty cell has no variance and takes no part. A block of them hides some interactions.
    filled = np.flatnonzero(p > 0)
    scale = p.ravel()[filled] ** -0.5
    interactions = np.kron(*map(linalg.helmert, p.shape)).T
    basis = linalg.orth(interactions[filled] * scale[:, None], _NEGLIGIBLE)
    root = shares.formula_variance.root(filled) * scale @ basis  # Δ/n = root′ root
    effects = np.square(linalg.svdvals(root)) if np.isfinite(root).all() else np.zeros(1)
    if n * effects.sum() < _NEGLIGIBLE:
        raise SvygapError(
            f"Cannot test that {hypothesis}: the design fixes the table, or measures no variance "
            "for it. Widen the domain, or calibrate to other variables."
        )
    if isinstance(source := shares.uncertainty, Imputed):
        between = np.square(source.parts(root)[1]).sum() / effects.sum()
        df = float(barnard_rubin_df(between, source.imputations, np.array(df)))
    # Hidden interactions are given the design effects of the rest.
    gain = interactions.shape[1] / basis.shape[1]
    statistic = float(pearson / (gain * effects.sum()))
    d = float(gain * effects.sum() ** 2 / np.square(effects).sum())
    p_value = float(special.fdtrc(d, d * df, statistic))
    return RaoScottTest(hypothesis, statistic, d, d * df, p_value, chi_square=n * pearson)
