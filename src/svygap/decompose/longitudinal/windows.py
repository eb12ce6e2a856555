"""Placing the kernels, and finding the times that have enough data near them.

Both look at the rows and not at their weights, so every replicate has the same kernels.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svygap.arrays import Booleans, Floats, Integers
from svygap.decompose.longitudinal.bandwidth import fewest_subjects, spread
from svygap.decompose.longitudinal.panel import Panel
from svygap.decompose.longitudinal.shares import FixedShares, MovingShares
from svygap.decompose.longitudinal.statistic import Cell, Smoother
from svygap.errors import quoted
from svygap.solvers.smoothing.local import NEAR, LocalRegression, Windows

_WIDENINGS = (*1.5 ** np.arange(1, 9), 1e9)
_MOST_BORROWED = 0.20
_NOTED_BORROWED = 0.02


@dataclass(frozen=True, eq=False)
class Smoothing:
    """The groups' smoothers, and what they can estimate."""

    smoothers: list[Smoother]
    known: Booleans
    """For each comparison group and time."""
    known_coefficients: Booleans
    """For each group, level of a discrete modifier, column and time."""


@dataclass(frozen=True, eq=False)
class _Support:
    """What the rows of a cell or a group offer in each of T × J windows."""

    means: Floats
    usable: Booleans
    """Whether the fit can predict for the group itself, and then for each of some others."""
    estimable: Booleans
    """Whether each coefficient, on the last axis, rests on rows near the window."""

    @classmethod
    def joined(cls, parts: Sequence["_Support"]) -> "_Support":
        return cls(
            np.concatenate([part.means for part in parts], axis=1),
            np.concatenate([part.usable for part in parts], axis=2),
            np.concatenate([part.estimable for part in parts], axis=1),
        )


def smoothing_at(panel: Panel, times: Floats, bandwidths: pd.DataFrame) -> Smoothing:
    """The windows of every group, with a note on the times that must stay missing."""
    groups, modifier = panel.sample.groups, panel.modifier
    widths = zip(groups, bandwidths["bandwidth"], strict=True)
    mixes = [_shares(panel, member.rows, times, width) for member, width in widths]
    shares = np.array([mix.membership.sum(axis=0) / mix.membership.sum() for mix in mixes])
    held = shares > 0

    smoothers: dict[int, Smoother] = {}
    supports: dict[int, _Support] = {}
    borrowing = np.zeros((len(groups), len(times), len(modifier.nodes)), dtype=bool)
    for group in (*range(1, len(groups)), 0):  # The reference group serves the others too.
        served = [] if group else list(range(1, len(groups)))
        cells, parts = [], []
        for level, (rows, regression) in enumerate(panel.cells[group]):
            nodes = slice(None) if modifier.continuous else slice(level, level + 1)
            windows = _windows(panel, times, bandwidths.iloc[group])
            targets = [supports[other].means[:, nodes] for other in served]
            support = _support(regression, windows, targets)
            if modifier.continuous:
                usual = np.maximum(windows.modifier_bandwidth, spread(regression.modifier) / 2)
                _widen(regression, windows, support, targets, held[[group, *served]])
                borrowing[group] = windows.modifier_bandwidth > usual
            cells.append(Cell(rows, regression, windows, nodes))
            parts.append(support)
        smoothers[group] = Smoother(groups[group].rows, tuple(cells), mixes[group], held[group])
        supports[group] = _Support.joined(parts)

    known = np.zeros((len(groups) - 1, len(times)), dtype=bool)
    reference = supports[0].usable
    for group in range(1, len(groups)):
        usable = supports[group].usable[0] & reference[group]
        enough = usable[:, held[group]].all(axis=1) & reference[0][:, held[0]].all(axis=1)
        borrowed = np.maximum(
            (borrowing[0] | borrowing[group]) @ shares[group], borrowing[0] @ shares[0]
        )
        known[group - 1] = enough & (borrowed <= _MOST_BORROWED)
        _report(panel, groups[group].label, times, enough, borrowed, bandwidths)

    estimable = np.array([supports[group].estimable for group in range(len(groups))])
    if modifier.continuous:
        doubtful = np.einsum("gtjp,gj->gtp", ~estimable | borrowing[..., None], shares)
        estimable = doubtful[:, :, None] <= _MOST_BORROWED
    return Smoothing(
        [smoothers[g] for g in range(len(groups))], known, np.moveaxis(estimable, 1, -1)
    )


