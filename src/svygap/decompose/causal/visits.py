"""Waves with missed visits: a row for every subject and wave, whether it was seen or not.

A row that was not seen has no weight in any model. It only says what the models should predict
from: the subject's own covariates, as far as they are known.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse, special

from svygap import columns
from svygap.arrays import Booleans, Floats, Integers
from svygap.decompose.causal.evidence import correlation_z
from svygap.decompose.causal.panel import SortedPanel
from svygap.design.sample import Group
from svygap.errors import SvygapError, counted, listing, quoted

MANY_MISSED = 0.05
_FEW_VALUES = 10
_FEW_LATE = 0.01
_FALSE_ALARMS = 0.005


def with_every_wave(panel: SortedPanel, covariates: Collection[str]) -> SortedPanel:
    """The panel with its missed visits filled in. `covariates` are the columns without a model."""
    source, shape = panel.sample, (len(panel.starts) - 1, len(panel.waves))
    if panel.time is None or len(source.data) == shape[0] * shape[1]:
        return panel
    origin = np.full(shape, -1)
    origin[panel.owner, columns.levels(source.data[panel.time])[0]] = np.arange(len(source.data))
    seen, started = origin >= 0, origin[:, :1] >= 0
    members = [panel.subjects_of(group) for group in source.groups]
    _require_each_wave(panel, seen, members)

    # Where a value is never used, any that is possible in that group and wave will do.
    stand_in = origin.copy()
    for wave in (wave for subjects in members for wave in stand_in[subjects].T):
        wave[wave < 0] = np.resize(wave[wave >= 0], (wave < 0).sum())
    last = np.maximum.accumulate(origin, axis=1)
    own = np.where(last >= 0, last, origin.max(axis=1, keepdims=True)).ravel()
    data = source.data.iloc[stand_in.ravel()].reset_index(drop=True)
    data[panel.subject] = source.data[panel.subject].array.take(own)
    guessed = []
    for name in covariates:
        if (source.data[name].groupby(source.data[panel.time], observed=True).nunique() > 1).any():
            data[name], is_known = _carried(source.data[name], origin, stand_in)
            guessed += [] if is_known else [name]
    _report(panel, seen, guessed)

    # Those of the first wave stand for the population throughout, with the weights they had then.
    rows = np.flatnonzero(np.broadcast_to(started, shape))
    pooling = sparse.csr_array(
        (np.ones(len(rows)), (rows, origin[rows // shape[1], 0])), (origin.size, len(source.data))
    )
    groups = tuple(
        Group(group.label, slice(subjects.start * shape[1], subjects.stop * shape[1]))
        for group, subjects in zip(source.groups, members, strict=True)
    )
    weights, positions = pooling @ source.weights, source.positions[own]
    return replace(
        panel,
        sample=replace(source, data=data, weights=weights, positions=positions, groups=groups),
        owner=np.arange(origin.size) // shape[1],
        starts=np.arange(0, origin.size + 1, shape[1]),
        origin=origin.ravel(),
        pooling=pooling,
    )


def check_late_starts(panel: SortedPanel, variables: Collection[str]) -> None:
    """Those without a complete first wave are not in the population, so they must be like it.

    They are compared in whatever the first two waves hold of them, in incomplete rows too.
    """
    if panel.time is None:
        return
    sample, table = panel.sample, panel.sample.design.data
    started = sample.data[panel.subject][sample.data[panel.time] == panel.waves[0]]
    for group in sample.groups if len(started) < len(panel.starts) - 1 else ():
        rows = table[table[panel.subject].isin(sample.data[panel.subject].iloc[group.rows])]
        tests = []
        for wave in panel.waves[:2]:
            part = rows[rows[panel.time] == wave]
            is_late = 1.0 - part[panel.subject].isin(started).to_numpy()
            for name in dict.fromkeys(variables) if is_late.sum() > _FEW_LATE * len(part) else ():
                codes, found = columns.levels(part[name])
                known = codes >= 0
                many = len(found) > _FEW_VALUES and columns.kind(part[name]) != "label"
                for score in [codes] if many else (1 * (codes == i) for i in range(len(found))):
                    tests.append((abs(correlation_z(is_late[known], score[known])), name))
        if tests and 2 * special.ndtr(-max(tests)[0]) * len(tests) < _FALSE_ALARMS:
            sample.notes.warn(
                "selective_first_wave",
                f"Subjects of {quoted(group.label)} without a complete row at {panel.time} "
                f"{quoted(panel.waves[0])} are left out of the gaps, but differ from the rest in "
                f"{quoted(max(tests)[1])}, so the gaps are not those of the whole group. To count "
                "them, start at a later wave with subset().",
            )


def _carried(values: pd.Series, origin: Integers, stand_in: Integers) -> tuple[pd.Series, bool]:
    """A covariate in every wave, and whether the visits that were seen leave no doubt of it.

    It keeps its last value, but a quantity such as age moves on by the wave's median change.
    """
    is_own = (origin >= 0) | (origin[:, :1] >= 0)
    last = np.where(is_own, np.maximum.accumulate(origin, axis=1), stand_in)
    filled = values.iloc[last.ravel()].reset_index(drop=True)
    codes, found = columns.levels(values)
    if (codes[last[:, 1:]] == codes[last[:, :-1]])[is_own[:, :-1] & is_own[:, 1:]].all():
        return filled, True
    if columns.kind(values) != "number":
        return filled, False
    grid, is_known = filled.to_numpy(copy=True).reshape(origin.shape), True
    for wave in range(1, origin.shape[1]):
        both = (origin[:, wave - 1 : wave + 1] >= 0).all(axis=1)
        changes = (grid[:, wave] - grid[:, wave - 1])[both]
        changes = np.sort(changes[np.isfinite(changes)])
        is_steady = len(changes) > 0 and _is_steady(changes)
        moves = is_steady or (len(changes) > 0 and len(found) > _FEW_VALUES)
        missed = is_own[:, wave] & (origin[:, wave] < 0)
        grid[missed, wave] = grid[missed, wave - 1] + (changes[len(changes) // 2] if moves else 0)
        is_known &= is_steady or not missed.any()
    return pd.Series(grid.ravel()), is_known


def _is_steady(changes: Floats) -> bool:
    """Whether sorted changes are all alike but for rounding, as are those of age in whole years."""
    low, usual, high = changes[[len(changes) // 100, len(changes) // 2, -1 - len(changes) // 100]]
    is_rounded = usual >= 1 and max(usual - low, high - usual) <= 1
    is_rounded = is_rounded and abs(changes.mean() - usual) < 0.25 and not (changes % 1).any()
    return bool(is_rounded or np.isclose(changes[0], changes[-1]))


def _require_each_wave(panel: SortedPanel, seen: Booleans, members: list[slice]) -> None:
    for group, subjects in zip(panel.sample.groups, members, strict=True):
        if absent := [panel.waves[t] for t in np.flatnonzero(~seen[subjects].any(axis=0))]:
            raise SvygapError(
                f"Nobody of {quoted(group.label)} has a complete row at {panel.time} "
                f"{listing(absent)}. Keep the waves that every group has, with subset()."
            )
        if not (seen[subjects, 1:] & seen[subjects, :-1]).any():
            raise SvygapError(
                f"Nobody of {quoted(group.label)} is seen in two waves running, so nothing says "
                "how one leads to the next. If each wave has other people, leave out subject= and "
                "time=, and take one wave at a time with subset()."
            )


def _report(panel: SortedPanel, seen: Booleans, guessed: list[str]) -> None:
    notes, missed = panel.sample.notes, ~seen[seen[:, 0]]
    if missed.any():
        notes.add(
            "missed_visits",
            f"Missed or incomplete: {counted(missed.sum(), 'visit')} of {missed.size:,}. The "
            "models were fitted to what was seen and take everyone from the first wave to the "
            "last, which assumes that missing a visit depends only on their covariates. The "
            "observed course is that of the people who were seen.",
        )
    if late := int((~seen[:, 0]).sum()):
        (notes.warn if late > 4 * MANY_MISSED * len(seen) else notes.add)(
            "later_entrants",
            f"The gaps are those among the people seen at {panel.time} {quoted(panel.waves[0])}; "
            f"the other {counted(late, 'subject')} of {len(seen):,} only help to fit the models. "
            "To count them, start at a later wave with subset().",
        )
    if guessed and missed.any():
        (notes.warn if missed.mean() > MANY_MISSED else notes.add)(
            "carried_forward",
            f"{listing(guessed)} changes over the waves but has no model, so it was carried "
            f"forward to the {missed.mean():.1%} of visits that were missed. Give it a model in "
            "confounders=.",
        )
