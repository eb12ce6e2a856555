"""The schedule of visits: whether they come in fixed waves, and the times to report."""

import numpy as np

from svygap.arrays import Floats
from svygap.decompose.longitudinal.panel import Panel
from svygap.errors import SvygapError, quoted
from svygap.solvers.smoothing.plug_in import FEWEST_TIMES

_MOST_TIMES = 20
_EDGE = 0.05
_FULL_WAVE = 30
"""A group with this many visits at one time, or one for half its subjects, has a wave there."""
_IN_WAVES = 0.9
_EMPTY = 0.05
_SPARSE = 0.25
"""Like `_EMPTY`, a share of the visits that are nearest to the average time of a grid."""
_BUNCHED = 3
_ROUNDING = 1e-5
"""As a share of the range: a time that is asked for this near a wave means that wave."""


def fixed_waves(panel: Panel, smoother: str) -> Floats:
    """The times of the waves, or none if the visits are spread out and need smoothing."""
    time, groups = panel.clock.values, panel.sample.groups
    waves, wave = np.unique(time, return_inverse=True)
    if len(waves) < FEWEST_TIMES:
        return waves
    subjects = np.array([panel.subjects_in(group.rows) for group in groups])
    visits = np.array([np.bincount(wave[group.rows], minlength=len(waves)) for group in groups])
    full = (visits >= np.minimum(_FULL_WAVE, subjects / 2)[:, None]).all(axis=0)
    shared = visits.all(axis=0)
    filled = full.any() and visits[:, full].sum() >= _IN_WAVES * visits[:, shared].sum()
    # Among many times, waves differ from rounded times in that a subject attends most of them.
    attended = len(waves) <= max(_MOST_TIMES, 2 * len(time) / subjects.sum())
    common = shared.sum() > len(waves) / 2
    return waves if smoother == "linear" and filled and attended and common else waves[:0]


def chosen_times(panel: Panel, asked: object, waves: Floats) -> Floats:
    """The user's times in order, or else a grid, within the range that all the groups cover."""
    groups, clock, time = panel.sample.groups, panel.clock, panel.clock.values
    ranges = np.array([np.quantile(time[g.rows], [0, _EDGE, 1 - _EDGE, 1]) for g in groups])
    (first, low, _, _), (_, _, high, last) = ranges.max(axis=0), ranges.min(axis=0)
    spans = "; ".join(
        f"{quoted(group.label)} from {clock.listing(span[:1])} to {clock.listing(span[-1:])}"
        for group, span in zip(groups, ranges, strict=True)
    )
    covered = f"{quoted(clock.name)} runs in {spans}"
    if first > last:
        raise SvygapError(f"The groups have no time in common: {covered}. Compare other groups.")
    if asked is None:
        visits = np.unique(time[(time >= first) & (time <= last)])
        if len(waves) or len(visits) <= _MOST_TIMES:
            return visits
        low, high = (low, high) if low < high else (first, last)
        return _with_visits(_round_grid(low, high), time[(time >= low) & (time <= high)])
    times = clock.numbers(asked)
    if len(waves):
        nearest = waves[np.abs(times[:, None] - waves).argmin(axis=1)]
        times = np.unique(
            np.where(abs(times - nearest) <= _ROUNDING * np.ptp(waves), nearest, times)
        )
    if len(outside := times[(times < first) | (times > last)]):
        raise SvygapError(
            f"The time {clock.listing(outside, most=5)} is outside the range that all the groups "
            f"cover: {covered}. Choose times {clock.extent(first, last)}."
        )
    return times


def _with_visits(grid: Floats, visits: Floats) -> Floats:
    """The grid without stretches that have no visits. A narrow bunch of visits gets one time."""
    nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, visits)
    filled = np.bincount(nearest, minlength=len(grid)) * len(grid) / len(visits)
    if (filled > _EMPTY).all():
        return grid
    kept = np.flatnonzero(filled > _SPARSE)
    runs = np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1)
    return np.hstack(
        [
            grid[run] if len(run) > _BUNCHED else _middle(visits[np.isin(nearest, run)])
            for run in runs
        ]
    )


def _middle(visits: Floats) -> float:
    """The median, in as few decimals as keep it within the middle half."""
    low, median, high = np.quantile(visits, [0.25, 0.5, 0.75]).tolist()
    rounded = (round(median, decimals) + 0.0 for decimals in range(10))
    return float(next((time for time in rounded if low <= time <= high), median))


def _round_grid(low: float, high: float) -> Floats:
    """The multiples of the finest step of 1, 2 or 5 × 10ᵏ that gives few enough times."""
    if low == high:
        return np.array([low])
    power = int(np.floor(np.log10((high - low) / _MOST_TIMES)))
    step = next(s for s in (1, 2, 5, 10, 20) if (high - low) / (s * 10.0**power) < _MOST_TIMES)
    unit = step * 10.0**power
    multiples = np.arange(np.ceil(low / unit), np.floor(high / unit) + 1)
    grid: Floats = np.clip(np.round(multiples * unit, max(0, -power)), low, high) + 0.0
    return grid
