"""`decompose_causal`: how much of a gap would go if the groups had the same mediators."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from svygap.decompose.causal import diagnostics
from svygap.decompose.causal.course import Population
from svygap.decompose.causal.equations import (
    Equation,
    Model,
    in_causal_order,
    read_equation,
    read_models,
)
from svygap.decompose.causal.measure import Measure, read_exposure
from svygap.decompose.causal.panel import read_panel
from svygap.decompose.causal.result import (
    CONTRASTS,
    INPUTS,
    MONTE_CARLO,
    CausalDecomposition,
    causal_parts,
)
from svygap.decompose.causal.statistic import GFormula, MonteCarlo, exact_statistic
from svygap.decompose.causal.system import System, fit_system
from svygap.decompose.components import gap_facts, split
from svygap.design.sample import Sample, select_groups
from svygap.design.schemes import settled_seed
from svygap.design.survey import SurveyDesign, as_design
from svygap.errors import SvygapError, listing, require_choice, require_count
from svygap.estimate.standard import Standard
from svygap.inference.estimate import Estimate, label_grid
from svygap.inference.intervals import LogScale, Rule
from svygap.inference.parallel import single_threaded_blas
from svygap.results.document import Facts, label_text

_DRAWS = 50
_REPLICATES = 200


def decompose_causal(
    formula: str,
    design: Any,
    *,
    group: str,
    reference: Any,
    compare: Any = None,
    mediators: Any,
    family: Any = "gaussian",
    link: Any = None,
    offset: str | None = None,
    residuals: str | None = None,
    summary: Any = "mean",
    contrast: str = "difference",
    confounders: Any = (),
    subject: str | None = None,
    time: str | None = None,
    standardize: Standard | None = None,
    quantiles: Any = None,
    age: str | None = None,
    breaks: Any = None,
    exposure: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
) -> CausalDecomposition:
    """Find how much of a gap would go if a group had the reference group's mediators.

    All models are fitted to all groups together. In the *natural* course each group's mediators
    follow their own model, and in the *counterfactual* the reference group's.

    Parameters
    ----------
    formula
        The outcome's model, with the group, the mediators and their confounders.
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
        "difference", "ratio" or "odds_ratio".
    confounders
        Models of variables that respond to a mediator or change over time but are not equalised.
        Any other confounder is simply a term in the formulas.
    subject
        The column that says whose row it is. Without `time` the rows are person-years, and
        mediators are fitted and drawn once for each subject.
    time
        The column of waves, through which all modelled variables are stepped. Formulas may then
        use ``lag(x)``.
    standardize
        A `Standard`, for a standardised mean.
    quantiles
        The levels for "quantile"; by default the median.
    age, breaks
        For "risk_ratio" and "life_expectancy": the column of ages, and the first age of each band.
        By default bands span five years, and the open one starts at 85 at the latest.
    exposure
        The column of each row's years at risk, if that is not 1. Under a log or cloglog link its
        logarithm is the default offset.
    draws
        Simulate with this many draws. By default the result is summed exactly if it can be, and
        otherwise has 50 draws.
    seed
        For the draws. Without one, a simulated result states the seed that it drew.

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
    design = as_design(design)
    measure = Measure(summary, quantiles, standardize, age, breaks, exposure)
    _check_options(measure, contrast, subject, time, draws, seed)
    outcome = Model(formula, family, link=link, residuals=residuals)
    equations = _read_equations(outcome, offset, exposure, mediators, confounders, design._data)
    equations = in_causal_order(equations, group, time is not None)
    variables = [name for equation in equations for name in equation.variables]
    variables += [*measure.variables, *(name for name in (subject, time) if name is not None)]
    sample = select_groups(
        design if subject is None else design._clustered_by(subject),
        variables,
        group,
        reference,
        None,
    )
    if exposure is not None:
        read_exposure(sample.data, exposure)
    panel = read_panel(sample, group, subject, time)
    with single_threaded_blas():
        system = fit_system(equations, panel, group, measure.draws_outcome)
        populations = _populations(panel.sample, group, compare)
        with np.errstate(all="ignore"):
            statistic = _statistic(system, measure, populations, draws, seed)
        _check_values(statistic, contrast)
        return _result(statistic, contrast)


def _check_options(
    measure: Measure, contrast: str, subject: Any, time: Any, draws: Any, seed: Any
) -> None:
    require_choice("contrast", contrast, CONTRASTS)
    if measure.summary == "risk_ratio" and contrast != "ratio":
        raise SvygapError(
            "summary='risk_ratio' compares the groups by a ratio: add contrast='ratio'."
        )
    if time is not None and subject is None:
        raise SvygapError("time= needs subject=, the column that says whose wave a row is.")
    if draws is not None:
        require_count("draws", draws, least=2)
    if seed is not None:
        require_count("seed", seed, least=0)


