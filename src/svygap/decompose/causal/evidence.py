"""Quick tests that decide whether to warn. They know of weights and subjects, not of the design."""

import numpy as np
from scipy import linalg, special

from svygap.arrays import Floats, Integers, Numbers

CLEAR = 3.0
"""The z statistic beyond which a correlation is taken to be real."""


def correlation_z(first: Numbers, second: Numbers) -> float:
    """The robust z statistic of a correlation; zero where there can be none."""
    if not len(first) or not (np.ptp(first) and np.ptp(second)):
        return 0.0
    products = (first - first.mean()) * (second - second.mean())
    return float(products.sum() / (np.linalg.norm(products) or 1.0))


def score_test(
    x: Floats, added: Floats, residuals: Floats, weights: Floats, subject: Integers
) -> float:
    """The p-value of further columns in a weighted least-squares fit to x.

    Rows must be scaled so that the residuals have one variance. The p-value is the larger of those
    from that variance and from the sandwich, since each fails where the other holds: with unequal
    or related residuals, and with a level that has no events.
    """
    root = np.sqrt(weights)
    basis, added = linalg.orth(x * root[:, None]), added * root[:, None]
    added = added / np.maximum(np.linalg.norm(added, axis=0), 1e-300)
    left, sizes, _ = np.linalg.svd(added - basis @ (basis.T @ added), full_matrices=False)
    if not (new := left[:, sizes > 1e-7]).size:
        return 1.0
    residuals = root * residuals
    residuals = residuals - basis @ (basis.T @ residuals)
    scores = np.array([np.bincount(subject, column * residuals) for column in new.T])
    modelled = (new.T * weights) @ new * (residuals @ residuals) / weights.sum()
    total = scores.sum(axis=1)
    least = min(total @ np.linalg.pinv(each) @ total for each in (scores @ scores.T, modelled))
    return float(special.chdtrc(len(total), least))
