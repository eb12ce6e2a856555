"""Rubin's rules for multiple imputation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from svygap.errors import SvygapError
from svygap.inference.estimate import Estimate
from svygap.inference.resolution import Resolution
from svygap.inference.uncertainty import Draws, Imputed, Linearized


def combine(estimates: Sequence[Estimate]) -> Estimate:
    """The mean of m estimates, with covariance T = Ū + (1 + 1/m) B."""
    first, m = estimates[0], len(estimates)
    if not all(estimate.labels.equals(first.labels) for estimate in estimates):
        raise SvygapError(
            f"The results do not have the same rows in every imputation{_lacking(estimates)}. "
            "Merge a rare group or level with another by recode(), and state any times or "
            "quantiles that are otherwise chosen from the data."
        )
    values = np.array([estimate.values for estimate in estimates])
    center = values.mean(axis=0)
    draws = [e.uncertainty.samples for e in estimates if isinstance(e.uncertainty, Draws)]
    if draws:  # The posterior given the observed data is the mixture of the imputations' own.
        return Estimate(first.labels, center, Draws(np.vstack(draws)), first.df)

    resolutions = [estimate.resolution for estimate in estimates]
    resolution = Resolution(
        np.max([own.rounding for own in resolutions], axis=0),
        np.all([own.may_be_exact for own in resolutions], axis=0),
        # A cell that is empty in some imputations only is measured by the others.
        np.all([own.unmeasured for own in resolutions], axis=0),
    )
    own = [
        estimate.formula_variance.scaled(np.full(len(center), m**-0.5)) for estimate in estimates
    ]
    within = Linearized.from_blocks(part.deviations for part in own).deviations
    between = (values - center) * np.sqrt((1 + 1 / m) / (m - 1))
    between *= np.ptp(values, axis=0) > resolution.rounding
    implicit = tuple(each for part in own for each in part.implicit)
    uncertainty = Imputed(np.vstack([within, between]), m, implicit=implicit)
    df = np.min([estimate.df for estimate in estimates], axis=0)
    return Estimate(first.labels, center, uncertainty, df, resolution)


def _lacking(estimates: Sequence[Estimate]) -> str:
    """A clause that names a row which only some have."""
    labels = pd.concat([each.labels.astype(object) for each in estimates], ignore_index=True)
    codes = labels.groupby(list(labels), dropna=False, sort=False).ngroup().to_numpy()
    is_rare = np.bincount(codes)[codes] < len(estimates)
    ends = np.cumsum([len(each.values) for each in estimates])
    for estimate, rare in zip(estimates, np.split(is_rare, ends[:-1]), strict=True):
        if rare.any():
            return f": only some have {estimate.names(rare, most=2)}"
    return ""
