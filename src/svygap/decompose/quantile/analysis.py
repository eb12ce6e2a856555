"""`decompose_quantile`: the Peters-Belson decomposition of the gap in quantiles."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Literal, get_args

import numpy as np
import pandas as pd

from svygap.analysis import Plan, analysis
from svygap.arrays import Booleans, Floats
from svygap.decompose.components import INPUTS, PARTS, PERCENT, gap_facts, inputs_at, split, triples
from svygap.decompose.overlap import note_extrapolation, overlap_table
from svygap.decompose.quantile import methods
from svygap.decompose.quantile.methods import QuantileInputs
from svygap.decompose.quantile.result import QuantileDecomposition
from svygap.decompose.quantile.statistic import PredictedQuantiles
from svygap.design.internal import InternalDesign
from svygap.design.public import Design
from svygap.design.sample import Sample
from svygap.design.selection import select_groups
from svygap.design.support import estimable_basis, require_group_outside
from svygap.errors import SvygapError, listing, quoted, require_choice, require_count
from svygap.estimate.quantile import checks
from svygap.estimate.quantile.rounding import Outcome, moved_to
from svygap.estimate.repeated import By, Formulas, repeated
from svygap.formula.model import Coding, Formula
from svygap.formula.term_words import regression_in_words
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import t_quantile
from svygap.inference.parallel import single_threaded_blas
from svygap.labels import Label
from svygap.results.about import model_fact
from svygap.results.deferred import Deferred
from svygap.results.document import Facts
from svygap.results.titles import Title, titled
from svygap.solvers.quantile.distribution import SLACK
from svygap.solvers.quantile.ties import Ranked

QuantileMethod = Literal["process", "plugin"]
GroupQuantiles = Literal["sample", "model"]

_GRID = 100
_FINEST_GRID = 10_000
_COARSE_STEP = 0.025
"""The share of the rows on one value from which a step is large beside the outcome's spread."""
_PLUGIN_CAUTION = (
    "The plug-in method takes a quantile of the predictions from one regression, which is not the "
    "counterfactual quantile: two identical groups get a non-zero explained part. Use "
    "method='plugin' only to reproduce work that did so, and otherwise method='process'."
)


