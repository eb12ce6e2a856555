"""Repeated measures as arrays: the checks on them, the modifier, and the times to report."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from svygap import columns
from svygap.arrays import Booleans, Floats, Integers
from svygap.design.sample import Sample
from svygap.design.support import estimable_basis
from svygap.design.units import require_nested
from svygap.errors import SvygapError, counted, extent, listing, quoted, require_choice, suggestion
from svygap.formula.model import INTERCEPT, Coding, Formula
from svygap.inference.estimate import as_list
from svygap.solvers.local import LocalRegression

_MOST_LEVELS = 5
"""A numeric modifier with more values than this is continuous unless the user says otherwise."""
_NODE_QUANTILES = np.concatenate([[0], special.ndtr(np.linspace(-2.5, 2.5, 51)), [1]])
_MOST_TIMES = 20
_EDGE = 0.05


@dataclass(frozen=True, eq=False)
class Modifier:
    """A variable on which the coefficients depend besides time. Its absence is one level."""

    name: Any
    continuous: bool
    values: Floats
    """For each row: the number, or the code of the level."""
    nodes: list[Any]
    """Where the regressions are fitted: the levels, or a grid of values."""

    def membership(self, rows: slice) -> sparse.csr_array:
        """Each row's share in each node. Between two nodes, the shares interpolate linearly."""
        count, position = len(self.nodes), self.values[rows]
        if self.continuous:
            position = np.interp(position, self.nodes, np.arange(count))
        below = position.astype(np.intp)
        shares = np.concatenate([1 - (position - below), position - below])
        nodes = np.concatenate([below, np.minimum(below + 1, count - 1)])
        return sparse.csr_array(
            (shares, (np.tile(np.arange(len(below)), 2), nodes)), shape=(len(below), count)
        )


@dataclass(frozen=True, eq=False)
class Panel:
    """A sample of repeated measures."""

    sample: Sample
    time_name: Any
    time: Floats
    subject: Integers
    modifier: Modifier
    coding: Coding
    names: list[str]
    """The columns of the model matrix, without any that the others determine."""
    cells: list[list[tuple[Integers, LocalRegression]]]
    """For each group, its rows and their regression at each level of a discrete modifier."""

    def subjects_in(self, rows: slice) -> int:
        return int(np.count_nonzero(np.bincount(self.subject[rows])))


def read_panel(
    sample: Sample,
    formula: Formula,
    *,
    time: Any,
    subject: Any,
    modifier: Modifier,
    time_constant: list[Any],
) -> Panel:
    """The model matrix and its regressions, once the sample is known to support them."""
    data = sample.data
    sizes = [member.rows.stop - member.rows.start for member in sample.groups]
    require_nested(data[subject], np.repeat(np.arange(len(sizes)), sizes), "group")
    subjects = pd.factorize(data[subject])[0]
    times = columns.finite_numbers(data[time], f"The time column {quoted(time)}")
    outcome = formula.outcome
    y = columns.finite_numbers(outcome.evaluate(data), f"The outcome {quoted(outcome.text)}")
    x, coding = formula.model_matrix(data)
    if coding.names[0] != INTERCEPT:
        raise SvygapError(f"The formula {formula.text!r} needs its intercept; remove the 0 or -1.")
    constant = _constant_columns(data, coding, time_constant, subjects)
    kept = estimable_basis(sample, x, coding, sample.reference.rows).kept
    x, constant, names = x[:, kept], constant[kept], [coding.names[i] for i in kept]

    def cell(at: Integers) -> tuple[Integers, LocalRegression]:
        z = modifier.values[at]
        return at, LocalRegression(x[at], y[at], times[at], z, subjects[at], constant)

    cells = []
    for member in sample.groups:
        rows = member.rows.start + np.argsort(subjects[member.rows], kind="stable")
        level = np.zeros(len(rows)) if modifier.continuous else modifier.values[rows]
        cells.append([cell(rows[level == code]) for code in np.unique(level)])
    panel = Panel(sample, time, times, subjects, modifier, coding, names, cells)
    _require_predictable_levels(panel)
    return panel


