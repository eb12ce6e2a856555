"""An analysis's options as the arguments of its function, within the limits on their size."""

import inspect
import math
from typing import Any

import pandas as pd

from svygap import columns
from svygap.cli.labels import labels_of, matched, with_matched_keys
from svygap.cli.safety import checked_width
from svygap.cli.specification import Analysis, formulas
from svygap.decompose.causal.equations import with_lags_as_columns
from svygap.errors import SvygapError, quoted
from svygap.estimate.descriptive.standard import Standard
from svygap.formula.model import Formula
from svygap.formula.regressor import Regressor
from svygap.inference.estimate import as_list
from svygap.registry import limits
from svygap.registry.kinds import KINDS, function_of
from svygap.registry.options import Option


def resolved(analysis: Analysis, data: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
    """The function's arguments and the extras, for the rows of `data`. Nothing is fitted."""
    kind, values = KINDS[analysis.kind], analysis.arguments | analysis.extras
    given = [option for option in kind.options if option.name in values]
    _check_sizes(values, data)
    for text, has_matrix in formulas(kind, values):
        text, lags = with_lags_as_columns(text) if kind.has_lags else (text, {})
        rows = data.assign(**{lag: columns.column(data, name) for lag, name in lags.items()})
        _check_terms(Formula(text, rows.columns), rows, has_matrix)
    final = {option.name: _resolved(option, values, data) for option in given}
    arguments = {name: final[name] for name in analysis.arguments}
    if "seed" in inspect.signature(function_of(analysis.kind)).parameters:
        arguments["seed"] = analysis.seed
    return arguments, {name: final[name] for name in analysis.extras}


def _resolved(option: Option, values: dict[str, Any], data: pd.DataFrame) -> Any:
    value = values[option.name]
    if option.name == "standardize":
        return _standard(value, data)
    if option.name.endswith("bandwidth") and isinstance(value, dict):
        return with_matched_keys(value, labels_of(data, values["group"]))
    if option.shape.role != "label":
        return value
    group = values.get("group", values.get("area"))
    if group is None:
        raise SvygapError(f"{option.name} names groups, so it needs group.")
    chosen = [matched(label, labels_of(data, group)) for label in as_list(value)]
    return chosen if isinstance(value, list) else chosen[0]


def _standard(given: dict[str, Any], data: pd.DataFrame) -> Standard:
    variable = given["variable"]
    labels = labels_of(data, variable)
    if "shares" in given:
        return Standard(variable, with_matched_keys(given["shares"], labels))
    return Standard.us2000(**given)


def _check_sizes(values: dict[str, Any], data: pd.DataFrame) -> None:
    if "group" in values and "compare" not in values:
        levels = len(labels_of(data, values["group"]))
        _require(levels, limits.GROUPS, f"The group column {quoted(values['group'])}", "levels")
    if "by" in values:
        keys = pd.DataFrame({name: columns.column(data, name) for name in values["by"]})
        domains = len(keys.dropna().drop_duplicates())
        _require(domains, limits.DOMAINS, "by", "combinations of levels")


def _require(size: int, most: int, what: str, unit: str) -> None:
    if size > most:
        raise SvygapError(
            f"{what} has {size:,} {unit}, and the limit is {most:,}. Merge levels with recode() "
            "or cut(), and check that no quantity or identifier is taken for a category."
        )


def _check_terms(formula: Formula, data: pd.DataFrame, has_matrix: bool) -> None:
    """Count a model's columns without making them."""
    widths = {regressor.text: checked_width(regressor) for regressor in formula.regressors}
    for name in formula.covariates:
        columns.column(data, name)
    if has_matrix:
        widths = {r.text: _factor_width(r, data) or widths[r.text] for r in formula.regressors}
        total = sum(math.prod(widths[r.text] for r in term) for term in formula.terms.values())
        _require(total, limits.MODEL_COLUMNS, f"The model {formula.text!r}", "columns")


def _factor_width(regressor: Regressor, data: pd.DataFrame) -> int | None:
    """The columns that the levels make, if the regressor is a factor."""
    part = regressor.declared or regressor
    if any((f := part.function_at(node)) and f.in_formulas_only for node in part.nodes()):
        return None
    values = part.evaluate(data)
    if regressor.declared is None and columns.kind(values) != "label":
        return None
    levels = len(columns.levels(values)[1])
    _require(levels, limits.FACTOR_LEVELS, f"The factor {part.text}", "levels")
    return max(levels - 1, 1)
