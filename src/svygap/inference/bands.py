"""Simultaneous confidence bands: limits that hold at every point of a curve at once."""

import numpy as np

from svygap.arrays import Floats, Integers
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import t_quantile
from svygap.registry import limits

_SIMULATIONS = 10_000
_LARGE_DF = 60


def simultaneous_reach(estimate: Estimate, curve: Integers, confidence: float) -> Floats:
    """c · standard error, where c is a quantile of the largest |t| along the curve."""
    limits.JOINT.require("A curve of the simultaneous bands", estimates=len(curve))
    error = estimate.std_error[curve]
    varying = curve[error > 0]
    critical = 0.0
    if len(varying):
        critical = _largest_t_quantile(estimate, varying, confidence)
    return np.asarray(critical * error)


def _largest_t_quantile(estimate: Estimate, rows: Integers, confidence: float) -> float:
    df = estimate.marginal.df[rows].min()
    pointwise = float(t_quantile(df, confidence))
    if len(rows) == 1:
        return pointwise
    root = np.linalg.qr(estimate.variance.root(rows) / estimate.std_error[rows], mode="r")
    # A fixed stream makes the band a function of the estimate alone.
    generator = np.random.default_rng(0)

    def correlated_normals() -> np.ndarray:
        return np.asarray(generator.standard_normal((_SIMULATIONS, len(root))) @ root)

    if df > _LARGE_DF:
        df = min(df, 1e9)
        variance = generator.chisquare(df, (_SIMULATIONS, 1)) / df
    else:
        # With few PSUs each point's standard error has its own error: the diagonal of a Wishart.
        count = max(int(df), 1)
        variance = np.asarray(sum(correlated_normals() ** 2 for _ in range(count))) / count
    largest = (np.abs(correlated_normals()) / np.sqrt(variance)).max(axis=1)
    return max(float(np.quantile(largest, confidence)), pointwise)
