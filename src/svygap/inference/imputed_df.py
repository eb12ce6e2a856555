"""Degrees of freedom after m imputations, where complete data would have given only a few."""

import numpy as np

from svygap.arrays import Floats


def barnard_rubin_df(share: Floats, m: int, complete: Floats) -> Floats:
    """For single values, a `share` γ of whose variance is due to the missing data."""
    with np.errstate(all="ignore"):
        observed = (1 - 2 / (complete + 3)) * complete * (1 - share)
        return np.asarray(1 / (share**2 / (m - 1) + 1 / observed))


def joint_df(increase: float, q: int, m: int, complete: float) -> float:
    """For the D1 test of q values, whose variance the missing data raise by the mean share r.

    Reiter (2007) matches two moments of F, which needs t = q(m − 1) > 4 and enough complete-data
    degrees of freedom. Otherwise those of Li, Raghunathan and Rubin (1991), for a large sample, are
    joined with those of the observed data as Barnard and Rubin do for one value.
    """
    r, t = increase, q * (m - 1)
    adjusted = (1 - 2 / (complete + 3)) * complete
    if t > 4:
        a = r * t / (t - 2)
        less_two, less_four = adjusted - 2 * (1 + a), adjusted - 4 * (1 + a)
        if 0 < less_four < np.inf:
            terms = (
                less_two / ((1 + a) ** 2 * less_four)
                + 8 * less_two / ((1 + a) * less_four**2)
                + 4 / ((1 + a) * less_four)
                + 4 / (less_four * less_two)
                + 16 * less_two / less_four**3
                + 8 / less_four**2
            )
            return 4 + 1 / (1 / less_four + a**2 * terms / (t - 4))
    if r == 0:
        return adjusted
    if t > 4:
        large_sample = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
    else:
        large_sample = t * (1 + 1 / q) * (1 + 1 / r) ** 2 / 2
    return 1 / (1 / large_sample + (1 + r) / adjusted)
