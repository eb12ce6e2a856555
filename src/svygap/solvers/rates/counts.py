"""The likelihood of a series of Poisson or binomial counts, some known only to lie in a range.

With η the log or logit of the rate, P(Y = k) = c_k exp(kη − n A(η)), where A is exp for Poisson
counts and log(1 + exp) for binomial ones. It is log-concave in η, and so is a sum over a range.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from svygap.arrays import Booleans, Floats

MOST_CENSORED = 100
"""The longest range of counts; the sum over a longer one could overflow."""


@dataclass(frozen=True, eq=False)
class Counts:
    """T counts. The methods take η as a T × m array, with a column for each path."""

    count: Floats
    """NaN where it was not observed."""
    population: Floats
    binomial: bool
    censored: Booleans
    """The unobserved counts that are known to lie in `hidden`. The others say nothing."""
    hidden: range = range(0)

    def rate(self, eta: Floats) -> Floats:
        rate: Floats = special.expit(eta) if self.binomial else np.exp(eta)
        return rate

    def start(self) -> Floats:
        """A rough η for each period, from its own count or else from those around it."""
        count = self._least + self.censored * np.minimum(len(self.hidden), self.population) / 2
        at_risk = np.maximum(self.population - count, 0.0) if self.binomial else self.population
        eta = np.log((count + 0.5) / (at_risk + 0.5 * self.binomial))
        seen = np.flatnonzero(self._exposure)
        return np.asarray(np.interp(np.arange(len(eta)), seen, eta[seen]))

    def log_likelihood(self, eta: Floats) -> Floats:
        """Each period's term, up to a constant."""
        # Beyond η = 500 the likelihood is zero in any case, and exp must stay finite.
        odds = np.exp(np.minimum(eta, 500.0))
        cumulant = np.log1p(odds) + np.maximum(eta - 500.0, 0.0) if self.binomial else odds
        terms: Floats = self._least[:, None] * eta - self._exposure[:, None] * cumulant
        if self.censored.any():
            # Horner's rule for Σ_k P(Y = k) / P(Y = least).
            odds = odds[self.censored]
            total = np.ones_like(odds)
            with np.errstate(over="ignore", invalid="ignore"):
                for ratio in self._ratios[::-1]:
                    total *= ratio[:, None]
                    total *= odds
                    total += 1.0
            terms[self.censored] += np.where(np.isfinite(total), np.log(total), -np.inf)
        return terms

    def derivatives(self, eta: Floats) -> tuple[Floats, Floats]:
        """The score E(Y | data) − E(Y), and the information Var(Y) − Var(Y | data)."""
        mean = self._exposure[:, None] * self.rate(eta)
        score = self._least[:, None] - mean
        information = mean * special.expit(-eta) if self.binomial else mean
        if self.censored.any():
            with np.errstate(divide="ignore"):
                steps = np.log(self._ratios)[:, :, None] + eta[self.censored]
            logs = np.concatenate([np.zeros((1, *steps.shape[1:])), steps.cumsum(axis=0)])
            chance, excess = special.softmax(logs, axis=0), np.arange(len(logs))[:, None, None]
            expected = (chance * excess).sum(axis=0)
            score[self.censored] += expected
            information[self.censored] -= (chance * (excess - expected) ** 2).sum(axis=0)
        return score, np.maximum(information, 0.0)

    @cached_property
    def _least(self) -> Floats:
        """The count, or the smallest that a censored one can be."""
        return np.where(self.censored, self.hidden.start, np.nan_to_num(self.count))

    @cached_property
    def _exposure(self) -> Floats:
        return np.where(np.isnan(self.count) & ~self.censored, 0.0, self.population)

    @cached_property
    def _ratios(self) -> Floats:
        """c_k / c_{k−1} for each k of the range after its first, in each censored period."""
        k, n = np.array(self.hidden[1:], dtype=float)[:, None], self.population[self.censored]
        ratios: Floats = (np.maximum(n - k + 1, 0.0) if self.binomial else n) / k
        return ratios
