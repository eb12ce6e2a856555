"""Degrees of freedom for comparing estimates that share no stratum, as cycles or states do.

Each estimate's variance is measured on its own degrees of freedom, so their sum is too many: a
state with two strata is no better measured for being compared with one that has thirty.
"""

import numpy as np

from svygap.arrays import Floats, Integers
from svygap.inference.estimate import Estimate

_FEWEST_FOR_A_JOINT_TEST = 8
"""Below this the approximation fails: five labels with 2 among 25 with 30 reject 19% at 5%."""


def separate_df(estimate: Estimate, rows: Integers, contrast: Floats | None = None) -> float:
    """Satterthwaite's for one contrast, or else Krishnamoorthy and Yu's for a test of equality.

    Both are q(q + 1) / 2Σ(s²/df), where s is an estimate's share in the variance of the q
    quantities. A variance on few degrees of freedom may be small by chance, so the shares are also
    taken from variances in proportion to 1/df, and the smaller answer stands.
    """
    df = estimate.df[rows]
    if contrast is None and len(df) > 2 and df.min() < _FEWEST_FOR_A_JOINT_TEST:
        return float(df.min())
    with np.errstate(all="ignore"):
        variances = np.array([estimate.std_error[rows] ** 2, 1 / df])
        if contrast is None:
            q, shares = len(df) - 1, 1 - _shares(1 / variances)
        else:
            q, shares = 1, _shares(contrast**2 * variances)
        found = np.fmin(*(q * (q + 1) / (2 * (shares**2 / df).sum(axis=1))))
    return float(np.fmax(np.floor(found + 1e-9), df.min()) if df.min() > 0 else df.min())


def _shares(parts: Floats) -> Floats:
    return np.asarray(parts / parts.sum(axis=1, keepdims=True))
