"""An analysis's options as the arguments of its function."""

import inspect
from typing import Any

import pandas as pd

from svygap.cli.labels import labels_of, matched, with_matched_keys
from svygap.cli.specification import Analysis
from svygap.cli.steps import margins_arguments
from svygap.errors import SvygapError
from svygap.estimate.descriptive.standard import Standard
from svygap.inference.estimate import as_list
from svygap.registry.kinds import KINDS, function_of
from svygap.registry.options import Option


def resolved(analysis: Analysis, data: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
    """The function's arguments and the extras, for the rows of `data`. Nothing is fitted."""
    kind, values = KINDS[analysis.kind], analysis.arguments | analysis.extras
    given = [option for option in kind.options if option.name in values]
    final = {option.name: _resolved(option, values, data) for option in given}
    arguments = {name: final[name] for name in analysis.arguments}
    if "seed" in inspect.signature(function_of(analysis.kind)).parameters:
        arguments["seed"] = analysis.seed
    return arguments, {name: final[name] for name in analysis.extras}


def _resolved(option: Option, values: dict[str, Any], data: pd.DataFrame) -> Any:
    value = values[option.name]
    if option.name == "standardize":
        return _standard(value, data)
    if option.name == "margins":
        return margins_arguments(value, data)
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
