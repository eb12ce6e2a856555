"""The margins that rest on a coefficient that one PSU alone determines."""

import numpy as np

from svygap.arrays import Booleans, Integers, chunks, grouped
from svygap.design.sample import Sample
from svygap.design.support import lone_directions
from svygap.estimate.regression.fitting import ModelFrame, by_trial
from svygap.estimate.regression.margins.statistic import Counterfactuals

_MOST_LOST = 0.1
"""The share of a margin's variance that may go unmeasured: 5% of its standard error."""


def rests_on_one_psu(
    model: ModelFrame, sample: Sample, rows: Counterfactuals, domain: Integers
) -> Booleans:
    """For each subgroup and setting, whether the variance formula would miss too much.

    A PSU's residuals sum to zero along a direction d that it alone determines, so they show none
    of its error. The predictions for its own rows do show it, as part of the covariates' variance.
    What is lost is the loading Σ w x_s′d of all other rows. Its variance is set against that of
    the whole loading Σ w x_s, as both would be for a linear model with independent errors.
    """
    sample, x = by_trial(sample, model.trials), model.x[model.rows]
    found, members = list(lone_directions(sample, x)), grouped(domain + 1)[1:]
    if not found:
        return np.zeros((len(members), rows.count), dtype=bool)
    directions = np.column_stack([direction for _, direction in found])
    owner = np.full(len(x), -1)
    for own, _ in found:
        owner[own] = own[0]
    owners = np.array([own[0] for own, _ in found])

    whole, lost = np.zeros((2, len(members), rows.count, x.shape[1]))
    for index, inside in enumerate(members):
        for run in rows.runs(inside):
            changed, weights = rows.of(run)[0], sample.weights[run]
            elsewhere = weights[:, None] * (owner[run, None] != owners)
            whole[index] += weights @ changed
            lost[index] += (changed @ directions * elsewhere).sum(axis=1) @ directions.T
    weighted = (x[run] * sample.weights[run, None] for run in chunks(len(x)))
    covariance = sum(part.T @ part for part in weighted)
    missed, variance = ((each @ covariance * each).sum(axis=-1) for each in (lost, whole))
    return np.asarray(missed > _MOST_LOST * variance)
