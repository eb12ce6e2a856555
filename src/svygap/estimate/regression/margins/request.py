"""What a margin is asked for: the values that are set, and the rows that are averaged over."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Integers
from svygap.design.sample import Sample
from svygap.errors import SvygapError, counted, extent, listing, quoted, suggestion
from svygap.estimate.descriptive.cells import categories_of
from svygap.estimate.domains import by_columns
from svygap.estimate.regression.fitting import ModelFrame
from svygap.formula.notation import spelled
from svygap.inference.estimate import as_list, crossed, is_label, label_grid
from svygap.labels import Label
from svygap.registry import limits
from svygap.results.result import RESERVED_COLUMNS

At = Label | Iterable[Label] | Mapping[str, Any] | None

_MOST_LEVELS = 12
"""A number with no more values than this has a margin at each."""
_MOST_STEPS = 40


@dataclass(frozen=True, eq=False)
class Request:
    variable: str
    values: dict[str, list[Label]]
    """Those of each column that is set, with `variable` last."""
    is_curve: bool
    domain: Integers
    """The subgroup of each row, or −1 if it has none."""
    subgroups: pd.DataFrame

    @property
    def settings(self) -> pd.DataFrame:
        return label_grid(**self.values)

    @property
    def keys(self) -> pd.DataFrame:
        return crossed(self.subgroups, self.settings)


def request_of(model: ModelFrame, sample: Sample, variable: str, at: At, by: Any) -> Request:
    """Refuse all that can be known without the fit."""
    variable = _column(model, sample, variable, model.spec.formula.covariates)
    others = dict(at) if isinstance(at, Mapping) else {variable: at}
    inputs = [*model.spec.formula.covariates, *(v for o in model.spec.offsets for v in o.variables)]
    asked = {_column(model, sample, name, inputs): own for name, own in others.items()}
    asked[variable] = asked.pop(variable, None)
    taken = _taken_keys(model, sample)
    if clash := [name for name in asked if name in taken]:
        raise SvygapError(
            f"The result has its own column {listing(clash)}, so a margin cannot use that name. "
            "Copy the column to another with design.assign(), and model that."
        )
    values = {name: _values(model, sample.data[name], own) for name, own in asked.items()}
    names = by_columns(by, taken)
    if both := [name for name in names if name in values]:
        raise SvygapError(
            f"{listing(both)} is set to each value for everybody, so it cannot also define the "
            "subgroups. Take it out of by=."
        )
    is_curve = not _is_factor(model, sample.data[variable]) and len(values[variable]) > 2
    request = Request(variable, values, is_curve, *_subgroups(sample, names))
    _require_trials(model, request)
    count = math.prod(map(len, values.values()))
    limits.MARGINS.require(
        "The result", subgroups=len(request.subgroups), values=count, categories=len(model.y)
    )
    limits.ROW_VALUES.require("The result", rows=len(sample.data), values=count)
    _warn_of_relatives(sample, values, inputs)
    _warn_of_strangers(sample, variable, names, inputs)
    return request


def _taken_keys(model: ModelFrame, sample: Sample) -> set[str]:
    asked = sample.design.specification.options if sample.design.specification else {}
    return {
        *RESERVED_COLUMNS,
        *as_list(asked.get("by")),
        *["model"] * isinstance(asked.get("formula"), Mapping),
        *["category"] * (model.categories is not None),
    }


def _column(model: ModelFrame, sample: Sample, name: object, known: Collection[str]) -> str:
    """The column itself, or that of a factor such as `C(code)`."""
    if not isinstance(name, str):
        raise SvygapError(f"A margin is for one variable, given by its name; got {name!r:.80}.")
    if name in known:
        return name
    formula = model.spec.formula
    for regressor in (r for r in formula.regressors if r.text.split() == name.split()):
        if regressor.declared and regressor.declared.column:
            return regressor.declared.column
        raise SvygapError(
            f"{quoted(name)} is a term and not a variable. Ask for {listing(regressor.variables)}, "
            "or make the term a column with design.assign() and model that."
        )
    if not known:
        remedy = "It has no covariate; add one to the formula."
    elif name in sample.design.data.columns:
        remedy = f"Choose from {listing(dict.fromkeys(known))}, or add it to the formula."
    else:
        remedy = suggestion(name, known)
    raise SvygapError(
        f"{quoted(name)} is not a covariate of the model {formula.text!r}, so it has no margin. "
        f"{remedy}"
    )


def _is_factor(model: ModelFrame, values: pd.Series) -> bool:
    declared = {r.declared.column for r in model.spec.formula.regressors if r.declared}
    return columns.kind(values) != "number" or values.name in declared


def _values(model: ModelFrame, values: pd.Series, at: Any) -> list[Label]:
    name, found, is_factor = (
        quoted(values.name),
        columns.levels(values)[1],
        _is_factor(model, values),
    )
    if at is None:
        return found if is_factor or len(found) <= _MOST_LEVELS else _grid(values.dropna())
    asked = as_list(at)
    if not asked or not all(map(is_label, asked)) or len(set(asked)) < len(asked):
        raise SvygapError(f"at= takes one value of {name}, or a list of different ones.")
    for value in asked:
        if is_factor and value not in found:
            raise SvygapError(
                f"No row of the model has {name} equal to {quoted(value)}, so there is no margin "
                f"there. {suggestion(value, found)}"
            )
        if not is_factor and not isinstance(value, Real):
            raise SvygapError(
                f"{name} holds numbers, and {quoted(value)} is none. Give at= numbers."
            )
        if not is_factor and not found[0] <= value <= found[-1]:
            raise SvygapError(
                f"{name} runs {extent(found[0], found[-1])} in the rows of the model, so a margin "
                f"at {quoted(value)} is beyond its range. Give at= numbers within it."
            )
    return [found[found.index(value)] for value in asked] if is_factor else asked


def _grid(values: pd.Series) -> list[Label]:
    """Round numbers from the 1st to the 99th percentile, beyond which a curve rests on little."""
    numbers = values.to_numpy(float)
    numbers = numbers[np.isfinite(numbers)]
    low, high = np.quantile(numbers, [0.01, 0.99])
    low, high = (low, high) if low < high else (numbers.min(), numbers.max())
    is_whole = bool((numbers % 1 == 0).all())
    least = max((high - low) / _MOST_STEPS, float(is_whole))
    power = int(np.floor(np.log10(least)))
    step = next(size * 10.0**power for size in (1, 2, 5, 10) if size * 10.0**power >= least)
    points = (np.arange(np.floor(low / step), np.ceil(high / step) + 1) * step).round(1 - power)
    points = points[(low <= points) & (points <= high)] if high - low >= 2 * step else points
    return list((points.astype(int) if is_whole else points + 0.0).tolist())


def _subgroups(sample: Sample, names: list[str]) -> tuple[Integers, pd.DataFrame]:
    data, rows = sample.design.data, sample.table_rows
    keys = pd.DataFrame(
        {name: columns.plain(columns.column(data, name).iloc[rows]).array for name in names},
        index=range(len(rows)),
    )
    for name in names:
        categories_of(keys[name])
    known = keys.notna().all(axis=1).to_numpy()
    if not known.any():
        raise SvygapError(f"No row of the model has a value of {listing(names)}. Change by=.")
    if not known.all():
        sample.notes.add(
            "unknown_group",
            f"In the model but in no subgroup: {counted((~known).sum(), 'row')} without a value of "
            f"{' or '.join(map(quoted, names))}.",
        )
    domain = np.full(len(rows), -1)
    domain[known], labels = columns.combined_levels(keys[known], names)
    return domain, labels


def _require_trials(model: ModelFrame, request: Request) -> None:
    if model.trials is None:
        return
    trials = np.bincount(request.domain + 1, model.trials[model.rows])[1:]
    for empty in request.subgroups[trials == 0].to_dict("records"):
        place = ", ".join(f"{name} {quoted(label)}" for name, label in empty.items())
        raise SvygapError(
            f"No row with {place} has a trial, so that subgroup has no margin. Merge it with "
            "another, or leave it out with subset()."
        )


def _are_tied(sample: Sample, first: str, second: str) -> bool:
    """Whether `assign` made one of the columns from the other, or both from a third."""

    def sources(name: str) -> set[str]:
        return {name, *(v for each in sample.design.recipes.get(name, ()) for v in each.variables)}

    return not sources(first).isdisjoint(sources(second))


def _warn_of_strangers(sample: Sample, variable: str, by: list[str], inputs: list[str]) -> None:
    for name in by:
        if not any(name == other or _are_tied(sample, name, other) for other in inputs):
            sample.notes.warn(
                "by_outside_model",
                f"{quoted(name)} is not in the model, so its subgroups' margins differ only by "
                "their other covariates, and are not their own prevalences or means. For those, "
                f"add {spelled(name)} * {spelled(variable)} to the formula.",
            )


def _warn_of_relatives(sample: Sample, changed: Collection[str], inputs: Sequence[str]) -> None:
    """A column that `assign` made does not follow the columns that it was made from."""
    for name in changed:
        tied = [n for n in inputs if n not in changed and (_are_tied(sample, name, n))]
        if tied:
            sample.notes.warn(
                "tied_covariates",
                f"{quoted(name)} and {listing(dict.fromkeys(tied))} are tied, since one was "
                "computed from the other or both from the same column, but the margins change "
                f"only {quoted(name)}. Write the expression in the formula, as in I(age**2), so "
                "that it changes too.",
            )