def _shares(panel: Panel, rows: slice, times: Floats, width: float) -> FixedShares | MovingShares:
    if not panel.shares_move:
        return FixedShares(panel.modifier.membership(rows, panel.counted[rows]), times)
    visits = panel.clock.values[rows]
    return MovingShares(panel.modifier.membership(rows, np.ones(len(visits))), times, visits, width)


def _windows(panel: Panel, times: Floats, bandwidths: pd.Series) -> Windows:
    nodes = np.array(panel.modifier.nodes if panel.modifier.continuous else [0.0])
    time, modifier = np.meshgrid(times, nodes, indexing="ij")
    across = np.full(time.shape, bandwidths.get("modifier_bandwidth", np.inf))
    return Windows(time, bandwidths["bandwidth"], modifier, across)


def _support(regression: LocalRegression, windows: Windows, targets: list[Floats]) -> _Support:
    """`targets` are other groups' covariate means, for which the fits have to predict."""
    fit = regression.fit(windows, np.ones((1, len(regression.y))))[0]
    near: Integers = regression.subjects_near(windows)
    enough = near >= fewest_subjects(regression)
    # A leverage above the number of subjects makes a prediction worth less than one of them.
    usable = [enough & (regression.leverage(fit, x) <= near) for x in (fit.means, *targets)]
    inflation = regression.inflation(fit)
    return _Support(fit.means, np.array(usable), enough[..., None] & (inflation <= near[..., None]))


def _widen(
    regression: LocalRegression,
    windows: Windows,
    support: _Support,
    targets: list[Floats],
    needed: Booleans,
) -> None:
    """Widen the kernel in the modifier wherever it holds too little, updating `support`."""
    start = windows.modifier_bandwidth.copy()
    for factor in _WIDENINGS:
        thin = (~support.usable & needed[:, None]).any(axis=0)
        if not thin.any():
            return
        windows.modifier_bandwidth[thin] = factor * start[thin]
        wider = _support(regression, windows[thin], [target[thin] for target in targets])
        support.means[thin], support.estimable[thin] = wider.means, wider.estimable
        support.usable[:, thin] = wider.usable


def _report(
    panel: Panel,
    label: object,
    times: Floats,
    enough: Booleans,
    borrowed: Floats,
    bandwidths: pd.DataFrame,
) -> None:
    notes, modifier = panel.sample.notes, panel.modifier

    def missing_at(lost: Booleans) -> str:
        where = panel.clock.listing(times[lost])
        return f"The parts for {quoted(label)} are missing at time {where}"

    if not enough.all():
        levels = "" if len(panel.cells[0]) == 1 else f" at every level of {quoted(modifier.name)}"
        near, widen = f"within {NEAR:g} bandwidths", "Widen the bandwidth"
        if not bandwidths["bandwidth"].any():
            near, widen = "at a wave", "Give bandwidth= to draw on other waves"
        notes.warn(
            "no_data_near",
            f"{missing_at(~enough)}: too little data lie near. That group and the reference group "
            f"each need{levels} {fewest_subjects(panel.cells[0][0][1])} subjects {near}, with "
            f"covariates that vary and overlap there. {widen}, choose other times, or merge rare "
            "levels.",
        )
    apart = enough & (borrowed > _MOST_BORROWED)
    remedy = "Keep to the values that both groups have with subset(), or use a few bands of them."
    if apart.any():
        notes.warn(
            "modifier_unsupported",
            f"{missing_at(apart)}: over {_MOST_BORROWED:.0%} of the rows have values of "
            f"{quoted(modifier.name)} near which that group or the reference group has too few "
            f"subjects. {remedy}",
        )
    if (most := borrowed[enough & ~apart].max(initial=0)) > _NOTED_BORROWED:
        notes.add(
            "modifier_thin",
            f"For {quoted(label)}, up to {most:.0%} of the rows have values of "
            f"{quoted(modifier.name)} with so few subjects near that the fits there borrow from "
            f"distant values, which understates what the modifier explains. {remedy}",
        )
