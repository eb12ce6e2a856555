"""One sample of 15 pairs of PSUs, with the replicate weights that an agency might supply for it."""

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

import svygap as sg
from tests.support import row

PAIRS = 15


def sample(seed=0):
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(2 * PAIRS), 8)
    return pd.DataFrame(
        {
            "stratum": unit // 2,
            "psu": unit % 2,
            "weight": rng.uniform(500, 3000, len(unit)),
            "y": rng.normal(2, 1, len(unit)),
        }
    )


def factors(data, kind):
    """Replicate factors, a column for each replicate. All but "jk1" are exact for a total."""
    stratum, sign = data.stratum.to_numpy(), 1 - 2 * data.psu.to_numpy()[:, None]
    signs, own = hadamard(16)[stratum + 1], np.eye(PAIRS)[stratum]
    wide = hadamard(32)
    return {
        "brr": 1.0 + sign * signs,
        "fay": 1 + 0.7 * sign * signs,
        "sdr": 1 + sign * (wide[2 * stratum + 1] - wide[2 * stratum + 2]) / 8**0.5,
        "jk2": 1 + sign * own,
        "jkn": np.hstack([1 + sign * own, 1 - sign * own]),
        "jk1": (1 - np.eye(2 * PAIRS)[2 * stratum + data.psu]) * 2 * PAIRS / (2 * PAIRS - 1),
    }[kind]


OPTIONS = {
    "brr": {"method": "brr"},
    "fay": {"method": "fay", "fay": 0.3},
    "sdr": {"method": "sdr"},
    "jk2": {"method": "jackknife", "scale": 1},
    "jkn": {"method": "jackknife", "scale": 0.5},
    "jk1": {"method": "jackknife", "scale": 29 / 30},
}


def with_columns(data, values, name="w{}", first=1):
    names = [name.format(first + r) for r in range(values.shape[1])]
    return data.join(pd.DataFrame(values, columns=names, index=data.index))


def supplied(kind, seed=0, **naming):
    data = sample(seed)
    return with_columns(data, factors(data, kind) * data[["weight"]].to_numpy(), **naming)


def build(data, **options):
    return sg.ReplicateDesign(data, **{"weights": "weight", "replicates": r"w\d+", **options})


def error_of_total(design):
    return row(sg.total("y", design), "total").std_error


def by_hand(data, stratified=True):
    """The standard error of the total of y, from the textbook's formula."""
    totals = (data.weight * data.y).groupby([data.stratum, data.psu]).sum()
    strata = [z for _, z in totals.groupby("stratum")] if stratified else [totals]
    return np.sqrt(sum(len(z) * z.var() for z in strata))
