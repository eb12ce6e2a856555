"""The models of a causal decomposition, read, checked against each other and put in order."""

import graphlib
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any, Literal, get_args

import pandas as pd

from svygap.errors import SvygapError, listing, quoted, require_choice
from svygap.estimate.regression.fitting import ModelSpec
from svygap.formula.expression import Expression
from svygap.formula.model import Formula
from svygap.formula.notation import spelled
from svygap.results.sentences import series
from svygap.results.wording import Wording

RESAMPLE = "resample"
_LAG = re.compile(r"(?<![\w.`])lag\s*\(\s*(?:`([^`]+)`|([\w.]+))\s*\)")
_ANY_LAG = re.compile(r"(?<![\w`])lag\s*\(")

Residuals = Literal["normal", "resample"]
Role = Literal["mediator", "confounder", "outcome"]


@dataclass(frozen=True)
class Model:
    """How a mediator or a confounder of `decompose_causal` depends on what comes before it.

    Parameters
    ----------
    formula
        A column and its covariates. With waves, ``lag(x)`` is `x` in the wave before.
    family
        "gaussian", "binomial", "poisson", "gamma", "multinomial" or "ordinal". "resample" fits
        no model: values come from people who match on every column of the right-hand side.
    link
        As in `glm`.
    residuals
        For a gaussian model, "normal" (the default) or "resample", which draws from the fitted
        residuals and so keeps their skewness.

    Examples
    --------
    >>> import svygap as sg
    >>> sg.Model("quit_smoking ~ sex * age", "binomial").family
    'binomial'
    """

    formula: str
    family: object = "gaussian"
    _: KW_ONLY
    link: object = None
    residuals: Residuals | None = None

    def __post_init__(self) -> None:
        if self.residuals is not None:
            require_choice("residuals", self.residuals, get_args(Residuals))


@dataclass(frozen=True, eq=False)
class Equation:
    """One modelled variable. In `formula`, each lag is a column of its own, called "lag(x)"."""

    name: str
    role: Role
    formula: Formula
    spec: ModelSpec | None
    """None for a variable that is resampled within strata."""
    resamples_residuals: bool = False
    lags: Mapping[str, str] = field(default_factory=dict)
    """For each lag, the variable that it follows."""

    @property
    def family(self) -> str:
        if self.spec is None:
            return RESAMPLE
        return self.spec.family if isinstance(self.spec.family, str) else self.spec.family.name

    @property
    def parents(self) -> list[str]:
        """The variables that it depends on, in this wave or the one before."""
        return self.sources(self.formula.covariates)

    @property
    def variables(self) -> list[str]:
        return self.sources((self.spec or self.formula).variables)

    @property
    def description(self) -> str:
        text = self.spec.description if self.spec else f"{self.formula.text} (resampled)"
        if self.resamples_residuals:
            text += " with resampled residuals"
        return re.sub(r"`(lag\([^`]*\))`", r"\1", text)

    def in_words(self, wording: Wording) -> str:
        named = self.lags.items()
        earlier = {lag: f"{wording.variable(name)} in the wave before" for lag, name in named}
        wording = replace(wording, variables={**wording.variables, **earlier})
        if self.spec is None:
            strata = series(map(wording.variable, self.formula.covariates)) or "the sample"
            return f"resampling of {wording.variable(self.name)} within {strata}"
        return self.spec.in_words(wording) + ", with resampled residuals" * self.resamples_residuals

    def sources(self, names: Iterable[str]) -> list[str]:
        return [self.lags.get(name, name) for name in names]

    @property
    def needs(self) -> list[Expression]:
        """What must have a value in each row. What a lag follows must have one in every wave."""
        needs = (self.spec or self.formula).needs
        lagged = [need for need in needs if self.lags.keys() & need.variables]
        followed = self.sources(name for need in lagged for name in need.variables)
        return [*(n for n in needs if n not in lagged), *map(Expression.of_column, followed)]

    def at_first_wave(self, group: str, constant: Collection[str]) -> "Equation":
        """The equation with the group, and with lags and `constant` columns struck from terms."""
        absent = {*self.lags, *constant}
        terms = [
            ":".join(
                regressor.as_typed for regressor in term if not set(regressor.variables) & absent
            )
            for term in self.formula.terms.values()
        ]
        right = " + ".join(dict.fromkeys(filter(None, [spelled(group), *terms])))
        formula = Formula(f"{self.formula.outcome.text} ~ {right}", [*self.variables, group])
        spec = replace(self.spec, formula=formula) if self.spec else None
        return replace(self, formula=formula, spec=spec, lags={})


Models = Model | str | Mapping[str, Any] | Sequence[Model | str | Mapping[str, Any]] | None


