"""Whether the models reproduce the data, and whether the groups share the mediators' values."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats, Numbers
from svygap.decompose.causal.course import EXPECTED, PseudoPopulation, both_courses, groups_of
from svygap.decompose.causal.equations import Equation
from svygap.decompose.causal.laws import GeneralizedLaw
from svygap.decompose.causal.panel import Extract, SortedPanel
from svygap.decompose.causal.statistic import GFormula
from svygap.decompose.causal.summaries import AdjustedRate, LifeExpectancy
from svygap.decompose.causal.summation import averaged_variables
from svygap.decompose.causal.system import FittedSystem
from svygap.decompose.sparse import warn_of_rare_levels
from svygap.design.sample import Group, Sample
from svygap.errors import listing, quoted
from svygap.inference.estimate import label_grid
from svygap.labels import Label
from svygap.results.document import label_text
from svygap.results.wording import Wording

COURSES = ["observed", "natural", "counterfactual"]
_MOST_OUTSIDE = 0.05
_BINS = 10


def check_models(system: FittedSystem, draws_outcome: bool) -> None:
    """Slips in a model that would still fit, and give another answer than the one meant."""
    averaged = () if draws_outcome else averaged_variables(system)
    for equation in system.equations:
        name = equation.name
        is_drawn = equation.family == "gaussian" and name not in averaged
        if is_drawn and len(np.unique(system.observed[name])) == 2:
            system.panel.sample.notes.warn(
                "binary_mediator",
                f"{quoted(name)} has only two values, but its model draws it from a "
                "continuous distribution. Code it 0/1 and give it the family 'binomial'.",
            )
        _check_not_from_modelled(equation, system)
        if equation.role == "mediator" and equation.spec is not None:
            for covariate in equation.parents:
                if covariate != system.group and covariate not in system.levels:
                    _check_not_from_group(covariate, equation, system)


def check_levels(system: FittedSystem, shown: Sample) -> None:
    """Levels that are rare in a group whose own coefficients must predict for another's people.

    The reference's mediator models meet the others' covariates, and a comparison group's other
    models meet the reference's mediators. A term that all groups share rests on all of them.
    """
    for equation in system.equations:
        is_mediator, inputs = equation.role == "mediator", {}
        for term, read in equation.formula.variables_by_term.items():
            for name in equation.sources(read) if system.group in read or not equation.spec else ():
                if name != system.group and (is_mediator or name in system.levels):
                    inputs[name] = columns.kind(shown.data[name]) == "label" or f"C({name}" in term
        variables = [(shown.data[name], is_factor) for name, is_factor in inputs.items()]
        for group in shown.comparisons:
            pair = (shown.reference, group) if is_mediator else (group, shown.reference)
            warn_of_rare_levels(replace(shown, groups=pair), variables, system.panel.subject)


def _check_not_from_modelled(equation: Equation, system: FittedSystem) -> None:
    """A column that `assign` made from a modelled variable does not follow it when it is drawn."""
    sample = system.panel.sample
    for name in (name for name in equation.parents if name not in system.levels):
        recipe = sample.design.recipes.get(name, ())
        if sources := [v for v in system.levels if any(v in step.variables for step in recipe)]:
            sample.notes.warn(
                "made_from_modelled",
                f"{quoted(name)} in the model of {quoted(equation.name)} was computed from "
                f"{listing(sources)}, "
                "which is modelled, but it keeps its observed values. Write its expression in the "
                f'formula instead, as in "I({recipe[0].text})", or give it a model of its own.',
            )


def _check_not_from_group(name: str, equation: Equation, system: FittedSystem) -> None:
    """Only the group's own column is set to the reference's label."""
    sample = system.panel.sample
    parts = [sample.data[name].iloc[group.rows] for group in sample.groups]
    constant = [part.iloc[0] for part in parts if part.nunique() == 1 and not part.hasnans]
    is_copy = len(constant) == len(parts) and len(set(constant)) > 1
    is_product = 0 in constant and sample.data[name].nunique() > 2
    if is_copy or is_product:
        sample.notes.warn(
            "made_from_group",
            f"{quoted(name)} in the model of {quoted(equation.name)} looks computed from the "
            "group, but it keeps "
            f"its observed values, so {quoted(equation.name)} is not fully equalised. Write such "
            f"terms with the group itself, as in {system.group}:age.",
        )


def summary_course(statistic: GFormula) -> pd.DataFrame:
    """The summary in the data, beside its value in the natural course and the counterfactual."""
    system, summary = statistic.system, statistic.summary
    groups = groups_of(statistic.populations)
    seen = {**system.observed, EXPECTED: system.observed[system.outcome.name]}
    weights = system.panel.every_row().sample.weights[None]
    features = [
        summary.features(g, {k: v[None, None, g.rows] for k, v in seen.items()}, weights[:, g.rows])
        for g in groups
    ]
    observed = np.hstack([summary.finish(own[0], features[0][0])[0] for own in features])
    equalised = statistic.value[statistic.places("counterfactual")]
    return label_grid(group=[group.label for group in groups], **summary.keys).assign(
        variable=summary.unit.removeprefix("the "),
        observed=np.where(np.isfinite(observed), observed, np.nan),
        natural=statistic.value[statistic.natural],
        counterfactual=np.append(np.full_like(equalised[0], np.nan), equalised),
    )


def variable_course(statistic: GFormula) -> pd.DataFrame:
    """The same for the mean, or each category's share, of the mediators and confounders."""
    system, panel = statistic.system, statistic.system.panel
    items = _items(system)
    weights, as_seen = (
        _person_weights(panel, panel.population),
        _person_weights(panel, panel.every_row()),
    )
    populations = statistic.populations
    totals = [_modelled_totals(statistic, population, weights) for population in populations]
    means: dict[Group, Floats] = {}
    for group in groups_of(populations):
        found = means[group] = np.full((3, len(panel.waves), len(items)), np.nan)
        if group is populations[0].group:
            found[1] = totals[0]
        else:
            found[1:] = both_courses(group, populations, totals)
        for wave in range(len(panel.waves)):
            rows = panel.rows_of(panel.subjects_of(group), wave)
            seen = [_measured(system.observed[name][rows], scores) for _, name, scores in items]
            found[0, wave] = np.average(seen, axis=1, weights=as_seen[rows])
            found[1:, wave] /= weights[rows].sum()
    times = {} if panel.time is None else {"time": panel.waves}
    labels = label_grid(
        group=[group.label for group in means], **times, variable=[label for label, *_ in items]
    )
    values = np.hstack([found.reshape(3, -1) for found in means.values()])
    return labels.assign(**dict(zip(COURSES, values, strict=True)))


