"""The naive tests of a mean against its expected value (Eberly et al. 2013, section 2)."""

from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy import special

from svygap.errors import SvygapError, require_choice

NaiveMethod = Literal["normal", "exact"]


def naive_tests(cells: pd.DataFrame, is_share: bool, method: str) -> pd.DataFrame:
    """`cells` has keys and then `n`, `observed`, `expected` and the outcome's `variance`."""
    require_choice("method", method, get_args(NaiveMethod))
    n, observed, expected = (cells[name].to_numpy(float) for name in ("n", "observed", "expected"))
    if is_share and not ((expected > 0) & (expected < 1)).all():
        raise SvygapError("The naive tests need an expected proportion between 0 and 1.")
    if method == "normal":
        with np.errstate(all="ignore"):
            variance = expected * (1 - expected) / n if is_share else cells["variance"] / (n - 1)
            # The variance of a constant outcome is rounding error.
            variance = np.where(variance > (1e-13 * observed) ** 2, variance, np.nan)
            statistic = (observed - expected) / np.sqrt(variance)
        p_value = 2 * special.ndtr(-np.abs(statistic))
    elif is_share:
        from scipy.stats import binomtest

        statistic = np.round(observed * n)
        trials = zip(statistic, n, expected, strict=True)
        p_value = [binomtest(int(count), int(size), p).pvalue for count, size, p in trials]
    else:
        raise SvygapError("The exact binomial test is for a 0/1 outcome; use method='normal'.")
    name = "naive normal" if method == "normal" else "naive exact binomial"
    return cells.drop(columns="variance").assign(test=name, statistic=statistic, p_value=p_value)
