"""Each group's bandwidths: the user's own, the plug-in, or by cross-validation."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from svygap.arrays import Floats
from svygap.decompose.longitudinal.panel import Panel
from svygap.errors import SvygapError, listing, quoted
from svygap.solvers.bandwidth import FEWEST_TIMES, plug_in_bandwidth
from svygap.solvers.cross_validation import cross_validation_errors

_PLUG_IN_FACTOR = 1.5
_NARROWEST = 0.05
"""In standard deviations of the modifier: half the spacing of the grid on which it is fitted."""


def choose_bandwidths(panel: Panel, bandwidth: Any, modifier_bandwidth: Any) -> pd.DataFrame:
    """A row for each group, with its bandwidths and the rule that gave the one in time."""
    sample = panel.sample
    labels = [member.label for member in sample.groups]
    asked = _by_group("bandwidth", bandwidth, labels)
    widths, rules = zip(*(_in_time(panel, *each) for each in enumerate(asked)), strict=True)
    table = pd.DataFrame({"group": labels, "rule": rules, "bandwidth": widths})
    if set(rules) != {"given"}:
        sample.notes.add(
            f"The data gave the groups bandwidths from {min(widths):.3g} to {max(widths):.3g}, so "
            "their curves are smoothed unequally. Intervals leave that out, and in simulations "
            "those of the unexplained part covered as little as 91%. Check the result with one "
            "bandwidth for all."
        )
    if panel.modifier.continuous:
        asked = _by_group("modifier_bandwidth", modifier_bandwidth, labels)
        table["modifier_bandwidth"] = [
            _in_modifier(panel, member.rows, given)
            for member, given in zip(sample.groups, asked, strict=True)
        ]
    elif modifier_bandwidth is not None:
        raise SvygapError(
            "modifier_bandwidth applies to a continuous modifier alone. Leave it out, or give "
            "modifier= with modifier_kind='continuous'."
        )
    return table


def spread(values: Floats) -> float:
    """The standard deviation, or what the middle 90% make of it if outliers inflate it."""
    low, high = np.quantile(values, [0.05, 0.95])
    return float(min(values.std(), (high - low) / 3.29 or math.inf))


def _by_group(name: str, given: Any, labels: list[Any]) -> list[Any]:
    if not isinstance(given, Mapping | pd.Series):
        return [given] * len(labels)
    given = dict(given)
    if absent := [label for label in labels if label not in given]:
        raise SvygapError(
            f"{name} has no entry for the group {listing(absent)}; it names "
            f"{listing(given) or 'none'}. Give one for each of {listing(labels)}."
        )
    return [given[label] for label in labels]


def _positive(name: str, given: Any, others: str = "") -> float:
    number = isinstance(given, numbers.Real) and not isinstance(given, bool)
    if not number or not 0 < given < math.inf:
        raise SvygapError(
            f"{name} must be a positive number{others}, or a mapping from each group to one; got "
            f"{quoted(given)}."
        )
    return float(given)


def _in_time(panel: Panel, group: int, given: Any) -> tuple[float, str]:
    rule = "plugin" if given is None else given if isinstance(given, str) else None
    if rule == "plugin":
        return _plug_in(panel, group), f"{_PLUG_IN_FACTOR} × plug-in"
    if rule == "cv":
        return _cross_validated(panel, group), "cross-validation"
    return _positive("bandwidth", given, ", 'plugin' or 'cv'"), "given"


def _plug_in(panel: Panel, group: int) -> float:
    regressions = [regression for _, regression in panel.cells[group]]
    time = np.concatenate([regression.time for regression in regressions])
    width = plug_in_bandwidth(time, np.concatenate([regression.y for regression in regressions]))
    if not width > 0:
        label = panel.sample.groups[group].label
        raise SvygapError(
            f"There is no plug-in bandwidth for the group {quoted(label)}: it needs at least "
            f"{FEWEST_TIMES} distinct values of {quoted(panel.time_name)} and an outcome that "
            "varies about its trend. Give bandwidth=; a fifth of the time between waves keeps "
            "each wave to itself."
        )
    return _PLUG_IN_FACTOR * width


def _cross_validated(panel: Panel, group: int) -> float:
    member, (rows, regressions) = panel.sample.groups[group], zip(*panel.cells[group], strict=True)
    weights = [panel.sample.weights[at] for at in rows]
    candidates, errors = np.zeros((2, 1))
    if np.ptp(panel.time[member.rows]) > 0:
        candidates, errors = cross_validation_errors(regressions, weights)
    if not errors.any():
        raise SvygapError(
            f"The group {quoted(member.label)} has too few subjects or times for "
            "cross-validation. Give bandwidth= as a number."
        )
    # With visits in waves all narrow kernels tie, to rounding error; the widest of them is taken.
    best = np.flatnonzero(errors <= errors.min() * (1 + 1e-9))[-1]
    if best in (0, len(candidates) - 1):
        panel.sample.notes.add(
            f"Cross-validation chose the {'widest' if best else 'narrowest'} bandwidth that it "
            f"tries for {quoted(member.label)}."
        )
    return float(candidates[best])


def _in_modifier(panel: Panel, rows: slice, given: Any) -> float:
    if given is not None:
        return _positive("modifier_bandwidth", given)
    # The parts average over the modifier, which removes noise but not bias. So the kernel is
    # narrower, of order m^(−1/3) for m subjects, than one that would suit a single value.
    scale = spread(panel.modifier.values[rows]) or spread(panel.modifier.values)
    return scale * float(max(panel.subjects_in(rows) ** (-1 / 3), _NARROWEST))