def read_models(given: Models, option: str) -> list[Model]:
    """One model or several, each a `Model`, a formula or a mapping of `Model`'s arguments."""
    if given is None:
        return []
    models = []
    for item in given if isinstance(given, Sequence) and not isinstance(given, str) else [given]:
        names = {argument.name for argument in fields(Model)}
        if isinstance(item, Mapping) and "formula" in item and set(item) <= names:
            item = Model(**item)
        if isinstance(item, str) and "~" not in item:
            raise SvygapError(
                f"{option} takes models, such as Model('{item} ~ sex + age'), not column names. "
                "A confounder that stays as it is needs no model: make it a term of the formulas."
            )
        if not isinstance(item, Model | str):
            raise SvygapError(
                f"{option} takes a Model or a list of them, such as "
                f"Model('smoker ~ sex + age', 'binomial'); got {item!r}."
            )
        models.append(Model(item) if isinstance(item, str) else item)
    return models


def read_equation(model: Model, role: Role, names: pd.Index, offset: str | None = None) -> Equation:
    """`names` are the data's columns."""
    text, lags = with_lags_as_columns(model.formula)
    known = [*names, *lags]
    if isinstance(model.family, str) and model.family.lower() == RESAMPLE and role != "outcome":
        if model.link is not None:
            raise SvygapError(f"{model.formula!r} is resampled and has no link; leave out link=.")
        formula, spec = Formula(text, known), None
    else:
        spec = ModelSpec.parse(text, known, model.family, model.link, offset)
        formula = spec.formula
    name = formula.outcome.column
    if set(formula.outcome.variables) & set(lags) or (name is None and role != "outcome"):
        raise SvygapError(
            f"The left side of {model.formula!r} must be a column, which later models then name. "
            "Make it one with design.assign()."
        )
    equation = Equation(
        name or formula.outcome.text, role, formula, spec, model.residuals == RESAMPLE, lags
    )
    if model.residuals is not None and equation.family != "gaussian":
        raise SvygapError(f"residuals= is for gaussian models, which {model.formula!r} is not.")
    return equation


def with_lags_as_columns(text: str) -> tuple[str, dict[str, str]]:
    if not isinstance(text, str):
        return text, {}
    lags = {f"lag({quoted or bare})": quoted or bare for quoted, bare in _LAG.findall(text)}
    rewritten = _LAG.sub(lambda match: f"`lag({match[1] or match[2]})`", text)
    if _ANY_LAG.search(rewritten):
        raise SvygapError(
            f"In {text!r}, lag() takes one column and looks back one wave. Put any function "
            "outside it, as in log(lag(x))."
        )
    return rewritten, lags


def in_causal_order(equations: Sequence[Equation], group: str, has_waves: bool) -> list[Equation]:
    """The equations, each after those whose values in the same wave it needs.

    The outcome's is the last of those given.
    """
    by_name = {equation.name: equation for equation in equations}
    names = [group, *(equation.name for equation in equations)]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise SvygapError(
            f"{listing(repeated)} has two roles. The group, the outcome, each mediator and each "
            "confounder must be different columns."
        )
    outcome = equations[-1]
    _check_outcome(outcome, equations)
    needs = {e.name: [v for v in e.formula.covariates if v in by_name] for e in equations}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as cycle:
        raise SvygapError(
            f"The models depend on each other in a cycle: {' → '.join(cycle.args[1])}. A model "
            "may use only what comes before it; with waves, use lag() for the wave before."
        ) from None
    for equation in equations:
        if equation.lags and not has_waves:
            raise SvygapError(
                f"{equation.description} uses lag(), which needs waves: give subject= and time=."
            )
        if (
            equation.role == "mediator"
            and equation.spec
            and group not in equation.formula.covariates
        ):
            raise SvygapError(
                f"The mediator model {equation.description} lacks the group variable "
                f"{quoted(group)}, so nothing would be equalised. Add it to the formula."
            )
        if outcome.name not in downstream([equation.name], equations):
            raise SvygapError(
                f"No model on the way to the outcome uses the {equation.role} "
                f"{quoted(equation.name)}, so it cannot change the gap. Add it to the outcome's "
                "formula or to a later model, or leave it out."
            )
    return [by_name[name] for name in order]


def _check_outcome(outcome: Equation, equations: Sequence[Equation]) -> None:
    if outcome.family in ("multinomial", "ordinal"):
        raise SvygapError(
            f"The outcome needs a mean, which the {outcome.family} family does not have. Decompose "
            "one category at a time with family='binomial', as in \"grade == 'high' ~ ...\"."
        )
    modelled = {equation.name for equation in equations}
    ingredients = set(outcome.formula.outcome.variables) - {outcome.name}
    used = {name for equation in equations for name in equation.lags.values()}
    if shared := ingredients & (modelled | used):
        raise SvygapError(
            f"The outcome {outcome.name} is computed from {listing(shared)}, which is modelled or "
            "lagged too. Make the outcome a column with design.assign(), and use that name."
        )
    offset = outcome.spec.offset if outcome.spec else None
    if offset and (shared := set(offset.variables) & modelled):
        raise SvygapError(f"The offset cannot use {listing(shared)}, which is itself modelled.")


def downstream(names: Iterable[str], equations: Sequence[Equation]) -> set[str]:
    """The named variables and all that depend on them, however indirectly."""
    reached = set(names)
    while more := {e.name for e in equations if reached & set(e.parents)} - reached:
        reached |= more
    return reached
