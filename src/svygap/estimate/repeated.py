"""An analysis repeated in each subgroup of `by=`, and for each of several named formulas."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from svygap import columns
from svygap.analysis import Plan
from svygap.arrays import grouped
from svygap.design.flow import Cut
from svygap.design.internal import InternalDesign
from svygap.design.public import Design, as_design
from svygap.errors import Notes, SvygapError, counted, held_back, listing, quoted
from svygap.estimate.domains import by_columns
from svygap.formula.expression import Expression
from svygap.formula.model import Formula
from svygap.formula.notation import sides, spelled
from svygap.labels import Label
from svygap.registry import limits
from svygap.results.about import About
from svygap.results.document import label_text
from svygap.results.joined import in_each, joined
from svygap.results.places import MODEL, Places
from svygap.results.result import Result

Fitted = TypeVar("Fitted", bound=Result)
Formulas = str | Mapping[str, str]
By = str | Iterable[str] | None

_LEARNED = re.compile(r"\b(center|scale|standardize)\s*\(")


def _regressors(formula: str, names: pd.Index) -> Sequence[Expression | str]:
    return Formula(formula, names).regressors


def repeated(
    plan: Callable[..., Plan[Fitted]],
    formula: Formulas,
    design: Design | InternalDesign | pd.DataFrame,
    by: By = None,
    *,
    keys: Collection[str] = (),
    roles: Mapping[str, object] | None = None,
    needs: Callable[[str, pd.Index], Sequence[Expression | str]] = _regressors,
) -> Plan[Fitted]:
    """The plan of `plan(formula, design)` for each formula in each subgroup, as one.

    `keys` are the result's own, `roles` the arguments that name columns which must vary, and
    `needs` gives what must have a value for a formula's right-hand side.
    """
    whole, names = as_design(design), by_columns(by, (MODEL, "category", "covariate", *keys))
    if not names and not isinstance(formula, Mapping):
        return plan(formula, whole)
    models = _named(formula)
    needed = [need for text in models.values() for need in needs(text, whole.data.columns)]
    _require_varying(names, needed, roles or {})
    shared = [*names, *needed] if len(models) > 1 else names
    joinable = replace(whole, variance=whole.variance.joinable(), also_needs=tuple(shared))
    notes = Notes()
    if names and (own := _LEARNED.search(sides(next(iter(models.values())))[0] or "")):
        notes.warn(
            "outcome_by_subgroup",
            f"{own[1]}() in the outcome is taken in each subgroup on its own, so their estimates "
            "are on different scales. To compare them, make the outcome with design.assign().",
        )
    known = _with_labels(joinable, names, notes) if names else joinable
    subgroups = _subgroups(known, names) if names else {(): known}
    is_named = isinstance(formula, Mapping)
    places = Places(
        (*names, *[MODEL] * is_named),
        tuple((*labels, *[name] * is_named) for labels in subgroups for name in models),
        whole.wording_for(names),
    )
    calls = [partial(plan, text, own) for own in subgroups.values() for text in models.values()]
    with held_back() as raised:
        plans = in_each(places, calls)
    if agreed := _agreed(plans):
        plans = in_each(places, [partial(call, **agreed) for call in calls])
    else:
        Notes().release(raised)
    about = About(
        "",
        specification=whole.specification,
        domain=whole.domain,
        flow=known.flow,
        notes=tuple(notes),
        apart={name: np.inf for name in names if whole.keeps_apart(name)},
    )

    def fit() -> Fitted:
        return cast(Fitted, joined(in_each(places, [own.fit for own in plans]), places, about))

    def check(method: str, *arguments: Any, **options: Any) -> object:
        checks = [partial(own.checks[method], *arguments, **options) for own in plans]
        return in_each(places, checks)[0]

    return Plan(fit, {method: partial(check, method) for method in plans[0].checks})


def _named(formula: Formulas) -> Mapping[str, str]:
    if not isinstance(formula, Mapping):
        return {"": formula}
    is_text = all(
        isinstance(each, str) and each.strip() for pair in formula.items() for each in pair
    )
    if not is_text or not 0 < len(formula) <= limits.MODELS:
        raise SvygapError(
            f"Give up to {limits.MODELS} models as text under names that are text, as in "
            '{"crude": "y ~ age", "adjusted": "y ~ age + income"}.'
        )
    outcomes = {"".join(left.split()): left for left, _ in map(sides, formula.values()) if left}
    if len(outcomes) > 1:
        raise SvygapError(
            f"Models that are compared must have one outcome; got {listing(outcomes.values())}. "
            "Make one call for each outcome."
        )
    return formula


def _require_varying(
    names: list[str], needed: Sequence[Expression | str], roles: Mapping[str, object]
) -> None:
    for name in names:
        for role in (role for role, column in roles.items() if column == name):
            raise SvygapError(
                f"{quoted(name)} is given as both {role}= and by=, but cannot vary within its own "
                "subgroups. Take it out of by=."
            )
        if any(([need] if isinstance(need, str) else need.variables) == [name] for need in needed):
            raise SvygapError(
                f"{quoted(name)} is in the formula and in by=, but does not vary within a "
                "subgroup. Take it out of the formula."
            )


def _with_labels(design: InternalDesign, names: list[str], notes: Notes) -> InternalDesign:
    """The rows that belong to a subgroup."""
    known = ~np.any([columns.is_missing(columns.column(design.data, n)) for n in names], axis=0)
    if unknown := int((design.sampled & ~known).sum()):
        lacking = " or ".join(quoted(design.wording.variable(name)) for name in names)
        notes.add(
            "unknown_group", f"Left out: {counted(unknown, 'row')} without a value of {lacking}."
        )
    if not (known & design.sampled).any():
        raise SvygapError(
            f"No row of the domain has a value of {listing(names)}. Choose another by=."
        )
    condition = Expression(" and ".join(f"notna({spelled(n)})" for n in names), design.data.columns)
    cut = Cut(condition, None, unknown, is_subset=False, uncoded=design.uncoded(names))
    cuts = (*design.cuts, cut)
    if known.all():
        return replace(design, cuts=cuts)
    return replace(design, data=design.data.loc[known], rows=design.rows[known], cuts=cuts)


def _subgroups(design: InternalDesign, names: list[str]) -> dict[tuple[Label, ...], InternalDesign]:
    """The domain of each combination of labels that some row with a weight has."""
    keys = pd.DataFrame({name: design.data[name].array for name in names})
    codes, labels = columns.combined_levels(keys, names)
    limits.SUBGROUPS.require(f"by={listing(names)}", subgroups=len(labels))
    subgroups, sampled = {}, design.sampled
    everyone = int(sampled.sum())
    for own, at in zip(labels.itertuples(index=False, name=None), grouped(codes), strict=True):
        if size := int(sampled[at].sum()):
            condition = " and ".join(
                f"{spelled(n)} == {quoted(v)}" for n, v in zip(names, own, strict=True)
            )
            subgroups[own] = replace(
                design,
                data=design.data.iloc[at],
                rows=design.rows[at],
                domain=(*design.domain, condition),
                cuts=(*design.cuts, Cut(None, ", ".join(map(label_text, own)), everyone - size)),
            )
    return subgroups


def _agreed(plans: Sequence[Plan[Result]]) -> dict[str, list[Any]]:
    """Points for all the plans, where each chose its own: the first's, within the range of all."""
    agreed = {}
    for name, first in plans[0].chosen.items():
        each = [own.chosen[name] for own in plans if name in own.chosen]
        common = [at for at in first if all(own[0] <= at <= own[-1] for own in each)]
        if common and len(each) == len(plans) and any(own != first for own in each):
            agreed[name] = common
    return agreed