def _read_equations(
    outcome: Model,
    offset: str | None,
    exposure: str | None,
    mediators: Any,
    confounders: Any,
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
    return [*others, *equalised, last]


def _populations(sample: Sample, group: str, compare: Any) -> list[Population]:
    """The reference, and each group to report under its natural course and equalised."""
    labels = [member.label for member in sample.groups]
    chosen = labels[1:]
    if compare is not None:
        asked = select_groups(sample.design, [], group, labels[0], compare)
        chosen = [member.label for member in asked.comparisons]
    positions = [labels.index(label) for label in chosen]
    pairs = [Population(sample.groups[i], i, e) for i in positions for e in (False, True)]
    return [Population(sample.reference, 0), *pairs]


def _statistic(
    system: System,
    measure: Measure,
    populations: list[Population],
    draws: int | None,
    seed: int | None,
) -> GFormula:
    summary = measure.build(system)
    exact = exact_statistic(system, summary, populations) if draws is None else None
    return exact or MonteCarlo(system, summary, populations, draws or _DRAWS, settled_seed(seed))


def _check_values(statistic: GFormula, contrast: str) -> None:
    values, unit = statistic.value, statistic.summary.unit
    if not np.isfinite(values).all():
        raise SvygapError(
            f"The models give no finite value for {unit}. Look for extreme covariates or a group "
            "without events, and check that a summary function copes with missing values."
        )
    highest = {"ratio": np.inf, "odds_ratio": 1.0}.get(contrast)
    if highest and len(bad := values[(values <= 0) | (values >= highest)]):
        need = "positive values" if contrast == "ratio" else "proportions between 0 and 1"
        raise SvygapError(
            f"contrast={contrast!r} needs {need}, but {unit} is {bad[0]:.4g} in one group. Use "
            "contrast='difference'."
        )


def _sample_for(statistic: GFormula) -> Sample:
    """The sample, under a design whose variance suits the statistic."""
    sample = statistic.system.panel.sample
    design = sample.design
    if isinstance(statistic, MonteCarlo) and isinstance(design, SurveyDesign):
        replicated = design.bootstrap(_REPLICATES, statistic.seed)
        sample.notes.add(
            "A simulated result has no Taylor variance, so the design was given its own bootstrap "
            f"of {_REPLICATES} replicates. To choose another, pass design.bootstrap() or .brr().",
            *replicated._notes,
        )
        return replace(sample, design=replicated)
    if "quantile" in statistic.summary.keys and "jackknife" in design._variance_method():
        sample.notes.add("The jackknife does poorly for quantiles; prefer BRR or the bootstrap.")
    return sample


def _result(statistic: GFormula, contrast: str) -> CausalDecomposition:
    system, summary, sample = statistic.system, statistic.summary, _sample_for(statistic)
    with np.errstate(all="ignore"):
        tables = [diagnostics.summary_course(statistic), diagnostics.variable_course(statistic)]
    overlap = diagnostics.overlap(statistic)
    shown = tuple(dict.fromkeys(population.group for population in statistic.populations))
    labels = label_grid(group=[member.label for member in shown[1:]], **summary.keys, term=INPUTS)
    inputs = sample.estimate(statistic, labels)
    null = 0.0 if contrast == "difference" else 1.0
    with_parts = partial(split, names=INPUTS, parts=partial(causal_parts, contrast), null=null)
    estimate, fieller = with_parts(inputs)
    rules: list[Rule] = [fieller]
    if null:
        rules.append(LogScale(estimate.find(term=["total", "unexplained"])))
    noise = np.zeros(len(estimate.values))
    if isinstance(statistic, MonteCarlo):
        noise = with_parts(replace(inputs, uncertainty=statistic.noise))[0].std_error
        _check_noise(noise, estimate, sample)
    _check_fit(tables[0], inputs, sample)

    ((_, gap),) = gap_facts(replace(sample, groups=shown), system.group)
    if null:
        gap = gap.replace(" minus ", " over ", 1) + (
            ", in odds" if contrast == "odds_ratio" else ""
        )
    facts = (("Gap", gap), ("Summary", summary.unit.removeprefix("the ")), *_facts(statistic))
    return CausalDecomposition(
        estimate,
        sample.about(f"Causal decomposition of {system.outcome.name}", facts, summary.unit),
        tuple(rules),
        _reference=sample.reference.label,
        _contrast=contrast,
        _mediators=" and ".join(e.name for e in system.equations if e.role == "mediator"),
        _time=system.panel.time,
        _course=pd.concat(tables, ignore_index=True),
        _overlap=overlap,
        _noise=pd.DataFrame({MONTE_CARLO: noise}),
    )


def _facts(statistic: GFormula) -> Facts:
    system, panel = statistic.system, statistic.system.panel
    facts = [(equation.role.capitalize(), equation.description) for equation in system.equations]
    firsts = (law.equation for law in system.laws if law.equation not in system.equations)
    facts += [("First wave", equation.description) for equation in firsts]
    if panel.subject is not None:
        each = "" if panel.time is None else f", each at {panel.time} {listing(panel.waves, 6)}"
        facts.append(("Subjects", f"{len(panel.starts) - 1:,} ({panel.subject}){each}"))
    method = "exact summation, without Monte Carlo error"
    if isinstance(statistic, MonteCarlo):
        method = f"simulation, {statistic.draws:,} draws (seed {statistic.seed})"
    return (*facts, ("Computed by", method))


def _check_noise(noise: Any, estimate: Estimate, sample: Sample) -> None:
    rows = estimate.find(term=["total", "explained", "unexplained"])
    if (noise[rows] > 0.5 * estimate.std_error[rows]).any():
        sample.notes.warn(
            "The Monte Carlo error is more than half of a standard error, and the intervals do "
            "not allow for it. Raise draws=: four times as many halve it."
        )


def _check_fit(course: pd.DataFrame, inputs: Estimate, sample: Sample) -> None:
    errors = inputs.std_error.reshape(inputs.labels["group"].nunique(), -1, 3)
    errors = np.append(errors[0, :, 0], errors[..., 1])
    if (astray := (course["natural"] - course["observed"]).abs() > 2 * errors).any():
        groups = ", ".join(map(label_text, course.loc[astray, "group"].unique()))
        sample.notes.add(
            f"The natural course is over two standard errors from the data for {groups}, so the "
            "models may not fit. See natural_course(), and try interactions with the group."
        )
