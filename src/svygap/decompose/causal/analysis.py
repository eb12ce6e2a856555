"""`decompose_causal`: how much of a gap would go if the groups had the same mediators."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import cast, get_args

import numpy as np
import pandas as pd

from svygap import columns
from svygap.analysis import Plan, analysis
from svygap.decompose.causal.assembly import Contrast, Recipe, causal_result, require_few_draws
from svygap.decompose.causal.confounding import check_confounders, check_dropout
from svygap.decompose.causal.course import PseudoPopulation, groups_of
from svygap.decompose.causal.diagnostics import check_levels, check_models
from svygap.decompose.causal.equations import (
    Equation,
    Model,
    Models,
    Residuals,
    in_causal_order,
    read_equation,
    read_models,
)
from svygap.decompose.causal.measure import Measure, SummaryName, read_exposure
from svygap.decompose.causal.panel import sorted_panel
from svygap.decompose.causal.result import (
    CausalDecomposition,
)
from svygap.decompose.causal.statistic import GFormula, MonteCarlo, exact_statistic
from svygap.decompose.causal.summaries import Summary, SummaryFunction
from svygap.decompose.causal.system import System, fit_system, read_system
from svygap.decompose.causal.visits import check_late_starts, with_every_wave
from svygap.decompose.causal.years import is_person_years
from svygap.decompose.sparse import warn_of_rare_outcome, warn_of_unequal_weights
from svygap.design.internal import InternalDesign
from svygap.design.public import Design, as_design
from svygap.design.replicates.schemes import settled_seed
from svygap.design.sample import Sample
from svygap.design.selection import select_groups
from svygap.design.sizes import require_few_groups
from svygap.errors import SvygapError, quoted, require_choice, require_count
from svygap.estimate.descriptive.standard import Standard
from svygap.estimate.domains import by_columns
from svygap.estimate.repeated import By, Formulas, repeated
from svygap.formula.expression import Expression
from svygap.inference.parallel import single_threaded_blas
from svygap.labels import Label
from svygap.registry import limits

_DRAWS = 50


class _Default(str):
    """A default that can be told from the same word given by the user."""


_DIFFERENCE = cast(Contrast, _Default("difference"))


@analysis
def decompose_causal(
    formula: Formulas,
    design: Design | pd.DataFrame,
    *,
    group: str,
    reference: Label,
    compare: Label | Iterable[Label] = None,
    mediators: Models,
    family: object = "gaussian",
    link: object = None,
    offset: str | None = None,
    residuals: Residuals | None = None,
    summary: SummaryName | SummaryFunction = "mean",
    contrast: Contrast = _DIFFERENCE,
    confounders: Models = (),
    subject: str | None = None,
    time: str | None = None,
    standardize: Standard | None = None,
    quantiles: float | Iterable[float] | None = None,
    age: str | None = None,
    breaks: Sequence[float] | None = None,
    exposure: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    recipe: Recipe = "corrected",
    by: By = None,
) -> Plan[CausalDecomposition]:
    """Find how much of a gap would go if a group had the reference group's mediators.

    All models are fitted to all groups together. In the *natural* course each group's mediators
    follow their own model, and in the *counterfactual* the reference group's.

    Parameters
    ----------
    formula
        The outcome's model, with the group, the mediators and their confounders.
        A mapping from names to formulas fits each to the same rows, under the key `model`.
    design
        A design, or a table of independent rows.
    group, reference, compare
        The column of groups, the reference's label, and the labels to report (by default all).
    mediators
        A `Model` or a list of them, for the variables to equalise. Each formula holds the group.
    family, link, offset, residuals
        Those of the outcome's model, as in `glm` and `Model`.
    summary
        "mean", "quantile", "risk_ratio" (age-adjusted by Poisson regression), "life_expectancy",
        or a function of one group's rows and weights that returns a number.
    contrast
        "difference", "ratio" or "odds_ratio". That of "risk_ratio" is the ratio.
    confounders
        Models of variables that respond to a mediator or change over time but are not equalised.
        Any other confounder is simply a term in the formulas.
    subject
        The column that says whose row it is. Without `time` the rows are person-years, and
        mediators are fitted and drawn once for each subject.
    time
        The column of waves, through which all modelled variables are stepped. Formulas may then
        use ``lag(x)``. Subjects may miss visits or drop out.
    standardize
        A `Standard`, for a standardised mean.
    quantiles
        The levels for "quantile"; by default the median.
    age, breaks
        For "risk_ratio" and "life_expectancy": the column of ages, and the first age of each band.
        By default bands span five years, and the open one starts at 85 at the latest.
    exposure
        The column of each row's years at risk, if that is not 1. Under a log or cloglog link its
        logarithm is the default offset. For a 0/1 event in a Poisson model it is by default
        exp(offset), so that the result is a rate.
    draws
        Simulate with this many draws. By default the result is summed exactly if it can be, and
        otherwise has 50 draws.
    seed
        For the draws. Without one, a simulated result states the seed that it drew.
    recipe
        "published" takes two shortcuts of Sudharsanan and Bijlsma's, to replicate an analysis that
        did: all groups share each model's residual spread, and the mediators do not change who
        survives to later person-years. Both bias the result.
    by
        A column or a list of them. Each subgroup is decomposed on its own; `contrast`,
        `test_equal` and `trend` allow for the covariance between them.

    Examples
    --------
    >>> import svygap as sg
    >>> gap = sg.decompose_causal(
    ...     "died ~ sex + cigarettes_per_day + age", sg.datasets.load("nhefs"),
    ...     group="sex", reference="female", family="binomial",
    ...     mediators=sg.Model("cigarettes_per_day ~ sex + age"))
    >>> gap.tidy().term.tolist()[:3]
    ['reference', 'natural', 'counterfactual']
    """
    survey = as_design(design)
    columns.column(survey.data, group, "group column")
    if compare is not None:  # The models are fitted to all groups, whichever are reported.
        require_few_groups(survey, group)
    measure = Measure(summary, quantiles, standardize, age, breaks, exposure)
    if isinstance(contrast, _Default):
        contrast = "ratio" if summary == "risk_ratio" else "difference"
    _check_options(measure, contrast, subject, time, draws, seed)
    require_choice("recipe", recipe, get_args(Recipe))
    if subject is not None:
        survey = survey.clustered_by(subject)
        _require_whole_subjects(survey.data, subject, by_columns(by))
    # Subgroups and models share it, and so the bootstrap of a simulated result.
    shared_seed = settled_seed(seed)

    def equations_of(formula: str) -> list[Equation]:
        outcome = Model(formula, family, link=link, residuals=residuals)
        return _read_equations(outcome, offset, exposure, mediators, confounders, survey.data)

    def needs_of(formula: str, _: pd.Index) -> list[Expression | str]:
        return [need for equation in equations_of(formula) for need in equation.needs]

    def plan(formula: str, design: InternalDesign) -> Plan[CausalDecomposition]:
        equations = in_causal_order(equations_of(formula), group, time is not None)
        needs: list[Expression | str] = [need for each in equations for need in each.needs]
        needs += [*measure.variables, *(name for name in (subject, time) if name is not None)]
        sample = select_groups(design, needs, group, reference, None)
        if exposure is not None:
            read_exposure(sample.data, exposure)
        if subject is None and is_person_years(design.data):
            sample.notes.warn(
                "person_years",
                "The rows look like person-years, but each was taken for a different "
                "person. Say whose they are with subject=.",
            )
        observed = next(e for e in equations if e.role == "outcome").formula.outcome
        warn_of_rare_outcome(sample, observed.evaluate(sample.data))
        panel = sorted_panel(sample, group, subject, time)
        if time is not None:
            limits.VISITS.require(
                "The panel", subjects=len(panel.starts) - 1, waves=len(panel.waves)
            )
        check_late_starts(panel, [name for each in equations for name in each.variables])
        panel = with_every_wave(panel, _covariates(equations, measure, {group, subject}))
        if draws is not None:
            require_few_draws(panel.sample, draws)
        unfitted = read_system(equations, panel, group, measure.draws_outcome)
        if recipe != "published":
            unfitted = replace(unfitted, survivors=measure.survivors(unfitted))
        populations = _populations(panel.sample, group, compare, time is not None)
        with np.errstate(all="ignore"):
            chosen = measure.build(unfitted, groups_of(populations))
        return Plan(
            partial(
                _fit, unfitted, measure, chosen, populations, contrast, recipe, draws, shared_seed
            )
        )

    roles = {"group": group, "time": time, "subject": subject}
    return repeated(
        plan, formula, survey, by, keys=["time", "quantile"], roles=roles, needs=needs_of
    )


def _fit(
    unfitted: System,
    measure: Measure,
    summary: Summary,
    populations: list[PseudoPopulation],
    contrast: Contrast,
    recipe: Recipe,
    draws: int | None,
    seed: int,
) -> CausalDecomposition:
    source, labels = unfitted.panel.source, [member.label for member in groups_of(populations)]
    shown = replace(source, groups=tuple(g for g in source.groups if g.label in labels))
    with single_threaded_blas():
        system = fit_system(unfitted, pools_spread=recipe == "published")
        check_models(system, measure.draws_outcome)
        check_confounders(system)
        check_dropout(system)
        warn_of_unequal_weights(shown, system.panel.subject)
        check_levels(system, shown)
        with np.errstate(all="ignore"):
            statistic: GFormula | None = (
                exact_statistic(system, summary, populations) if draws is None else None
            )
            if statistic is None:
                statistic = MonteCarlo(system, summary, populations, draws or _DRAWS, seed)
        return causal_result(statistic, contrast, recipe)


def _check_options(
    measure: Measure,
    contrast: Contrast,
    subject: str | None,
    time: str | None,
    draws: int | None,
    seed: int | None,
) -> None:
    require_choice("contrast", contrast, get_args(Contrast))
    if measure.summary == "risk_ratio" and contrast != "ratio":
        raise SvygapError(
            "summary='risk_ratio' compares the groups by a ratio: leave out contrast=. For a "
            "difference in age-adjusted rates, use summary='mean' with standardize=."
        )
    if time is not None and subject is None:
        raise SvygapError("time= needs subject=, the column that says whose wave a row is.")
    if draws is not None:
        require_count("draws", draws, least=2)
    if seed is not None:
        require_count("seed", seed, least=0)


def _require_whole_subjects(data: pd.DataFrame, subject: str, by: list[str]) -> None:
    for name in by:
        subgroup = columns.levels(columns.column(data, name))[0]
        if (pd.Series(subgroup).groupby(columns.levels(data[subject])[0]).nunique() > 1).any():
            raise SvygapError(
                f"{quoted(name)} changes within subjects, so by= would cut their histories apart. "
                "Use its value at the start."
            )


def _read_equations(
    outcome: Model,
    offset: str | None,
    exposure: str | None,
    mediators: Models,
    confounders: Models,
    data: pd.DataFrame,
) -> list[Equation]:
    names = data.columns
    last = read_equation(outcome, "outcome", names, offset)
    if exposure and offset is None and last.spec and last.spec.link_name in ("log", "cloglog"):
        column = exposure if str(exposure).isidentifier() else f"`{exposure}`"
        last = read_equation(outcome, "outcome", names, f"log({column})")
    equalised = [read_equation(m, "mediator", names) for m in read_models(mediators, "mediators")]
    if not equalised:
        raise SvygapError("mediators is empty. Give a Model for each variable to equalise.")
    others = [
        read_equation(m, "confounder", names) for m in read_models(confounders, "confounders")
    ]
    equations = [*others, *equalised, last]
    for name in (name for equation in equations for name in equation.variables):
        columns.column(data, name)  # A misspelt name would otherwise look like an unused mediator.
    return equations


def _covariates(equations: list[Equation], measure: Measure, keys: set[str | None]) -> list[str]:
    """The columns that the models and the summary read, but that no model gives."""
    offsets = (offset for each in equations if each.spec for offset in each.spec.offsets)
    read = [name for each in equations for name in each.parents]
    read += [*(name for offset in offsets for name in offset.variables), *measure.variables]
    given = keys | {equation.name for equation in equations}
    return [name for name in dict.fromkeys(read) if name not in given]


def _populations(
    sample: Sample, group: str, compare: Label | Iterable[Label], has_waves: bool
) -> list[PseudoPopulation]:
    """The reference, and each group to report under its natural course and equalised."""
    labels = [member.label for member in sample.groups]
    chosen = labels[1:]
    if compare is not None:
        asked = select_groups(sample.design, [], group, labels[0], compare)
        chosen = [member.label for member in asked.comparisons]
    positions = [labels.index(label) for label in chosen]
    populations = [PseudoPopulation(sample.reference, 0)]
    for position in positions:
        own = partial(PseudoPopulation, sample.groups[position], position)
        populations += [own(), own(equalised=True, redrawn=has_waves)]
        if has_waves:
            populations.append(own(redrawn=True))
    return populations
