"""`decompose_longitudinal`: the Peters-Belson decomposition along a time axis."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal, get_args

import numpy as np
import pandas as pd

from svygap.analysis import Plan, analysis
from svygap.arrays import Floats, Numbers
from svygap.decompose.components import INPUTS, gap_facts, mean_of, split
from svygap.decompose.longitudinal.bandwidth import (
    Bandwidth,
    Bandwidths,
    choose_bandwidths,
    read_bandwidths,
)
from svygap.decompose.longitudinal.clock import Clock, Time, read_clock
from svygap.decompose.longitudinal.panel import ModifierKind, Panel, read_modifier, read_panel
from svygap.decompose.longitudinal.result import (
    MODIFIER_PARTS,
    CoefficientCurves,
    LongitudinalDecomposition,
)
from svygap.decompose.longitudinal.schedule import chosen_times, fixed_waves
from svygap.decompose.longitudinal.statistic import CrossedMeans, LocalCoefficients
from svygap.decompose.longitudinal.thin import warn_of_rare_events, warn_of_thin_times
from svygap.decompose.longitudinal.trend import note_shared_trend
from svygap.decompose.longitudinal.windows import Smoothing, smoothing_at
from svygap.decompose.overlap import note_extrapolation, overlap_table
from svygap.decompose.sparse import warn_of_rare_levels
from svygap.design.internal import InternalDesign
from svygap.design.public import Design, as_design
from svygap.design.sample import Sample
from svygap.design.selection import select_groups
from svygap.design.support import require_group_outside
from svygap.errors import Notes, SvygapError, listing, quoted, require_choice
from svygap.estimate.repeated import By, Formulas, repeated
from svygap.formula.model import Formula
from svygap.formula.term_words import regression_in_words, with_terms
from svygap.inference.estimate import Estimate, as_list, label_grid
from svygap.inference.parallel import single_threaded_blas
from svygap.inference.uncertainty import MOST_FAILED
from svygap.labels import Label
from svygap.results import references
from svygap.results.about import Fact, model_fact
from svygap.results.deferred import Deferred
from svygap.results.document import Facts
from svygap.results.sentences import series
from svygap.results.titles import Title, titled
from svygap.results.wording import Wording

Degree = Literal["linear", "constant"]


@analysis
def decompose_longitudinal(
    formula: Formulas,
    design: Design | pd.DataFrame,
    *,
    group: str,
    reference: Label,
    compare: Label | Iterable[Label] = None,
    time: str,
    subject: str,
    times: Time | Iterable[Time] | None = None,
    bandwidth: Bandwidth | Mapping[Label, Bandwidth] | None = None,
    modifier: str | None = None,
    time_constant: str | Iterable[str] | None = (),
    modifier_kind: ModifierKind | None = None,
    modifier_bandwidth: float | Mapping[Label, float] | None = None,
    smoother: Degree = "linear",
    by: By = None,
) -> Plan[LongitudinalDecomposition]:
    """Split a gap into explained and unexplained parts that change over time.

    Near each time, a linear model is fitted to each group with a Gaussian kernel; fixed waves are
    each fitted alone. The reference group's coefficients give what a comparison group would be
    *expected* to have at that time.

    Parameters
    ----------
    formula
        The outcome and covariates, without the group variable or the modifier.
        A mapping from names to formulas fits each to the same rows, under the key `model`.
    design
        A design or a table, with a row for each visit. The subject is the PSU unless the design
        has PSUs.
    group, reference
        The column that defines the groups, and the label of the reference group.
    compare
        One label or several; by default every other level.
    time, subject
        The columns with the time of each visit, as a number or a date, and with whose visit it is.
    times
        Where to decompose. By default the waves, or up to 20 times that the groups share.
    bandwidth
        The kernel's standard deviation in units of time (days for dates); "plugin" for one based
        on that of Ruppert, Sheather and Wand; "cv" for leave-one-subject-out cross-validation; or
        a mapping from each group to one of these. By default none for waves, else "plugin".
    modifier
        A column on which the coefficients depend too. The explained part is then split into
        `explained_covariates` and `explained_modifier`.
    time_constant
        Covariates that are fixed for a subject, and whose mean is to be taken over all subjects.
    modifier_kind
        "discrete" or "continuous". By default a number with over five values is continuous.
    modifier_bandwidth
        For a continuous modifier: a number in its units, or a mapping from each group to one.
    smoother
        "linear" lets coefficients and covariate means change linearly within a kernel. "constant"
        is the estimator of Lee, Kim, Kim and Hong (2025), for replication: it is biased at the
        ends of the range, when the groups' visit times differ, and when a covariate has a trend.
    by
        A column or a list of them. Each subgroup is decomposed on its own; `contrast`,
        `test_equal` and `trend` allow for the covariance between them.

    Examples
    --------
    >>> import svygap as sg
    >>> gap = sg.decompose_longitudinal(
    ...     "log_wage ~ unemployment + highest_grade + ged", sg.datasets.load("wages"),
    ...     group="race", reference="White", compare="Black",
    ...     time="experience", subject="id", times=[1, 5, 9], bandwidth=1.2)
    >>> gap.tidy().query("term == 'unexplained'").estimate.round(3).tolist()
    [-0.019, -0.09, -0.212]
    """
    require_choice("smoother", smoother, get_args(Degree))
    survey = as_design(design).clustered_by(subject)
    constant = [] if time_constant is None else as_list(time_constant)
    roles = {"group": group, "time": time, "subject": subject}
    if modifier is not None:
        roles["modifier"] = modifier
    elif modifier_kind is not None:
        raise SvygapError("modifier_kind describes a modifier; give modifier= too.")

    def plan(
        formula: str, design: InternalDesign, times: object = times
    ) -> Plan[LongitudinalDecomposition]:
        model = Formula(formula, design.data.columns)
        require_group_outside(model, group)
        sample = select_groups(design, [*model.needs, *roles.values()], group, reference, compare)
        _require_one_role_each(roles, model)
        of_others = design.named_beside.intersection(design.data.columns) - set(model.covariates)
        own = [name for name in constant if name not in of_others]

        with single_threaded_blas():
            panel = read_panel(
                sample,
                model,
                clock=read_clock(sample.data[time]),
                subject=subject,
                modifier=read_modifier(sample, modifier, modifier_kind),
                time_constant=own,
                linear=smoother == "linear",
            )
            waves = fixed_waves(panel, smoother) if bandwidth is None else np.array([])
            grid = chosen_times(panel, times, waves)
            if alone := bool(np.isin(grid, waves).all()):
                panel = panel.without_slopes()
        asked = read_bandwidths(panel, bandwidth, modifier_bandwidth, waves=alone)
        facts = _model_facts(panel, None if alone else smoother, own)
        chosen = {"times": list(panel.clock.labels(grid))} if times is None and not alone else {}
        return Plan(partial(_fit, panel, grid, asked, smoother, group, subject, facts), {}, chosen)

    return repeated(plan, formula, survey, by, keys=["time", "modifier"], roles=roles)


def _fit(
    panel: Panel,
    grid: Floats,
    asked: Bandwidths,
    smoother: Degree,
    group: str,
    subject: str,
    facts: Facts,
) -> LongitudinalDecomposition:
    sample, modifier, outcome = panel.sample, panel.modifier.name, panel.coding.formula.outcome.text
    with single_threaded_blas():
        bandwidths = choose_bandwidths(panel, grid, asked)
        smoothing = smoothing_at(panel, grid, bandwidths)
        statistic = CrossedMeans(
            smoothing.smoothers, sample.weights, smoothing.known, modifier is not None
        )
        estimate, fieller = split(_inputs(statistic, panel, smoothing, grid))
        if smoother == "linear" or asked.in_time is None:
            warn_of_thin_times(panel, grid, bandwidths["bandwidth"].to_numpy(), smoothing.known)
        else:
            note_shared_trend(panel, statistic, estimate)
    warn_of_rare_events(panel, grid[smoothing.known.any(axis=0)], bandwidths["bandwidth"].iloc[0])
    note_extrapolation(sample, panel.coding, subject)
    if modifier is not None and not panel.modifier.continuous:
        warn_of_rare_levels(sample, [(sample.data[modifier], True)], subject)

    wording = _wording(panel)
    words, time = wording.in_title(outcome), Title(wording.said("time"), panel.clock.name)
    is_share = bool(panel.coding.formula.outcome.evaluate(sample.data).isin([0, 1]).all())
    about = sample.about(
        titled("Peters-Belson decomposition of {} over {}", words, time),
        (*gap_facts(sample, group), *facts, *_bandwidth_facts(bandwidths)),
        mean_of(words, is_share),
        wording=wording,
    )
    counts = sample.counts.copy()
    counts.insert(1, "subjects", [panel.subjects_in(member.rows) for member in sample.groups])
    return LongitudinalDecomposition(
        estimate,
        replace(about, counts=counts),
        (fieller,),
        _reference=sample.reference.label,
        _is_share=is_share,
        _overlap=Deferred(partial(overlap_table, sample, panel.coding)),
        bandwidths=bandwidths,
        _clock=panel.clock,
        _modifier=modifier,
        _coefficients=Deferred(partial(_coefficient_curves, panel, smoothing, grid, facts)),
    )


def _wording(panel: Panel) -> Wording:
    wording = with_terms(panel.sample.wording, panel.coding)
    return wording.keyed(time=panel.clock.name, modifier=panel.modifier.name)


def _require_one_role_each(roles: dict[str, str], model: Formula) -> None:
    if len(set(roles.values())) < len(roles):
        given = ", ".join(f"{role}={quoted(name)}" for role, name in roles.items())
        raise SvygapError(f"These must all be different columns; got {given}.")
    if roles.get("modifier") in model.variables:
        raise SvygapError(
            f"The modifier {quoted(roles['modifier'])} is in the formula. Every coefficient, the "
            "intercept too, already depends on it: take it out of the formula."
        )


def _inputs(statistic: CrossedMeans, panel: Panel, smoothing: Smoothing, times: Floats) -> Estimate:
    """The reference, observed and expected value, and what a modifier adds, by group and time."""
    sample, modified = panel.sample, panel.modifier.name is not None
    labels = label_grid(time=panel.clock.labels(np.resize(times, len(statistic.value))))
    joint = sample.estimate(statistic, labels, may_lose_values=True)
    _report_lost(joint, sample, panel.clock)

    def terms(values: Numbers) -> Numbers:
        parts = statistic.blocks.split(values)
        reference, expected = parts["reference"][:, None], parts["expected"]
        columns = [np.where(smoothing.known, reference, np.nan), parts["observed"], expected]
        if modified:
            columns += [expected - parts["reweighted"], parts["reweighted"] - reference]
        return np.stack(columns, axis=-1).reshape(len(values), -1)

    groups = [member.label for member in sample.comparisons]
    names = INPUTS + MODIFIER_PARTS * modified
    labels = label_grid(group=groups, time=panel.clock.labels(times), term=names)
    return sample.by_group(joint.on_one_scale().settled().apply(terms, labels))


def _coefficient_curves(
    panel: Panel, smoothing: Smoothing, times: Floats, facts: Facts
) -> CoefficientCurves:
    sample, modifier = (
        replace(panel.sample, notes=Notes(panel.sample.design.notes)),
        panel.modifier,
    )
    levels = {"modifier": modifier.nodes} if len(panel.cells[0]) > 1 else {}
    groups = [member.label for member in sample.groups]
    labels = label_grid(group=groups, **levels, term=panel.names, time=panel.clock.labels(times))
    labels = labels[["group", *levels, "time", "term"]]
    with single_threaded_blas():
        statistic = LocalCoefficients(
            smoothing.smoothers, sample.weights, modifier.continuous, smoothing.known_coefficients
        )
        estimate = sample.estimate(statistic, labels, may_lose_values=True)
    _report_lost(estimate, sample, panel.clock)
    wording = _wording(panel)
    if len(missing := labels["term"][np.isnan(estimate.values)].unique()):
        sample.notes.add(
            "thin_coefficient",
            f"The coefficient of {listing(map(wording.term, missing))} is missing where "
            "too few subjects lie near a "
            "time, or the term hardly varies among them.",
        )
    if modifier.continuous:
        sample.notes.add(
            "averaged_over_modifier",
            f"Each group's coefficients are averaged over its {wording.said('modifier')}.",
        )
    time = wording.said("time")
    title = titled("Coefficients over {}", Title(time, panel.clock.name))
    about = sample.about(title, facts, "Coefficient", wording=wording)
    return CoefficientCurves(estimate, about, _time=time, _coding=panel.coding)


def _report_lost(estimate: Estimate, sample: Sample, clock: Clock) -> None:
    lost = np.isfinite(estimate.values) & np.isnan(estimate.std_error) & (estimate.df > 0)
    lost &= ~estimate.unmeasured
    if lost.any():
        sample.notes.warn(
            "replicates_failed",
            "Standard errors are missing at time "
            f"{clock.listing(clock.numbers(estimate.labels['time'][lost]))}, where more than "
            f"{MOST_FAILED:.0%} of the replicates cannot be fitted. Use Fay's method, as in "
            "design.brr(fay=0.3), or Taylor linearisation, which keep every row; or widen the "
            "bandwidth or merge rare levels.",
        )


def _bandwidth_facts(bandwidths: pd.DataFrame) -> Facts:
    if not (widths := sorted(set(bandwidths["bandwidth"])))[-1]:
        return ()
    span = " to ".join(dict.fromkeys(f"{width:.3g}" for width in (widths[0], widths[-1])))
    rules = series(rule for rule in bandwidths["rule"].unique() if rule != "given")
    text = span + f" (rule: {rules})" * bool(rules)
    return (Fact("Bandwidth", text, "The bandwidth{s} in time {was} {}."),)


def _model_facts(panel: Panel, smoother: Degree | None, time_constant: list[str]) -> Facts:
    """Without a `smoother`, each time stands alone."""
    formula, wording = panel.coding.formula, panel.sample.wording.running

    def fitted(time: str) -> str:
        kernel = f"local-{smoother} with a Gaussian kernel in {time}"
        return kernel if smoother else f"fitted at each {time} alone"

    model, time = f"{formula.text}, {fitted(panel.clock.name)}", wording.variable(panel.clock.name)
    words = f"{regression_in_words('a linear regression', formula, wording)}, {fitted(time)}"
    if time_constant:
        words += f", with {series(map(wording.variable, time_constant))} constant within subjects"
    if panel.modifier.name is not None:
        words += f", with coefficients that varied with {wording.variable(panel.modifier.name)}"
    within = (
        "The model{s} {was} {}. Within a kernel, the coefficients and the covariates' means could "
        "change linearly with time ({})."
    )
    linear = Fact("Model", model, within, references.FAN_ZHANG_2008, words=words)
    facts: list[tuple[str, str]] = [linear if smoother == "linear" else model_fact(model, words)]
    if time_constant:
        facts.append(("Constant", ", ".join(map(wording.variable, time_constant))))
    if (modifier := panel.modifier).name is not None:
        kind = "continuous" if modifier.continuous else f"with levels {listing(modifier.nodes)}"
        shares = "; it changes within subjects, so each time has its own shares" * panel.shares_move
        facts.append(("Modifier", f"{wording.variable(modifier.name)}, {kind}{shares}"))
    return tuple(facts)
