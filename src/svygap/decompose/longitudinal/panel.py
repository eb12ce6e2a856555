"""Repeated measures as arrays: the checks on them, the modifier, and each group's regressions."""

from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy import sparse, special

from svygap import columns
from svygap.arrays import Booleans, Floats, Integers
from svygap.decompose.longitudinal.clock import Clock
from svygap.design.sample import Sample
from svygap.design.support import estimable_basis
from svygap.design.units import require_nested
from svygap.errors import SvygapError, counted, listing, quoted, require_choice, suggestion
from svygap.formula.model import INTERCEPT, Coding, Formula
from svygap.solvers.smoothing.local import LocalRegression

ModifierKind = Literal["discrete", "continuous"]

_MOST_LEVELS = 5
"""A numeric modifier with more values than this is continuous unless the user says otherwise."""
_NODE_QUANTILES = np.concatenate([[0], special.ndtr(np.linspace(-2.5, 2.5, 51)), [1]])


@dataclass(frozen=True, eq=False)
class Modifier:
    """A variable on which the coefficients depend besides time. Its absence is one level."""

    name: str | None
    continuous: bool
    values: Floats
    """For each row: the number, or the code of the level."""
    nodes: list[Any]
    """Where the regressions are fitted: the levels, or a grid of values."""

    def membership(self, rows: slice, counted: Floats) -> sparse.csr_array:
        """What each row counts in each node. Between two nodes, it is shared out linearly."""
        count, position = len(self.nodes), self.values[rows]
        if self.continuous:
            position = np.interp(position, self.nodes, np.arange(count))
        below = position.astype(np.intp)
        shares = np.concatenate([1 - (position - below), position - below]) * np.tile(counted, 2)
        nodes = np.concatenate([below, np.minimum(below + 1, count - 1)])
        return sparse.csr_array(
            (shares, (np.tile(np.arange(len(below)), 2), nodes)), shape=(len(below), count)
        )


@dataclass(frozen=True, eq=False)
class Panel:
    """A sample of repeated measures."""

    sample: Sample
    clock: Clock
    subject: Integers
    counted: Floats
    """How far each row counts in a fixed modifier's shares and in time-constant means."""
    modifier: Modifier
    coding: Coding
    names: list[str]
    """The columns of the model matrix, without any that the others determine."""
    cells: list[list[tuple[Integers, LocalRegression]]]
    """For each group, its rows and their regression at each level of a discrete modifier."""
    shares_move: bool
    """Whether the modifier has shares of its own at each time, since subjects change theirs."""

    def subjects_in(self, rows: slice) -> int:
        return int(np.count_nonzero(np.bincount(self.subject[rows])))

    def without_slopes(self) -> "Panel":
        """The panel for fits that are constant within a window, as at a single wave."""
        cells = [[(at, replace(fit, sloped=0)) for at, fit in group] for group in self.cells]
        return replace(self, cells=cells)


def read_panel(
    sample: Sample,
    formula: Formula,
    *,
    clock: Clock,
    subject: str,
    modifier: Modifier,
    time_constant: list[str],
    linear: bool,
) -> Panel:
    """The model matrix and its regressions, once the sample is known to support them."""
    data = sample.data
    sizes = [member.rows.stop - member.rows.start for member in sample.groups]
    require_nested(data[subject], np.repeat(np.arange(len(sizes)), sizes), "group")
    subjects = pd.factorize(data[subject])[0]
    outcome = formula.outcome
    y = columns.finite_numbers(outcome.evaluate(data), f"The outcome {quoted(outcome.text)}")
    x, coding = formula.model_matrix(data)
    if coding.names[0] != INTERCEPT:
        raise SvygapError(f"The formula {formula.text!r} needs its intercept; remove the 0 or -1.")
    constant = _constant_columns(data, coding, time_constant, subjects)
    kept = estimable_basis(sample, x, coding, sample.reference.rows).kept
    sloped = np.full(len(coding.names), linear)
    # A term in time already changes within a window; a slope as well would leave it undetermined.
    for term, variables in formula.variables_by_term.items():
        sloped[coding.terms[term]] &= clock.name not in variables
    kept = kept[np.argsort(~sloped[kept], kind="stable")]
    x, constant, names = x[:, kept], constant[kept], [coding.names[i] for i in kept]
    times, slopes = clock.values, int(sloped[kept].sum())
    counts = _once_each(subjects, times, modifier.values) if linear else np.ones(len(y))

    def cell(at: Integers) -> tuple[Integers, LocalRegression]:
        rows = x[at], y[at], times[at], modifier.values[at], subjects[at]
        return at, LocalRegression(*rows, constant, counts[at], slopes)

    cells = []
    for member in sample.groups:
        rows = member.rows.start + np.argsort(subjects[member.rows], kind="stable")
        level = np.zeros(len(rows)) if modifier.continuous else modifier.values[rows]
        cells.append([cell(rows[level == code]) for code in np.unique(level)])
    moves = linear and bool((pd.Series(modifier.values).groupby(subjects).nunique() > 1).any())
    panel = Panel(sample, clock, subjects, counts, modifier, coding, names, cells, moves)
    _require_predictable_levels(panel)
    return panel


def read_modifier(sample: Sample, name: str | None, kind: ModifierKind | None) -> Modifier:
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
    require_choice("modifier_kind", kind, get_args(ModifierKind))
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


def _once_each(subjects: Integers, times: Floats, modifier: Floats) -> Floats:
    """Factors that sum to 1 over a subject's rows, so that dropping out loses nobody their share.

    They fall on the first visit, whose weight no adjustment for dropout has raised. If a subject's
    modifier changes, each value has its share of the visits, on the first visit with that value.
    """
    spell = pd.factorize(subjects * len(subjects) + pd.factorize(modifier)[0])[0]
    first = times == pd.Series(times).groupby(spell).transform("min").to_numpy()
    share = np.bincount(spell)[spell] / np.bincount(subjects)[subjects]
    return np.asarray(first * share / np.bincount(spell, first)[spell])


def _constant_columns(
    data: pd.DataFrame, coding: Coding, names: list[str], subjects: Integers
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
