"""The measures of inequality, as functions of rates y and populations.

Arrays are m × groups × periods, where m counts draws, replicates or complex steps; a known
population has m = 1. A measure across groups gives m × periods.
"""

from collections.abc import Sequence

import numpy as np

from svygap.arrays import Integers, Numbers


def differences(
    rate: Numbers, reference: Numbers, cases: Numbers, expected: Numbers
) -> dict[str, Numbers]:
    """`expected` are the cases that each group would have at the reference group's rates."""
    excess = cases - expected
    return {
        "rate": rate,
        "rate_difference": rate - reference,
        "rate_ratio": rate / reference,
        "excess_cases": excess,
        "attributable_fraction": excess / cases,
        "cumulative_excess_cases": excess.cumsum(axis=-1),
        "cumulative_attributable_fraction": excess.cumsum(axis=-1) / cases.cumsum(axis=-1),
    }


def percent_changes(rate: Numbers) -> dict[str, Numbers]:
    """From the second period on: the change since the period before, and since the first."""
    return {
        "percent_change": 100 * (rate[..., 1:] / rate[..., :-1] - 1),
        "cumulative_percent_change": 100 * (rate[..., 1:] / rate[..., :1] - 1),
    }


def theil(rate: Numbers, population: Numbers) -> Numbers:
    """Σ ω log(ω/p), for shares p of the population and ω = p y/μ of the cases."""
    p, omega = _shares(population), _shares(_times(population, rate))
    return _total(_times(omega, np.log(omega / p)))


def nested_theil(
    rate: Numbers, population: Numbers, areas: Sequence[Integers]
) -> dict[str, Numbers]:
    """Theil's index over all units, that of the areas, and the mean of those within the areas."""
    cases = _times(population, rate)
    sizes = [len(units) for units in areas]
    order, starts = np.concatenate(areas), np.cumsum(sizes) - sizes
    area_cases, area_population = (
        np.add.reduceat(each[:, order], starts, axis=1) for each in (cases, population)
    )
    area_rate = area_cases / area_population
    relative = rate[:, order] / np.repeat(area_rate, sizes, axis=1)
    return {
        "theil": theil(rate, population),
        "between": theil(area_rate, area_population),
        "within": _total(_times(_shares(cases)[:, order], np.log(relative))),
    }


def unordered_indices(rate: Numbers, population: Numbers, best: str) -> dict[str, Numbers]:
    """The indices for groups in no order. `best` is "lowest" or "highest"."""
    p = _shares(population)
    mu = _total(p * rate)
    # Every rate is on one side of the best, so the sign takes the place of an absolute value.
    sign = 1 if best == "lowest" else -1
    best_rate = np.take_along_axis(rate, np.argmin(sign * rate.real, axis=1)[:, None], axis=1)
    return {
        "theil": theil(rate, population),
        "mean_log_deviation": -_total(p * np.log(rate / mu[:, None])),
        "between_group_variance": _total(p * (rate - mu[:, None]) ** 2),
        "index_of_disparity": 100 * sign * _total(rate / best_rate - 1) / (rate.shape[1] - 1),
    }


def ordered_indices(rate: Numbers, population: Numbers) -> dict[str, Numbers]:
    """The indices for groups in order, each at the midpoint R of its part of the population."""
    p = _shares(population)
    mu = _total(p * rate)
    centred_rank = p.cumsum(axis=1) - p / 2 - 0.5  # The mean of R is 1/2.
    covariance = _total(p * centred_rank * rate)
    slope = covariance / _total(p * centred_rank**2)
    return {
        "absolute_concentration": 2 * covariance,
        "relative_concentration": 2 * covariance / mu,
        "slope_index": slope,
        "relative_index": slope / mu,
    }


def _total(values: Numbers) -> Numbers:
    return np.asarray(values.sum(axis=1))


def _shares(values: Numbers) -> Numbers:
    return values / _total(values)[:, None]


def _times(weight: Numbers, values: Numbers) -> Numbers:
    """A product that is zero where the weight is, as in 0 log 0."""
    return np.where(weight.real == 0, 0.0, weight * values)
