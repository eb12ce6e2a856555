"""All the fitted models of a decomposition, as the steps that take a subject through the waves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Booleans, Floats, Numbers
from svygap.decompose.causal.equations import RESAMPLE, Equation
from svygap.decompose.causal.laws import (
    DRAWN_FAMILIES,
    CategoricalLaw,
    GeneralizedLaw,
    Law,
    Submodel,
)
from svygap.decompose.causal.panel import Extract, SortedPanel
from svygap.decompose.causal.predictor import Levels
from svygap.decompose.causal.resampling import Resampling
from svygap.decompose.causal.survivors import Survivors
from svygap.errors import SvygapError, listing, quoted

_MOST_CATEGORIES = 30

LawParameters = Mapping[Law, Floats]
"""A row of parameters for each replicate, or one row that serves for all."""


@dataclass(frozen=True, eq=False)
class Step:
    """One variable in one wave. Subject s is row `stride` · s + `offset` of the law's extract."""

    law: Law
    stride: int = 1
    offset: int = 0

    def rows(self, subjects: slice) -> slice:
        stride = self.stride
        return slice(subjects.start * stride + self.offset, subjects.stop * stride, stride)


@dataclass(frozen=True, eq=False)
class System:
    """The equations and the data that they are for: all that is known before a model is fitted."""

    panel: SortedPanel
    group: str
    equations: Sequence[Equation]
    outcome: Equation
    levels: Levels
    """The modelled variables."""
    observed: Mapping[str, Numbers]
    """Their values in each row of the sample."""
    first_wave: Sequence[Submodel]
    """Empty without waves."""
    submodels: Sequence[Submodel]
    """One for each equation."""
    survivors: Survivors | None = None
    """Who is left at risk, if the outcome ends follow-up."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedSystem(System):
    steps: Sequence[Sequence[Step]]
    """Those of each wave. The first of several waves has only what equalising would change."""

    @property
    def laws(self) -> list[Law]:
        return list(dict.fromkeys(step.law for wave in self.steps for step in wave))

    @property
    def parameters(self) -> dict[Law, Floats]:
        return {law: law.parameters[None] for law in self.laws}

    def refit(self, weights: Floats) -> tuple[LawParameters, Booleans]:
        """The parameters for a block of weights, and which replicates failed.

        Those keep the full-sample parameters, so that later steps meet no missing values.
        """
        fits = {law: law.refit(law.extract.weights(weights)) for law in self.laws}
        failed = np.logical_or.reduce([~np.isfinite(fit).all(axis=1) for fit in fits.values()])
        for law, fit in fits.items():
            fit[failed] = law.parameters
        return fits, failed


def read_system(
    equations: Sequence[Equation], panel: SortedPanel, group: str, draws_outcome: bool
) -> System:
    """The values and model matrices of the equations, which are in causal order."""
    outcome = next(equation for equation in equations if equation.role == "outcome")
    levels, observed = {}, {}
    for equation in equations:
        is_used = any(equation.name in other.parents for other in equations)
        if (is_used or draws_outcome) and equation.family not in DRAWN_FAMILIES:
            raise SvygapError(
                f"{quoted(equation.name)} must be drawn from its model, which is possible for the "
                f"families {listing(DRAWN_FAMILIES)} but not for {equation.family}."
            )
        levels[equation.name], observed[equation.name] = _read_variable(equation, panel)
    first = [] if panel.time is None else _first_wave(equations, panel, group)
    submodels = [Submodel.of(equation, _rows_for(equation, panel)) for equation in equations]
    return System(panel, group, equations, outcome, levels, observed, first, submodels)


def fit_system(system: System, pools_spread: bool) -> FittedSystem:
    """Fit each of the equations to all the groups together."""
    first = [Step(_fit_law(each, system, pools_spread)) for each in system.first_wave]
    laws = [_fit_law(each, system, pools_spread) for each in system.submodels]
    if system.panel.time is None:
        return FittedSystem(**vars(system), steps=[[Step(law) for law in laws]])
    count = len(system.panel.waves)
    later = (
        [Step(law, count - 1, t - 1) if law.equation.lags else Step(law, count, t) for law in laws]
        for t in range(1, count)
    )
    return FittedSystem(**vars(system), steps=[first, *later])


def _rows_for(equation: Equation, panel: SortedPanel) -> Extract:
    if panel.time is not None:
        return panel.later_waves(equation.lags) if equation.lags else panel.every_row()
    if panel.has_person_years and equation.role != "outcome":
        return panel.one_row_each(equation.variables, equation.description)
    return panel.every_row()


def _first_wave(equations: Sequence[Equation], panel: SortedPanel, group: str) -> list[Submodel]:
    """The mediators and what responds to them within the wave; the rest stay as observed.

    They get models of this wave alone, since nothing comes before it.
    """
    extract = panel.first_wave()
    constant = [
        name for name, values in extract.sample.data.items() if values.nunique(dropna=False) == 1
    ]
    found: dict[str, Submodel] = {}
    for equation in equations:
        responds = equation.role == "mediator" or set(found) & set(equation.formula.covariates)
        if responds and equation.name not in constant:
            found[equation.name] = Submodel.of(equation.at_first_wave(group, constant), extract)
    return list(found.values())


def _read_variable(equation: Equation, panel: SortedPanel) -> tuple[list[object] | None, Numbers]:
    """Its categories and their codes, or None and its numbers."""
    values = equation.formula.outcome.evaluate(panel.sample.data)
    what = f"The {equation.role} {quoted(equation.name)}"
    codes, found = columns.levels(values)
    if len(found) == 1:
        raise SvygapError(f"{what} is {quoted(found[0])} in every row, so it cannot be modelled.")
    if equation.family == "binomial" and codes.min() >= 0:
        return sorted(found), columns.indicator(values, what).astype(np.intp)
    is_few = len(found) <= _MOST_CATEGORIES or columns.kind(values) == "label"
    if equation.family in ("multinomial", "ordinal") or (equation.family == RESAMPLE and is_few):
        return found, codes
    if columns.kind(values) == "label":
        raise SvygapError(
            f"{what} holds the categories {listing(found, most=5)}, but the {equation.family} "
            "family takes numbers. Choose a family for categories, or convert it to numbers."
        )
    return None, columns.finite_numbers(values, what)


def _fit_law(submodel: Submodel, system: System, pools_spread: bool) -> Law:
    equation, extract = submodel.equation, submodel.extract
    modelled, group, panel = system.levels, system.group, system.panel
    levels = {**modelled, **{lag: modelled[n] for lag, n in equation.lags.items() if n in modelled}}
    if equation.role == "mediator" or equation.spec is None:
        levels[group] = [member.label for member in panel.sample.groups]
    data = extract.sample.data
    observed = {
        name: _encoded(data[name], known)[None, None]
        for name, known in levels.items()
        if name in data
    }
    if equation.spec is None:
        return Resampling(
            equation, extract, levels, observed, group, [panel.time] if panel.time else []
        )
    if isinstance(equation.spec.family, str):
        return CategoricalLaw(submodel, levels, observed)
    return GeneralizedLaw(submodel, levels, observed, None if pools_spread else group)


def _encoded(values: pd.Series, known: list[object] | None) -> Numbers:
    if known is None:
        return columns.numbers(values, quoted(values.name))
    codes, found = columns.levels(values)
    return np.array([known.index(label) for label in found], dtype=np.intp)[codes]