def read_modifier(sample: Sample, name: Any, kind: str | None) -> Modifier:
    """The modifier, as "discrete" or "continuous" or as its values suggest."""
    if name is None:
        return Modifier(None, False, np.zeros(len(sample.data)), [None])
    values = sample.data[name]
    codes, levels = columns.levels(values)
    if len(levels) == 1:
        raise SvygapError(
            f"The modifier {quoted(name)} is {quoted(levels[0])} in every row. Leave it out."
        )
    if kind is None:
        many = columns.kind(values) == "number" and len(levels) > _MOST_LEVELS
        kind = "continuous" if many else "discrete"
    require_choice("modifier_kind", kind, ("discrete", "continuous"))
    if kind == "continuous":
        numbers = columns.finite_numbers(values, f"The continuous modifier {quoted(name)}")
        few = len(levels) <= len(_NODE_QUANTILES)
        nodes = np.unique(numbers if few else np.quantile(numbers, _NODE_QUANTILES))
        return Modifier(name, True, numbers, nodes.tolist())
    for member in sample.groups:
        absent = np.flatnonzero(np.bincount(codes[member.rows], minlength=len(levels)) == 0)
        if len(absent):
            raise SvygapError(
                f"The level {listing(levels[code] for code in absent)} of the modifier "
                f"{quoted(name)} does not occur in the group {quoted(member.label)}, so the groups "
                "cannot be compared there. Merge levels, or leave those rows out with subset()."
            )
    return Modifier(name, False, codes.astype(float), levels)


def chosen_times(panel: Panel, asked: Any) -> Floats:
    """The user's times in order, or else a grid, within the range that all the groups cover."""
    groups = panel.sample.groups
    ranges = np.array([np.quantile(panel.time[g.rows], [0, _EDGE, 1 - _EDGE, 1]) for g in groups])
    (first, low, _, _), (_, _, high, last) = ranges.max(axis=0), ranges.min(axis=0)
    spans = "; ".join(
        f"{quoted(group.label)} from {quoted(span[0])} to {quoted(span[-1])}"
        for group, span in zip(groups, ranges, strict=True)
    )
    covered = f"{quoted(panel.time_name)} runs in {spans}"
    if first > last:
        raise SvygapError(f"The groups have no time in common: {covered}. Compare other groups.")
    if asked is None:
        visits = np.unique(panel.time[(panel.time >= first) & (panel.time <= last)])
        if 0 < len(visits) <= _MOST_TIMES:
            return visits
        return _round_grid(low, high) if low < high else _round_grid(first, last)
    try:
        times = np.unique(np.array(as_list(asked), dtype=float))
    except (TypeError, ValueError):
        times = np.array([])
    if not len(times) or not np.isfinite(times).all():
        raise SvygapError(f"times must be one or more finite numbers; got {asked!r}.")
    if len(outside := times[(times < first) | (times > last)]):
        raise SvygapError(
            f"The time {listing(outside, most=5)} is outside the range that all the groups cover: "
            f"{covered}. Choose times {extent(first, last)}."
        )
    return times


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


def _constant_columns(
    data: pd.DataFrame, coding: Coding, names: list[Any], subjects: Integers
) -> Booleans:
    """The columns of the terms all of whose variables are among `names`."""
    covariates = coding.formula.covariates
    first_row = np.unique(subjects, return_index=True)[1][subjects]
    for name in names:
        if name not in covariates:
            raise SvygapError(
                f"time_constant names {quoted(name)}, which is not a covariate of the formula. "
                f"{suggestion(name, covariates)}"
            )
        codes = pd.factorize(data[name])[0]
        if varying := len(np.unique(subjects[codes != codes[first_row]])):
            raise SvygapError(
                f"{quoted(name)} is in time_constant, but changes over time in "
                f"{counted(varying, 'subject')}. Take it out of time_constant, or use its value "
                "at the first visit."
            )
    constant = np.zeros(len(coding.names), dtype=bool)
    for term, variables in coding.formula.variables_by_term.items():
        constant[coding.terms[term]] = bool(variables) and set(variables) <= set(names)
    return constant


def _require_predictable_levels(panel: Panel) -> None:
    """Within each level of a discrete modifier, the reference group must support the others."""
    for member, cells in zip(panel.sample.comparisons, panel.cells[1:], strict=True):
        for index, ((_, fitted), (_, other)) in enumerate(zip(panel.cells[0], cells, strict=True)):
            if len(outside := np.flatnonzero(fitted.basis.outside_span(other.x).any(axis=0))):
                modifier = panel.modifier
                raise SvygapError(
                    f"Where {quoted(modifier.name)} is {quoted(modifier.nodes[index])}, "
                    f"the term {listing(panel.names[i] for i in outside)} cannot be estimated in "
                    f"the reference group, but is needed to predict {quoted(member.label)}. Merge "
                    "levels, or simplify the formula."
                )
