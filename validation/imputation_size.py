"""`python -m validation.imputation_size` prints how often the pooled joint test rejects a truth.

The q outcomes are independent normals with mean 0, in two PSUs of ten rows in each stratum. Values
are missing at random, and are imputed from the posterior predictive distribution. For speed, each
imputation's means and their PSU deviations are formed here; the pooling and the test are svygap's.
"""

import argparse

import numpy as np

from svygap.inference.estimate import Estimate, label_grid
from svygap.inference.rubin import combine
from svygap.inference.uncertainty import Linearized
from svygap.inference.wald import wald_test

ROWS_PER_PSU = 10
SETTINGS = [
    # The design's df, q, m, and the share missing in the first and the last outcome
    (15, 6, 5, (0.02, 0.02)),
    (15, 3, 5, (0.1, 0.1)),
    (15, 6, 5, (0.3, 0.3)),
    (50, 3, 5, (0.3, 0.3)),
    (50, 6, 5, (0.3, 0.3)),
    (50, 6, 5, (0.0, 0.5)),
    # Here Reiter's denominator is undefined.
    (15, 2, 3, (0.3, 0.3)),
    (50, 2, 3, (0.3, 0.3)),
]


def rejections(df, q, m, missing, samples):
    """The share of samples with p < 0.05."""
    rng, size = np.random.default_rng([df, q, m]), 2 * df * ROWS_PER_PSU
    labels, rejected = label_grid(term=range(q)), 0
    for _ in range(samples):
        y = rng.normal(size=(size, q))
        seen = rng.random(y.shape) >= np.linspace(*missing, q)
        count, mean = seen.sum(axis=0), y.mean(axis=0, where=seen)
        squares = np.sum((y - mean) ** 2, axis=0, where=seen)
        estimates = []
        for _ in range(m):
            spread = np.sqrt(squares / rng.chisquare(count - 1))
            center = rng.normal(mean, spread / np.sqrt(count))
            filled = np.where(seen, y, rng.normal(center, spread, y.shape))
            first, second = filled.reshape(2, df, ROWS_PER_PSU, q).sum(axis=2) / size
            root = Linearized(first - second)
            estimates.append(Estimate(labels, filled.mean(axis=0), root, np.full(q, float(df))))
        rejected += wald_test(combine(estimates), "all are 0").p_value < 0.05
    return rejected / samples


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=2000)
    samples = parser.parse_args().samples
    print("| d | q | m | Missing | Rejected at 5% |\n|--:|--:|--:|---|--:|")
    for df, q, m, missing in SETTINGS:
        shares = " to ".join(dict.fromkeys(f"{share:.0%}" for share in missing))
        size = rejections(df, q, m, missing, samples)
        print(f"| {df} | {q} | {m} | {shares} | {size:.1%} |", flush=True)
