"""What the methods of rates may be asked for. The layout decides it, before any rate is known."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from svygap.arrays import Integers
from svygap.errors import Notes, SvygapError, counted, listing, quoted, require_choice, suggestion
from svygap.estimate.descriptive.standard import Standard
from svygap.inequality.ages import match_standard
from svygap.inequality.layout import Layout
from svygap.inference.estimate import as_list, is_label
from svygap.labels import Label

Best = Literal["lowest", "highest"]


def checks_for(layout: Layout) -> dict[str, Callable[..., object]]:
    """For each method of `Rates`, a function that refuses the arguments that it would."""

    def standardize(standard: Standard) -> None:
        match_standard(layout.ages, read_standard(layout, standard), Notes())

    def group_diff(reference: Label, compare: object = None, *, by_area: bool = True) -> None:
        require_groups(layout)
        paired_units(compared_layout(layout, "group_diff()", by_area), reference, compare, Notes())

    def indices(order: object = None, *, best: str = "lowest", by_area: bool = True) -> None:
        labels = read_order(order, best)
        compared_units(compared_layout(layout, "indices()", by_area), labels, Notes())

    return {
        "standardize": standardize,
        "group_diff": group_diff,
        "theil": partial(compared_layout, layout, "theil()"),
        "indices": indices,
        "percent_change": partial(count_periods, layout),
    }


def read_standard(layout: Layout, standard: Standard | Mapping[Any, float] | pd.Series) -> Standard:
    if "age" not in layout.names:
        raise SvygapError("standardize() needs age bands. Compute the rates with age=.")
    if not isinstance(standard, Standard):
        standard = Standard(layout.names["age"], standard)
    if standard.variable not in (layout.names["age"], "age"):
        raise SvygapError(
            f"The standard is for {quoted(standard.variable)}, but the age bands of these "
            f"rates are in {quoted(layout.names['age'])}."
        )
    return standard


def require_groups(layout: Layout) -> None:
    if "group" not in layout.names:
        raise SvygapError("group_diff() needs groups. Compute the rates with group=.")


def count_periods(layout: Layout) -> int:
    if len(layout.times) == 1:
        raise SvygapError("A percent change needs at least two periods, and these rates have one.")
    return len(layout.times)


def read_order(order: object, best: str) -> list[Label] | None:
    require_choice("best", best, get_args(Best))
    if isinstance(order, set | frozenset):
        raise SvygapError("order must be a list, since a set has no order.")
    return None if order is None else as_list(order)


def compared_layout(layout: Layout, method: str, by_area: bool = True) -> Layout:
    """The layout with the units that `method` compares."""
    if not isinstance(by_area, bool):
        raise SvygapError(f"by_area must be true or false; got {quoted(by_area)}.")
    if not by_area:
        if not {"area", "group"} <= set(layout.names):
            raise SvygapError("by_area=False is for rates that have both area= and group=.")
        layout = replace(layout, units=layout.units[["group"]].drop_duplicates())
    if len(layout.units) == 1:
        raise SvygapError(f"{method} needs at least two groups or areas; these rates have one.")
    return layout


def paired_units(
    layout: Layout, reference: Label, compare: object, notes: Notes
) -> tuple[Integers, Integers]:
    """The units to compare, and the reference unit of each."""
    if not is_label(reference):
        raise SvygapError(f"reference must be one label; got {reference!r}.")
    groups = layout.units["group"].tolist()
    known = list(dict.fromkeys(groups))
    asked = (
        [label for label in known if label != reference] if compare is None else as_list(compare)
    )
    for label in [reference, *asked]:
        if label not in known:
            raise SvygapError(
                f"{quoted(layout.names['group'])} has no group {quoted(label)}. "
                f"{suggestion(label, known)}"
            )
    if not asked or len({reference, *asked}) <= len(asked):
        raise SvygapError(
            f"There must be groups to compare with {quoted(reference)}, all different from it and "
            f"from each other; got {listing(asked) or 'none'}."
        )
    pairs, lacking = [], []
    for units in layout.areas():
        here = {groups[unit]: unit for unit in units}
        if reference in here:
            pairs += [(here[label], here[reference]) for label in asked if label in here]
        else:
            lacking.append(layout.units["area"].iloc[units[0]])
    if not pairs:
        raise SvygapError(
            f"No area has both {quoted(reference)} and a group to compare with it. "
            "by_area=False compares the groups across all areas."
        )
    if lacking:
        notes.warn(
            "no_reference",
            f"Left out: {counted(len(lacking), 'area')} without {quoted(reference)} "
            f"({listing(lacking)}).",
        )
    compared, against = np.array(pairs).T
    return compared, against


def compared_units(
    layout: Layout, order: list[Label] | None, notes: Notes
) -> tuple[list[Integers], pd.DataFrame]:
    """The sets of units that each get their indices, each in `order`, and the sets' labels."""
    units = layout.units
    key = "group" if "group" in units else "area"
    sets = layout.areas() if key == "group" else [np.arange(len(units))]
    if order is not None:
        known = units[key].unique().tolist()
        if len(order) != len(known) or any(label not in order for label in known):
            raise SvygapError(
                f"order must list each of {listing(known, most=20)} once, from the least to the "
                f"most advantaged; got {listing(order, most=20)}."
            )
        rank = np.array([order.index(label) for label in units[key]])
        sets = [members[np.argsort(rank[members])] for members in sets]
    if alone := [members[0] for members in sets if len(members) == 1]:
        if len(alone) == len(sets):
            raise SvygapError("No area has two groups. by_area=False pools the areas.")
        notes.warn(
            "one_group",
            f"Left out: {counted(len(alone), 'area')} with only one group "
            f"({listing(units['area'].iloc[alone])}).",
        )
    sets = [members for members in sets if len(members) > 1]
    return sets, units.iloc[[members[0] for members in sets]].drop(columns=key)
