"""The bandwidths: none for fixed waves, the user's own, the plug-in, or by cross-validation."""

import datetime
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from svygap.arrays import Floats
from svygap.decompose.longitudinal.panel import Panel
from svygap.errors import SvygapError, listing, quoted
from svygap.labels import Label
from svygap.solvers.smoothing.cross_validation import cross_validation_errors
from svygap.solvers.smoothing.local import NEAR, LocalRegression
from svygap.solvers.smoothing.plug_in import FEWEST_TIMES, plug_in_bandwidth, pooled_bandwidth

_PUBLISHED_FACTOR = 1.5
_UNDERSMOOTHING = 0.75
"""The bandwidth that predicts best has a bias of half a standard error. This makes it a quarter."""
_OVERSMOOTHING = 1.5
_FEWEST_SUBJECTS = 10
_ROWS_IN_WINDOW = 100
_ROWS_PER_UNKNOWN = 15
_RULES = {"plugin": "plug-in", "cv": "cross-validation"}
_NARROWEST = 0.05
"""In standard deviations of the modifier: half the spacing of the grid on which it is fitted."""


Bandwidth = float | datetime.timedelta | np.timedelta64 | Literal["plugin", "cv"]


@dataclass(frozen=True)
class Bandwidths:
    """What was asked for each group, checked but not yet chosen from the data."""

    in_time: list[float | str] | None
    """A number or the name of a rule. None if each wave is fitted alone."""
    is_shared: bool
    in_modifier: list[float] | None


def read_bandwidths(
    panel: Panel, bandwidth: object, modifier_bandwidth: object, *, waves: bool
) -> Bandwidths:
    groups = panel.sample.groups
    labels = [member.label for member in groups]
    in_time = [_read(panel, given) for given in _by_group("bandwidth", bandwidth, labels)]
    in_modifier = None
    if panel.modifier.continuous:
        asked = zip(
            groups, _by_group("modifier_bandwidth", modifier_bandwidth, labels), strict=True
        )
        in_modifier = [_in_modifier(panel, member.rows, given) for member, given in asked]
    elif modifier_bandwidth is not None:
        raise SvygapError(
            "modifier_bandwidth applies to a continuous modifier alone. Leave it out, or give "
            "modifier= with modifier_kind='continuous'."
        )
    is_shared = _is_linear(panel) and not isinstance(bandwidth, Mapping | pd.Series)
    return Bandwidths(None if waves else in_time, is_shared, in_modifier)


def choose_bandwidths(panel: Panel, times: Floats, asked: Bandwidths) -> pd.DataFrame:
    """A row for each group, with its bandwidths and the rule that gave the one in time."""
    sample = panel.sample
    labels = [member.label for member in sample.groups]
    if asked.in_time is None:
        chosen = [(0.0, "each wave alone")] * len(labels)
    elif asked.is_shared:
        chosen = [_in_time(panel, range(len(labels)), times, asked.in_time[0])] * len(labels)
    else:
        chosen = [_in_time(panel, [g], times, given) for g, given in enumerate(asked.in_time)]
    widths, rules = zip(*chosen, strict=True)
    table = pd.DataFrame({"group": labels, "rule": rules, "bandwidth": widths})
    if set(rules) != {"given"} and len(set(widths)) > 1:
        sample.notes.add(
            "unlike_bandwidths",
            f"The data gave the groups bandwidths from {min(widths):.3g} to {max(widths):.3g}, so "
            "their curves are smoothed unequally, which intervals leave out. Check the result "
            "with one bandwidth for all.",
        )
    if asked.in_modifier is not None:
        table["modifier_bandwidth"] = asked.in_modifier
    return table


def fewest_subjects(regression: LocalRegression) -> int:
    """How many subjects a window needs."""
    return max(_FEWEST_SUBJECTS, 2 * (regression.x.shape[1] + regression.sloped))


def spread(values: Floats) -> float:
    """The standard deviation, or what the middle 90% make of it if outliers inflate it."""
    low, high = np.quantile(values, [0.05, 0.95])
    return float(min(values.std(), (high - low) / 3.29 or math.inf))


def _by_group(name: str, given: object, labels: list[Label]) -> list[object]:
    if not isinstance(given, Mapping | pd.Series):
        return [given] * len(labels)
    given = dict(given)
    if absent := [label for label in labels if label not in given]:
        raise SvygapError(
            f"{name} has no entry for the group {listing(absent)}; it names "
            f"{listing(given) or 'none'}. Give one for each of {listing(labels)}."
        )
    return [given[label] for label in labels]


def _positive(name: str, given: object, others: str = "") -> float:
    if (
        isinstance(given, bool)
        or not isinstance(given, numbers.Real)
        or not 0 < float(given) < math.inf
    ):
        raise SvygapError(
            f"{name} must be a positive number{others}, or a mapping from each group to one; got "
            f"{quoted(given)}."
        )
    return float(given)