@analysis
def decompose_quantile(
    formula: Formulas,
    design: Design | pd.DataFrame,
    *,
    group: str,
    reference: Label,
    compare: Label | Iterable[Label] = None,
    quantiles: float | Iterable[float] = (0.1, 0.25, 0.5, 0.75, 0.9),
    method: QuantileMethod = "process",
    grid: int = _GRID,
    group_quantiles: GroupQuantiles = "sample",
    by: By = None,
) -> Plan[QuantileDecomposition]:
    """Split the gap in quantiles into what the covariates explain and the rest.

    Quantile regressions are fitted to the reference group alone. Their predictions for a
    comparison group form the distribution that it is *expected* to have, given its covariates.

    Parameters
    ----------
    formula
        The outcome and covariates, without the group variable.
        A mapping from names to formulas fits each to the same rows, under the key `model`.
    design
        A design, or a table of independent rows.
    group, reference
        The column that defines the groups, and the label of the reference group.
    compare
        One label or several; by default every other level.
    quantiles
        One level or several, strictly between 0 and 1.
    method
        "process" pools the predictions from a grid of regressions. "plugin" uses the one
        regression at each level; it is biased, and serves to reproduce earlier work.
    grid
        The number of regressions in the process.
    group_quantiles
        Take `reference` and `observed` from each group's "sample", or from the "model": its own
        fitted process.
    by
        A column or a list of them. Each subgroup is decomposed on its own; `contrast`,
        `test_equal` and `trend` allow for the covariance between them.

    Examples
    --------
    >>> import svygap as sg
    >>> data = sg.datasets.load("wages").query("experience < 1")
    >>> design = sg.SurveyDesign(data, psu="id")
    >>> gap = sg.decompose_quantile("log_wage ~ highest_grade + ged", design, group="race",
    ...                             reference="White", compare="Black", quantiles=0.5)
    >>> gap.tidy().term.tolist()[3:]
    ['total', 'explained', 'unexplained', 'percent_explained']
    """

    def plan(formula: str, design: InternalDesign) -> Plan[QuantileDecomposition]:
        levels = checks.quantile_levels(quantiles)
        _check_options(method, grid, group_quantiles)
        model = Formula(formula, design.data.columns)
        require_group_outside(model, group)
        sample = select_groups(design, model.needs, group, reference, compare)
        y, outcome = checks.numeric_outcome(model.outcome, sample), model.outcome.text
        with single_threaded_blas():
            x, coding = model.model_matrix(sample.data)
            basis = estimable_basis(sample, x, coding, sample.reference.rows)
            named = {f"the group {quoted(member.label)}": member.rows for member in sample.groups}
            rounding = Outcome.of(sample, y, list(named.values()), x)
            _caution_method(sample, levels, grid if method == "process" else None)
            checks.caution_design(sample)
            checks.caution_tails(sample, named, levels)
            checks.caution_levels(sample, coding, levels)
            stuck = checks.caution_ties(sample, outcome, rounding, list(named), levels)
            described = f"a process of {grid} quantile regressions"
            if method == "plugin":
                fit_to = partial(methods.plugin, sample, basis.apply_in_place(x), levels)
                described = "plug-in: one quantile regression at each level"
            elif group_quantiles == "model":
                fit_to = partial(methods.process_in_every_group, sample, x, basis, levels, grid)
                described += " in every group, which also gives the group's own quantiles"
            else:
                fit_to = partial(methods.process, sample, basis.apply_in_place(x), levels, grid)
        words = regression_in_words("a linear quantile regression", model, sample.wording)
        fact = model_fact(f"{model.text} ({described})", f"{words} ({described})")
        facts = (*gap_facts(sample, group), fact)
        return Plan(partial(_fit, fit_to, model, coding, sample, rounding, levels, stuck, facts))

    return repeated(plan, formula, design, by, keys=["quantile"], roles={"group": group})


def _fit(
    fit_to: Callable[[Ranked], QuantileInputs],
    model: Formula,
    coding: Coding,
    sample: Sample,
    rounding: Outcome,
    levels: Floats,
    stuck: Booleans,
    facts: Facts,
) -> QuantileDecomposition:
    outcome = model.outcome.text
    with single_threaded_blas():
        fit = fit_to(rounding.spread)
        joint = sample.estimate(fit.statistic, fit.statistic.blocks.labels)
        if rounding.is_rounded:
            joint = moved_to(joint, fit_to(rounding.recorded).statistic.value)
    if not model.covariates:  # The expected is the reference, which a grid would only approximate.
        reference, observed, _ = np.moveaxis(fit.places, -1, 0)
        fit = replace(fit, places=triples(reference, observed, reference), misfit=0.0)
    inputs = inputs_at(
        joint, fit.places, group=[g.label for g in sample.comparisons], quantile=levels
    )
    estimate, fieller = split(sample.by_group(inputs))
    estimate = _without_heaps(sample, outcome, estimate, stuck, fit)
    _caution_steps(sample, outcome, rounding, estimate)
    _note_misfit(sample, estimate, levels, fit.misfit)
    note_extrapolation(sample, coding)
    words = sample.wording.running.variable(outcome)
    title = titled("Peters-Belson decomposition of quantiles of {}", Title(words, outcome))
    about = sample.about(title, facts, words)
    return QuantileDecomposition(
        estimate,
        about,
        (fieller,),
        _reference=sample.reference.label,
        _overlap=Deferred(partial(overlap_table, sample, coding)),
    )


