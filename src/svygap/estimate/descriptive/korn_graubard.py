"""Korn and Graubard's interval for a proportion, and NCHS's standards for presenting one."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from svygap.arrays import Floats
from svygap.design.sample import FEW_DF
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import Limits, Rule, t_quantile

_ROUNDING = 1e-12


@dataclass(frozen=True)
class KornGraubard(Rule):
    """The Clopper-Pearson interval at the effective sample size."""

    n: Floats
    binomial_variance: Floats
    """p(1 − p)/n, or Σ c_a² p_a(1 − p_a)/n_a for a standardised proportion."""
    adjusts_for_df: bool

    needs_variance: ClassVar[bool] = False

    @classmethod
    def of(cls, table: pd.DataFrame, adjusts_for_df: bool = True) -> Self:
        """For the rows of a table with each proportion's `n` and `binomial_variance`."""
        n, variance = table[["n", "binomial_variance"]].to_numpy(float).T
        return cls(np.arange(len(table)), n, variance, adjusts_for_df)

    def effective_n(self, estimate: Estimate) -> Floats:
        """n over the design effect, but n itself for a proportion of 0 or 1."""
        with np.errstate(all="ignore"):
            effective = self.n * self.binomial_variance / estimate.std_error[self.rows] ** 2
        return np.where(self._has_no_spread, self.n, effective)

    @property
    def _has_no_spread(self) -> np.ndarray:
        return self.binomial_variance < _ROUNDING**2

    def limits(self, estimate: Estimate, confidence: float) -> Limits:
        p, df = np.clip(estimate.values[self.rows], 0, 1), estimate.df[self.rows]
        n = self.effective_n(estimate)
        if self.adjusts_for_df:
            factor = (t_quantile(self.n - 1, confidence) / t_quantile(df, confidence)) ** 2
            n = np.where(self._has_no_spread, n, n * factor)
        n = np.where(df > 0, np.minimum(n, self.n), np.nan)
        x, tail = p * n, (1 - confidence) / 2
        low = np.where(x < _ROUNDING, 0.0, special.betaincinv(x, n - x + 1, tail))
        high = np.where(n - x < _ROUNDING * n, 1.0, special.betaincinv(x + 1, n - x, 1 - tail))
        return low, high

    def verdicts(self, estimate: Estimate) -> pd.DataFrame:
        """NCHS's decision for each proportion, which always rests on the 95% interval."""
        estimate = estimate.marginal
        p, effective = estimate.values[self.rows], self.effective_n(estimate)
        with np.errstate(all="ignore"):
            low, high = self.limits(estimate, 0.95)
        is_exact = estimate.std_error[self.rows] == 0
        width = np.where(is_exact, 0.0, high - low)
        at_limit = np.minimum(p, 1 - p) < _ROUNDING

        def is_wide_for(share: Floats) -> np.ndarray:
            return np.asarray(~at_limit & (width > 0.05) & (width > 1.3 * share))

        suppress = ~(np.minimum(self.n, effective) >= 30) | ~(width < 0.30) | is_wide_for(p)
        review = at_limit | (estimate.df[self.rows] < FEW_DF)
        return pd.DataFrame(
            {
                "effective_n": effective,
                "verdict": np.select([suppress, review], ["suppress", "review"], "present"),
                "unreliable_complement": ~suppress & is_wide_for(1 - p),
            }
        )
