"""From events and person-time in age bands, along the last axis, to one number.

Both functions accept complex numbers, so that they can be differentiated.
"""

import numpy as np

from svygap.arrays import Floats, Numbers

_NEWTON_STEPS = 12


def life_expectancy(rates: Numbers, starts: Floats) -> Numbers:
    """Period life expectancy at the first of `starts`, with a constant hazard m in each band.

    Of those l who enter a band of width n, l·exp(−nm) leave it, and they live l(1 − exp(−nm))/m
    years in it. The last band is open, and they live l/m years there.
    """
    widths = np.diff(starts)
    hazard = rates[..., :-1] * widths
    entering = np.exp(-np.cumsum(np.insert(hazard, 0, 0.0, axis=-1), axis=-1))
    has_deaths = hazard.real != 0
    lived = widths * np.where(has_deaths, -np.expm1(-hazard) / np.where(has_deaths, hazard, 1), 1)
    return np.asarray(
        (entering[..., :-1] * lived).sum(axis=-1) + entering[..., -1] / rates[..., -1]
    )


def poisson_rate_ratio(
    events: Numbers, exposure: Numbers, reference_events: Numbers, reference_exposure: Numbers
) -> Numbers:
    """exp(α) in the Poisson regression log rate = α·[not reference] + a term for each band.

    With the bands' terms profiled out, the score is Σ events − Σ both·π, where
    π = ψ·exposure/(ψ·exposure + reference exposure) and ψ = exp(α).
    """
    both, time = events + reference_events, exposure + reference_exposure
    # Mantel and Haenszel's ratio is close enough for Newton's method to start from.
    ratio = (events * reference_exposure / time).sum(axis=-1)
    ratio = ratio / (reference_events * exposure / time).sum(axis=-1)
    for _ in range(_NEWTON_STEPS):
        scaled = ratio[..., None] * exposure
        share = scaled / (scaled + reference_exposure)
        step = (events - both * share).sum(axis=-1) / (both * share * (1 - share)).sum(axis=-1)
        ratio = ratio * np.exp(step)
    return np.where(np.abs(step.real) < 1e-9, ratio, np.nan)
