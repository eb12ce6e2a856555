"""An analysis's options as the arguments of its function, checked against the data."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from svygap import columns
from svygap.cli import limits
from svygap.cli.kinds import KINDS, SEEDED
from svygap.cli.labels import labels_of, matched, with_matched_keys
from svygap.cli.options import Option
from svygap.cli.safety import checked_width
from svygap.cli.specification import Analysis
from svygap.decompose.causal.equations import Model, read_equation, read_models
from svygap.design.support import require_group_outside
from svygap.errors import SvygapError, quoted, suggestion
from svygap.estimate.descriptive.standard import Standard
from svygap.estimate.regression.fitting import ModelSpec
from svygap.estimate.survival.follow_up import Surv
from svygap.formula.expression import Expression
from svygap.formula.model import Formula
from svygap.formula.notation import sides
from svygap.formula.regressor import Regressor
from svygap.inference.estimate import as_list

_OF_SURVIVAL = ("decompose_survival", "cox", "kaplan_meier")


def resolved(analysis: Analysis, data: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
    """The function's arguments and the extras, for the rows of `data`. Nothing is fitted."""
    kind, values = KINDS[analysis.kind], analysis.arguments | analysis.extras
    given = [option for option in kind.options if option.name in values]
    for option in given:
        _check_columns(option, values[option.name], data)
    _check_sizes(values, data)
    if "formula" in values:
        _check_models(analysis.kind, values, data)
    final = {option.name: _resolved(option, values, data) for option in given}
    arguments = {name: final[name] for name in analysis.arguments}
    if analysis.kind in SEEDED:
        arguments["seed"] = analysis.seed
    return arguments, {name: final[name] for name in analysis.extras}


def _check_columns(option: Option, value: Any, data: pd.DataFrame) -> None:
    if option.shape.role == "column":
        for name in as_list(value):
            columns.column(data, name)
    elif option.shape.role == "expression":
        Expression(value, data.columns).evaluate(data)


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
    if not (labels := labels_of(data, group)):
        raise SvygapError(f"The group column {quoted(group)} is missing in every row.")
    chosen = [matched(label, labels) for label in as_list(value)]
    for label in chosen:
        if label not in labels:
            raise SvygapError(
                f"No row to be analysed has {quoted(group)} equal to {quoted(label)}. "
                f"{suggestion(label, labels)}"
            )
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
        domains = len(data[list(dict.fromkeys(values["by"]))].dropna().drop_duplicates())
        _require(domains, limits.DOMAINS, "by", "combinations of levels")


def _require(size: int, most: int, what: str, unit: str) -> None:
    if size > most:
        raise SvygapError(
            f"{what} has {size:,} {unit}, and the limit is {most:,}. Merge levels with recode() "
            "or cut(), and check that no quantity or identifier is taken for a category."
        )


def _check_models(kind: str, values: dict[str, Any], data: pd.DataFrame) -> None:
    """Parse each model as its function will, so that what is checked is what will be evaluated."""
    text, names = values["formula"], data.columns
    family, link, offset = (
        values.get("family", "gaussian"),
        values.get("link"),
        values.get("offset"),
    )
    if kind in _OF_SURVIVAL:
        outcome = Expression(sides(text)[0], names)
        Surv.parse(outcome)
        _require_columns(outcome.variables, data)
    if kind == "decompose_causal":
        model = Model(text, family, link=link, residuals=values.get("residuals"))
        equations = [read_equation(model, "outcome", names, offset)]
        for role in ("mediator", "confounder"):
            models = read_models(values.get(f"{role}s", ()), f"{role}s")
            equations += [read_equation(model, role, names) for model in models]
        for equation in equations:
            _require_columns(equation.variables, data)
            lagged = {lag: data[name] for lag, name in equation.lags.items()}
            _check_terms(equation.formula, data.assign(**lagged), equation.spec is not None)
            equation.formula.outcome.evaluate(data)
    elif kind != "kaplan_meier":
        _check_model(kind, ModelSpec.parse(text, names, family, link, offset).formula, values, data)


def _check_model(kind: str, formula: Formula, values: dict[str, Any], data: pd.DataFrame) -> None:
    if kind not in _OF_SURVIVAL:
        formula.outcome.evaluate(data)
    if "group" in values:
        require_group_outside(formula, values["group"])
    _check_terms(formula, data)


def _require_columns(names: Iterable[str], data: pd.DataFrame) -> None:
    for name in names:
        columns.column(data, name)


def _check_terms(formula: Formula, data: pd.DataFrame, is_fitted: bool = True) -> None:
    widths = {regressor.text: checked_width(regressor) for regressor in formula.regressors}
    _require_columns(formula.covariates, data)
    if is_fitted:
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
