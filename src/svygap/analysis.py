"""An analysis is parsed against the data and then fitted, so that it can be checked alone."""

import contextlib
import dataclasses
import functools
import inspect
import typing
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, ParamSpec, TypeVar

from svygap.design.public import as_design
from svygap.design.sizes import require_few_groups
from svygap.errors import SvygapError
from svygap.inference.estimate import as_list
from svygap.registry import limits
from svygap.registry.kinds import KINDS
from svygap.registry.options import require_within_limit
from svygap.results.about import Specification
from svygap.results.account import amended
from svygap.results.result import Result
from svygap.solvers.regression.families import resolve_family

Arguments = ParamSpec("Arguments")
Fitted = TypeVar("Fitted", bound=Result, covariant=True)


@dataclass(frozen=True)
class Plan(Generic[Fitted]):
    """An analysis in which nothing is wrong that can be known before fitting."""

    fit: Callable[[], Fitted]
    checks: Mapping[str, Callable[..., object]] = field(default_factory=dict)
    """For a method of the result, a function that refuses the arguments that it would."""
    chosen: Mapping[str, list[Any]] = field(default_factory=dict)
    """Arguments that were left to the data, as rising points that subgroups should share."""


def analysis(parse: Callable[Arguments, Plan[Fitted]]) -> Callable[Arguments, Fitted]:
    """Make a function that checks its arguments and plans a fit into one that gives the result.

    Its `design` comes to it with the `Specification` of the call, which each result then holds.
    Without a design, the result is given it after the fit. Arguments are held to the limits that
    the registry gives them.
    """
    signature = inspect.signature(parse)

    def planned(*arguments: Any, **options: Any) -> Plan[Fitted]:
        try:
            given = signature.bind(*arguments, **options)
        except TypeError as error:
            raise TypeError(f"{parse.__name__}() {error}") from None
        given.apply_defaults()
        # A generator could be read only once.
        values: dict[str, Any] = {
            k: as_list(v) if isinstance(v, typing.Iterator) else v
            for k, v in given.arguments.items()
        }
        for option in KINDS[parse.__name__].arguments if parse.__name__ in KINDS else ():
            require_within_limit(values.get(option.name), option.shape, option.name)
        specification = _specification(parse.__name__, values)
        if "design" in values:
            values["design"] = replace(as_design(values["design"]), specification=specification)
        if "compare" in values and values["compare"] is None:
            require_few_groups(values["design"], values["group"])
        given.arguments.update(values)
        plan = parse(*given.args, **given.kwargs)
        if "design" in values:
            return plan
        return replace(plan, fit=lambda: amended(plan.fit(), specification=specification))

    @functools.wraps(parse)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Fitted:
        with limits.computing(parse.__name__):
            return planned(*arguments, **options).fit()

    (fitted,) = typing.get_args(signature.return_annotation)
    vars(run).update(__signature__=signature.replace(return_annotation=fitted), planned=planned)
    return run


def plan_of(function: Callable[..., Result]) -> Callable[..., Plan[Result]]:
    """The half of an analysis that comes before fitting."""
    return typing.cast(Callable[..., Plan[Result]], vars(function)["planned"])


def _specification(name: str, values: Mapping[str, Any]) -> Specification:
    asked = {key: plain(value) for key, value in values.items() if key not in ("design", "table")}
    if "link" in asked:
        with contextlib.suppress(SvygapError):  # Such as "ordinal", which has but one link.
            family = resolve_family(values["family"], values["link"])
            asked |= {"family": family.name, "link": family.link.name}
    return Specification(name, asked)


def plain(value: Any) -> object:
    """An argument as a value that equals that of the same argument in another call."""
    if isinstance(value, str):
        return " ".join(value.split())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, Iterable):
        items = tuple(map(plain, as_list(value)))
        return items[0] if len(items) == 1 else items
    if dataclasses.is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in dataclasses.fields(value)}
    if inspect.isroutine(value) or inspect.isclass(value):
        return value.__qualname__
    if hasattr(value, "link") or hasattr(value, "inverse"):
        # Such as a family or link of statsmodels, which is equal only to itself.
        return type(value).__name__, plain(getattr(value, "link", None))
    return value