def _without_heaps(
    sample: Sample, name: str, estimate: Estimate, stuck: Booleans, fit: QuantileInputs
) -> Estimate:
    """No standard error for a quantile on a heap, or for the parts that it enters.

    `stuck` marks the groups' sample quantiles, which have been warned of.
    """
    predicted = [
        part.heaps.hold(part.value)
        if isinstance(part, PredictedQuantiles)
        else np.zeros(len(part.value), dtype=bool)
        for part in fit.statistic.parts.values()
    ]
    sampled = triples(stuck[0], stuck[1:], np.array(False)).reshape(-1, 3)
    places = fit.places.reshape(-1, 3)
    held = np.concatenate(predicted)[places] | sampled
    held[:, 2] |= held[:, 0] & (places[:, 0] == places[:, 2])
    reference, observed, expected = held.T
    parts = observed | reference, expected | reference, observed | expected, held.any(axis=1)
    lost = np.zeros(len(estimate.values), dtype=bool)
    for term, rows in zip((*INPUTS, *PARTS, PERCENT), (*held.T, *parts), strict=True):
        lost[estimate.find(term=term)] = rows
    unsaid = np.zeros_like(lost)
    for term, rows in zip(INPUTS, held.T, strict=True):
        unsaid[estimate.find(term=term)] = rows & ~sampled.any(axis=1)
    if unsaid.any():
        sample.notes.warn(
            "fit_on_heap",
            f"The model puts {estimate.names(unsaid)} on a heap of the outcome {quoted(name)}, "
            "such as a floor or a top code, so that and the parts that rest on it have no "
            f"standard error or test. {checks.OTHER_SUMMARIES}",
        )
    return checks.without_errors(estimate, lost)


def _note_misfit(
    sample: Sample, estimate: Estimate, levels: Floats, misfit: Floats | float
) -> None:
    """The misfit is what `explained` would be for a copy of the reference group."""
    rows = estimate.find(term="explained").reshape(-1, len(levels))
    margin = t_quantile(estimate.df[rows], 0.95) * estimate.std_error[rows]
    if (large := (np.abs(misfit) > margin).any(axis=0)).any():
        sample.notes.add(
            "process_misfit",
            f"At quantile {listing(levels[large])} the process misses the reference group's own "
            f"quantile by up to {np.abs(misfit * large).max():.2g}. That counts as explained, and "
            "exceeds the explained part's margin of error. Use group_quantiles='model', a finer "
            "grid or a more flexible formula.",
        )


def _check_options(method: str, grid: int, group_quantiles: str) -> None:
    require_choice("method", method, get_args(QuantileMethod))
    require_choice("group_quantiles", group_quantiles, get_args(GroupQuantiles))
    require_count("grid", grid, least=10, most=_FINEST_GRID)
    if method == "plugin" and (grid != _GRID or group_quantiles != "sample"):
        raise SvygapError(
            "method='plugin' fits no process, so grid= and group_quantiles= do not apply. Leave "
            "them out, or use method='process'."
        )


def _caution_method(sample: Sample, levels: Floats, grid: int | None) -> None:
    """`grid` is None for the plug-in method."""
    tails = np.minimum(levels, 1 - levels) + SLACK
    if grid is None:
        sample.notes.warn("plugin_bias", _PLUGIN_CAUTION)
    elif (coarse := tails * grid < 2).any():
        finer = min(np.ceil(5 / tails.min()), _FINEST_GRID)
        sample.notes.warn(
            "coarse_grid",
            f"A grid of {grid} regressions is too coarse for quantile {listing(levels[coarse])}, "
            f"so the expected value is biased there. Use grid={finer:.0f}, or levels nearer 0.5.",
        )


def _caution_steps(sample: Sample, name: str, rounding: Outcome, estimate: Estimate) -> None:
    """Warn if the parts owe more to where the steps fall than to sampling."""
    if not rounding.is_rounded:
        return
    counts, step = (
        rounding.recorded.ties[0].counts,
        np.median(rounding.steps[sample.reference.rows]),
    )
    errors = estimate.std_error[estimate.find(term=PARTS)]
    is_coarse = np.median(np.repeat(counts - 1, counts)) > _COARSE_STEP * counts.sum()
    if is_coarse and (step > errors[errors > 0]).any():
        sample.notes.warn(
            "coarse_rounding",
            f"The outcome {quoted(name)} is rounded to steps of about {step:.3g}, which is coarse "
            "beside the sampling error, so each part of the gap may be off by a step. Intervals "
            f"and tests hold for the outcome before rounding. {checks.OTHER_SUMMARIES}",
        )
