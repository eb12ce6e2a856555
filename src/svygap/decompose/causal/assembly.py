"""From the statistic to the result: its variance, parts, diagnostics and description."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from svygap.arrays import Floats
from svygap.decompose.causal import diagnostics
from svygap.decompose.causal.course import groups_of
from svygap.decompose.causal.equations import Equation
from svygap.decompose.causal.panel import SortedPanel
from svygap.decompose.causal.result import (
    INPUTS,
    MONTE_CARLO,
    CausalDecomposition,
    causal_parts,
)
from svygap.decompose.causal.statistic import GFormula, MonteCarlo
from svygap.decompose.causal.visits import MANY_MISSED
from svygap.decompose.components import gap_facts, split
from svygap.design.replicates.methods import Replication
from svygap.design.sample import Sample
from svygap.errors import SvygapError, listing
from svygap.estimate.quantile.checks import caution_design
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import LogScale, Rule
from svygap.registry import limits
from svygap.results.about import Fact
from svygap.results.document import Facts, label_text
from svygap.results.sentences import series
from svygap.results.titles import Title, titled
from svygap.results.wording import Wording

Contrast = Literal["difference", "ratio", "odds_ratio"]
Recipe = Literal["corrected", "published"]

_REPLICATES = 200


def causal_result(statistic: GFormula, contrast: Contrast, recipe: Recipe) -> CausalDecomposition:
    _check_values(statistic, contrast)
    system, summary, sample = statistic.system, statistic.summary, _sample_for(statistic)
    with np.errstate(all="ignore"):
        tables = [diagnostics.summary_course(statistic), diagnostics.variable_course(statistic)]
    overlap = diagnostics.overlap(statistic)
    shown = groups_of(statistic.populations)
    inputs = sample.estimate(statistic, statistic.labels)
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
    _check_fit(tables[0], inputs.std_error[statistic.natural], system.panel)

    direction = "over" if null else "minus", ", in odds" * (contrast == "odds_ratio")
    gap = gap_facts(replace(sample, groups=shown), system.group, *direction)
    wording, name = sample.wording.keyed(time=system.panel.time), system.outcome.name
    outcome, unit = wording.running.variable(name), summary.unit
    if unit.endswith(f" {name}"):
        unit = unit.removesuffix(name) + outcome
    course = {summary.unit.removeprefix("the "): unit.removeprefix("the ")}
    wording |= Wording(course | diagnostics.course_words(system, wording))
    mediators = (each.name for each in system.equations if each.role == "mediator")
    facts = (
        *gap,
        Fact("Summary", unit.removeprefix("the "), "The groups were compared in {}.", words=unit),
        *_facts(statistic, recipe),
    )
    title = titled("Causal decomposition of {}", Title(outcome, system.outcome.name))
    about = sample.about(title, facts, unit, wording=wording)
    return CausalDecomposition(
        estimate,
        replace(about, seed=statistic.seed) if isinstance(statistic, MonteCarlo) else about,
        tuple(rules),
        _reference=sample.reference.label,
        _is_share=summary.is_share,
        _contrast=contrast,
        _mediators=series(map(wording.running.variable, mediators)),
        _time=wording.keys.get("time"),
        _course=pd.concat(tables, ignore_index=True),
        _overlap=overlap,
        _noise=pd.DataFrame({MONTE_CARLO: noise}),
    )


def _check_values(statistic: GFormula, contrast: Contrast) -> None:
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


def require_few_draws(sample: Sample, draws: int) -> None:
    """Every row is simulated `draws` times in each replicate."""
    variance = sample.design.variance
    replicates = variance.count if isinstance(variance, Replication) else _REPLICATES
    limits.SIMULATED_ROWS.require(
        "The simulation", rows=len(sample.data), draws=draws, replicates=replicates
    )


def _sample_for(statistic: GFormula) -> Sample:
    """The sample, under a design whose variance suits the statistic."""
    sample = statistic.system.panel.source
    design = sample.design
    replicated = design
    if isinstance(statistic, MonteCarlo):
        replicated = design.with_replicates(_REPLICATES, statistic.seed)
    if replicated is not design:
        sample.notes.add(
            "own_bootstrap",
            "A simulated result has no Taylor variance, so the design was given its own bootstrap "
            f"of {_REPLICATES} replicates. To choose another, pass design.bootstrap() or .brr().",
        )
        sample.notes.extend(replicated.notes)
        return replace(sample, design=replicated)
    if "quantile" in statistic.summary.keys:
        caution_design(sample)
    return sample


def _facts(statistic: GFormula, recipe: Recipe) -> Facts:
    system, panel = statistic.system, statistic.system.panel

    def fact(name: str, equation: Equation, template: str) -> Fact:
        words = equation.in_words(panel.sample.wording.running)
        return Fact(name, equation.description, template, words=words)

    facts: list[tuple[str, str]] = [
        fact(each.role.capitalize(), each, f"The {each.role} model{{s}} {{was}} {{}}.")
        for each in system.equations
    ]
    firsts = (law.equation for law in system.laws if law.equation not in system.equations)
    facts += [fact("First wave", each, "The first wave's model{s} {was} {}.") for each in firsts]
    if panel.subject is not None:
        how = "each" if panel.origin is None else "not all seen"
        words = panel.sample.wording.variable
        each = (
            ""
            if panel.time is None
            else f", {how} at {words(panel.time)} {listing(panel.waves, 6)}"
        )
        facts.append(("Subjects", f"{len(panel.starts) - 1:,} ({words(panel.subject)}){each}"))
    if panel.origin is not None:
        seen = "the models were fitted to the transitions that were seen"
        facts.append(
            Fact(
                "Missed visits",
                seen,
                "Some visits were missed, at random given the covariates: {}.",
            )
        )
    if recipe == "published":
        choices = "one residual spread for all groups, and person-years as observed"
        facts.append(Fact("Recipe", choices, "The published recipe was followed, with {}."))
    if system.survivors is not None:
        left = "those whom the outcome's model leaves without the event"
        facts.append(
            Fact("At risk", left, "In each course, the people at risk at any time were {}.")
        )
    method = "exact summation, without Monte Carlo error"
    if isinstance(statistic, MonteCarlo):
        method = f"simulation, {statistic.draws:,} draws (seed {statistic.seed})"
    return (*facts, Fact("Computed by", method, "Expected values were computed by {}."))


def _check_noise(noise: Floats, estimate: Estimate, sample: Sample) -> None:
    rows = estimate.find(term=["total", "explained", "unexplained"])
    rounding = 1e-12 * np.abs(estimate.values[rows]).max()
    if (noise[rows] > 0.5 * estimate.std_error[rows] + rounding).any():
        sample.notes.warn(
            "monte_carlo_error",
            "The Monte Carlo error is more than half of a standard error, and the intervals do "
            "not allow for it. Raise draws=: four times as many halve it.",
        )


def _check_fit(course: pd.DataFrame, errors: Floats, panel: SortedPanel) -> None:
    # Those who stay need not be like everyone, so a wave that many missed is no test of the fit.
    missed = np.resize(panel.missed, len(errors)) if "time" in course else panel.missed.max()
    errors = np.where(missed > MANY_MISSED, np.inf, errors)
    if (astray := (course["natural"] - course["observed"]).abs() > 2 * errors).any():
        groups = ", ".join(map(label_text, course.loc[astray, "group"].unique()))
        panel.sample.notes.add(
            "natural_course",
            f"The natural course is over two standard errors from the data for {groups}, so the "
            "models may not fit. See natural_course(), and try interactions with the group.",
        )
