"""A check on the constant smoother: has a covariate been credited with the outcome's trend?

Within a window the model is constant in time. If the outcome and a covariate both rise across the
window, the covariate's coefficient takes up the rise, and the explained part is biased.
"""

from dataclasses import replace

import numpy as np

from svygap.arrays import Floats
from svygap.decompose.longitudinal.panel import Panel
from svygap.decompose.longitudinal.statistic import Cell, CrossedMeans
from svygap.errors import quoted
from svygap.inference.estimate import Estimate

_NOTED = 1.0
_WARNED = 2.0
"""Like `_NOTED`, a root mean square over the times, in standard errors of the explained part."""


def note_shared_trend(panel: Panel, statistic: CrossedMeans, estimate: Estimate) -> None:
    """Say so if time, as a further term in each window, would move the explained part."""
    if panel.clock.name in panel.coding.formula.covariates:
        return
    sample, reference = panel.sample, statistic.curves[0]
    adjusted = [_given_time(cell, sample.weights) for cell in statistic.smoothers[0].cells]
    change = np.concatenate(adjusted, axis=-2) - reference.coefficients
    errors = estimate.std_error[estimate.find(term="explained")].reshape(len(sample.groups) - 1, -1)
    rounding = 1e-10 * np.abs(statistic.smoothers[0].cells[0].regression.y).max()
    for group, error in enumerate(errors, start=1):
        own = statistic.curves[group]
        moves = ((own.means - reference.means) * change).sum(axis=-1)
        shift = statistic.smoothers[group].average(own, moves)[0]
        known = np.isfinite(shift) & (error > rounding)
        size = np.sqrt(np.mean((shift[known] / error[known]) ** 2)) if known.any() else 0.0
        if size > _NOTED:
            time = sample.wording.variable(panel.clock.name)
            (sample.notes.warn if size > _WARNED else sample.notes.add)(
                "shared_trend",
                f"The outcome and the covariates move together with {quoted(time)} "
                "within a bandwidth, so the covariates are credited with some of the outcome's "
                f"trend. For {quoted(sample.groups[group].label)} that shifts the explained part "
                f"by about {size:.1f} standard errors. Use smoother='linear'.",
            )


def _given_time(cell: Cell, weights: Floats) -> Floats:
    """The covariates' coefficients when time is in the model too."""
    regression = cell.regression
    x = np.column_stack([regression.x, regression.time - regression.time.mean()])
    with_time = replace(regression, x=x, constant=np.zeros(x.shape[1], dtype=bool))
    return with_time.fit(cell.windows, weights[None, cell.rows]).coefficients[..., :-1]