def _modelled_totals(statistic: GFormula, population: PseudoPopulation, weights: Floats) -> Floats:
    system, items = statistic.system, _items(statistic.system)
    law = next(law for law in system.laws if law.equation.role == "outcome")
    assert isinstance(law, GeneralizedLaw)
    counts_events = isinstance(statistic.summary, AdjustedRate | LifeExpectancy)
    lowest, highest = 0.0 if counts_events else law.family.lowest, law.family.highest
    totals = np.zeros((len(system.panel.waves), len(items)))
    for visit in statistic.visits(population):
        values, mass = visit.paths.values, visit.paths.probability * weights[visit.rows]
        totals[visit.wave] += [
            (mass * _measured(values[n], scores)).sum() for _, n, scores in items
        ]
        if EXPECTED in values:
            impossible = (values[EXPECTED] < lowest) | (values[EXPECTED] > highest)
            if (mass * impossible).sum() > 1e-6 * mass.sum():
                system.panel.sample.notes.warn(
                    "impossible_mean",
                    f"The model of {quoted(law.equation.name)} predicts an impossible mean for "
                    f"some of {quoted(population.group.label)}. Choose a family and link that keep "
                    "to the outcome's range, such as family='binomial' or 'poisson' for events.",
                )
    return totals


def course_words(system: FittedSystem, wording: Wording) -> dict[str, str]:
    """The words for the rows of `variable_course`."""
    pairs = zip(_items(system), _items(system, wording.variable), strict=True)
    return {named[0]: worded[0] for named, worded in pairs}


def _items(
    system: FittedSystem, words: Callable[[str], str] = str
) -> list[tuple[str, str, Floats | None]]:
    """A label, a variable and, if that holds categories, the number that each one counts as."""
    items: list[tuple[str, str, Floats | None]] = []
    for equation in (each for each in system.equations if each is not system.outcome):
        name, levels = equation.name, system.levels[equation.name]
        if levels == [0, 1]:
            items.append((f"proportion {words(name)}", name, None))
        elif levels is None or _is_quantity(equation, levels):
            items.append(
                (f"mean {words(name)}", name, None if levels is None else np.array(levels))
            )
        else:
            indicators = zip(levels, np.eye(len(levels)), strict=True)
            items += [
                (f"{words(name)} = {label_text(v)}", name, scores) for v, scores in indicators
            ]
    return items


def _is_quantity(equation: Equation, levels: list[Label]) -> bool:
    """Whether these are numbers that count as categories only so that they can be summed over."""
    numeric = all(isinstance(level, int | float) for level in levels)
    return equation.spec is None and numeric and len(levels) > _BINS


def _measured(values: Numbers, scores: Floats | None) -> Numbers:
    return values if scores is None else np.asarray(scores[values])


def _person_weights(panel: SortedPanel, rows: Extract) -> Floats:
    """Weights under which a subject counts once, however many person-years that subject has."""
    rows_each = np.diff(panel.starts)[panel.owner] if panel.has_person_years else 1
    return np.asarray(rows.sample.weights / rows_each)


def overlap(statistic: GFormula) -> pd.DataFrame:
    """How far each mediator's observed values in a comparison group cover the reference's."""
    system, panel = statistic.system, statistic.system.panel
    weights = _person_weights(panel, panel.every_row())
    reference = statistic.populations[0].group
    records: list[tuple[object, ...]] = []
    for equation in (each for each in system.equations if each.role == "mediator"):
        name, levels = equation.name, system.levels[equation.name]
        values, is_number = system.observed[name], levels is None or _is_quantity(equation, levels)
        codes = values
        if is_number:
            edges = np.quantile(
                values[panel.seen], np.arange(1, _BINS) / _BINS, method="inverted_cdf"
            )
            codes = np.searchsorted(edges, values)
        theirs = values[reference.rows]
        for group in (each.group for each in statistic.populations if each.equalised):
            own = values[group.rows]
            unseen = (
                (theirs < own.min()) | (theirs > own.max()) if is_number else ~np.isin(theirs, own)
            )
            outside = np.average(unseen, weights=weights[reference.rows])
            shares = [
                np.bincount(codes[rows], weights[rows], codes.max() + 1) / weights[rows].sum()
                for rows in (reference.rows, group.rows)
            ]
            records.append((group.label, name, np.min(shares, axis=0).sum(), outside))
            if outside > _MOST_OUTSIDE:
                system.panel.sample.notes.warn(
                    "positivity",
                    f"{outside:.0%} of {quoted(reference.label)} have values of {quoted(name)} "
                    f"beyond any seen in {quoted(group.label)}, so the counterfactual rests on "
                    "extrapolation (positivity). Restrict the domain, or coarsen the mediator.",
                )
    return pd.DataFrame(records, columns=["group", "mediator", "shared", "outside"])