def _is_linear(panel: Panel) -> bool:
    return panel.cells[0][0][1].sloped > 0


def _read(panel: Panel, given: object) -> float | str:
    given = "plugin" if given is None else given
    if panel.clock.in_days and isinstance(given, datetime.timedelta | np.timedelta64):
        given = pd.Timedelta(given) / pd.Timedelta(days=1)
    if isinstance(given, str) and given in _RULES:
        return given
    return _positive("bandwidth", given, f"{' of days' * panel.clock.in_days}, 'plugin' or 'cv'")


def _in_time(
    panel: Panel, groups: Sequence[int], times: Floats, given: float | str
) -> tuple[float, str]:
    """One bandwidth for these groups, and its rule."""
    if not isinstance(given, str):
        return given, "given"
    best = _plug_in(panel, groups) if given == "plugin" else _cross_validated(panel, groups)
    if _is_linear(panel):
        least = max(_filled(cell, times) for group in groups for _, cell in panel.cells[group])
        if least > _OVERSMOOTHING * best:
            panel.sample.notes.add(
                "bandwidth_widened",
                f"To hold enough visits, the bandwidth is {least / best:.1f} times what the bend "
                "of the curves calls for. That biases the reference, observed and expected values "
                "alike, and mostly cancels from the gaps between them.",
            )
        if least > _UNDERSMOOTHING * best:
            return least, "narrowest with enough visits"
        return _UNDERSMOOTHING * best, f"{_UNDERSMOOTHING} × {_RULES[given]}"
    if given == "plugin":
        return _PUBLISHED_FACTOR * best, f"{_PUBLISHED_FACTOR} × plug-in"
    return best, _RULES[given]


def _filled(regression: LocalRegression, times: Floats) -> float:
    """The bandwidth from which most windows hold enough rows for a standard error."""
    visits = np.sort(regression.time)
    rows = max(_ROWS_IN_WINDOW, _ROWS_PER_UNKNOWN * len(regression.unknowns[0]))
    rows = min(rows, len(visits) // 2)
    spans = visits[rows:] - visits[: len(visits) - rows]
    # Between the times of visits, a line needs those on both sides.
    steps = np.diff(np.unique(visits))
    step = np.median(steps) if len(steps) and not np.isin(times, visits).all() else 0.0
    return float(max(np.median(spans) / (2 * NEAR), step / NEAR))


def _plug_in(panel: Panel, groups: Sequence[int]) -> float:
    """The groups' pooled plug-in or, for the constant smoother, one group's published one."""
    scatters = []
    for group in groups:
        regressions = [regression for _, regression in panel.cells[group]]
        time = np.concatenate([regression.time for regression in regressions])
        scatters.append((time, np.concatenate([each.y for each in regressions])))
    width = pooled_bandwidth(scatters) if _is_linear(panel) else plug_in_bandwidth(*scatters[0])
    if not width > 0:
        raise SvygapError(
            f"There is no plug-in bandwidth for the group {_named(panel, groups)}: it needs at "
            f"least {FEWEST_TIMES} distinct values of {quoted(panel.clock.name)} and an outcome "
            "that varies about its trend. Give bandwidth= as a number, or for fixed waves leave "
            "it out and ask for the times of the waves."
        )
    return width


def _named(panel: Panel, groups: Sequence[int]) -> str:
    return listing(panel.sample.groups[group].label for group in groups)


def _cross_validated(panel: Panel, groups: Sequence[int]) -> float:
    rows, regressions = zip(*(cell for group in groups for cell in panel.cells[group]), strict=True)
    weights = [panel.sample.weights[at] for at in rows]
    candidates, errors = np.zeros((2, 1))
    if np.ptp(panel.clock.values[np.concatenate(rows)]) > 0:
        candidates, errors = cross_validation_errors(regressions, weights)
    if not errors.any():
        raise SvygapError(
            f"The group {_named(panel, groups)} has too few subjects or times for "
            "cross-validation. Give bandwidth= as a number."
        )
    # With visits in waves all narrow kernels tie, to rounding error; the widest of them is taken.
    best = np.flatnonzero(errors <= errors.min() * (1 + 1e-9))[-1]
    if best in (0, len(candidates) - 1):
        panel.sample.notes.add(
            "bandwidth_at_limit",
            f"Cross-validation chose the {'widest' if best else 'narrowest'} bandwidth that it "
            f"tries for {_named(panel, groups)}.",
        )
    return float(candidates[best])


def _in_modifier(panel: Panel, rows: slice, given: object) -> float:
    if given is not None:
        return _positive("modifier_bandwidth", given)
    # The parts average over the modifier, which removes noise but not bias. So the kernel is
    # narrower, of order m^(−1/3) for m subjects, than one that would suit a single value.
    scale = spread(panel.modifier.values[rows]) or spread(panel.modifier.values)
    return scale * float(max(panel.subjects_in(rows) ** (-1 / 3), _NARROWEST))
