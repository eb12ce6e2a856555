"""`decompose_survival`: the Peters-Belson decomposition of the risk of an event over time."""

from collections.abc import Iterable
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd

from svygap import columns
from svygap.analysis import Plan, analysis
from svygap.arrays import Floats
from svygap.decompose.components import INPUTS, fitted_to, gap_facts, split
from svygap.decompose.overlap import note_extrapolation, overlap_table
from svygap.decompose.sparse import warn_of_early_times
from svygap.decompose.survival.bias import check_late_start, check_ties
from svygap.decompose.survival.clusters import in_matched_strata, in_shared_clusters
from svygap.decompose.survival.reach import from_first_entry, note_early_ends
from svygap.decompose.survival.result import SurvivalDecomposition, describe_groups, whole_curves
from svygap.decompose.survival.statistic import Comparison, Expected, GroupRisks
from svygap.design.internal import InternalDesign
from svygap.design.public import Design
from svygap.design.sample import Sample
from svygap.design.selection import select_groups
from svygap.design.support import require_group_outside
from svygap.errors import SvygapError, counted, quoted, require_choice
from svygap.estimate.repeated import By, Formulas, repeated
from svygap.estimate.survival.cox import cox_result
from svygap.estimate.survival.cox_fit import CoxModel, CoxSpec, FittedCox, cox_model, fit_cox
from svygap.estimate.survival.follow_up import Times, check_entry, read_times, require_followed
from svygap.estimate.survival.words import SurvivalWords
from svygap.formula.expression import Expression
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import LogScale
from svygap.inference.parallel import single_threaded_blas
from svygap.labels import Label
from svygap.results.about import Fact
from svygap.results.deferred import Deferred
from svygap.results.titles import Title, titled
from svygap.solvers.survival.partial_likelihood import Ties
from svygap.solvers.survival.risk_sets import SAME_TIME, FollowUp

_LARGEST_LOG_RISK = 300


@analysis
def decompose_survival(
    formula: Formulas,
    design: Design | pd.DataFrame,
    *,
    group: str,
    reference: Label,
    compare: Label | Iterable[Label] = None,
    times: Times,
    ties: Ties = "efron",
    baseline_by: str | Iterable[str] | None = None,
    expected: Expected = "ederer",
    potential_follow_up: str | None = None,
    shared_clusters: str | None = None,
    drop_unmatched: bool = False,
    by: By = None,
) -> Plan[SurvivalDecomposition]:
    """Split the gap in the risk of an event into what the covariates explain and the rest.

    A Cox model is fitted to the reference group alone, and gives the risk that a comparison group
    would be *expected* to have. The standardised mortality ratio, `smr`, compares the group's
    events with those expected over all its follow-up.

    Parameters
    ----------
    formula
        Such as ``"Surv(months, died) ~ age + sex"``, without the group variable; see `cox`.
        A mapping from names to formulas fits each to the same rows, under the key `model`.
    design
        A design, or a table of independent rows.
    group, reference
        The column that defines the groups, and the label of the reference group.
    compare
        One label or several; by default every other level.
    times
        The time or times at which risks are compared, within every group's follow-up.
    ties, baseline_by
        As in `cox`.
    expected
        How predictions become one curve. "ederer" averages everyone's survival, "hakulinen" the
        hazards of expected survivors within their potential follow-up, and "conditional" the
        hazards of those still at risk, which suits delayed entry.
    potential_follow_up
        For "hakulinen": a column or expression with the time at which each row would have been
        censored without an event. It is needed in the comparison groups only.
    shared_clusters
        A column of clusters, such as nursing homes. Only those that hold both groups are used.
    drop_unmatched
        Leave out comparison members whose level of `baseline_by` has no reference members.
    by
        A column or a list of them. Each subgroup is decomposed on its own; `contrast`,
        `test_equal` and `trend` allow for the covariance between them.

    Examples
    --------
    >>> import svygap as sg
    >>> gap = sg.decompose_survival("Surv(months, died) ~ age + school_years",
    ...                             sg.datasets.load("nhefs"), group="sex", reference="female",
    ...                             times=120)
    >>> gap.tidy().set_index("term").estimate[["total", "explained", "smr"]].round(2).tolist()
    [0.1, 0.02, 1.68]
    """

    def plan(formula: str, design: InternalDesign) -> Plan[SurvivalDecomposition]:
        spec = CoxSpec.parse(formula, design.data.columns, ties, baseline_by)
        at = read_times(times)
        _check_options(spec, group, expected, potential_follow_up, shared_clusters, drop_unmatched)
        spec.surv.require_known_events(design)
        needs = [*spec.needs, *([] if shared_clusters is None else [shared_clusters])]
        sample = select_groups(design, needs, group, reference, compare)
        if shared_clusters is not None:
            sample = in_shared_clusters(sample, shared_clusters)
        if spec.baseline_by:
            sample = in_matched_strata(sample, spec.baseline_by, drop_unmatched)
        sample = spec.surv.in_order(sample)

        with single_threaded_blas():
            model = from_first_entry(cox_model(spec, sample, sample.reference.rows), sample)
        potential = _potential(potential_follow_up, sample, model.follow_up)
        _check_groups(model, sample, at, expected, potential)
        groups = [Comparison.of(model, g.rows, expected, potential) for g in sample.comparisons]
        return Plan(
            partial(
                _fit,
                model,
                sample,
                groups,
                at,
                group,
                expected,
                potential_follow_up,
                shared_clusters,
            )
        )

    return repeated(plan, formula, design, by, keys=["time"], roles={"group": group})


def _fit(
    unfitted: CoxModel,
    sample: Sample,
    groups: list[Comparison],
    at: Floats,
    group: str,
    expected: Expected,
    potential_follow_up: str | None,
    shared_clusters: str | None,
) -> SurvivalDecomposition:
    with single_threaded_blas():
        model = fit_cox(unfitted, sample)
        _require_finite_predictions(model, sample)
        statistic = GroupRisks(model, sample, groups, at)
        joint = sample.estimate(statistic, statistic.blocks.labels)
    estimate, fieller = split(sample.by_group(_inputs(joint, statistic, sample, at)))
    check_ties(model, sample, estimate, at, expected)
    check_late_start(model, sample, estimate, at)

    spec = model.spec
    method = expected.capitalize() + (
        f" to {sample.wording.variable(potential_follow_up)}" if potential_follow_up else ""
    )
    words = (
        "the conditional method" if expected == "conditional" else f"{expected.title()}'s method"
    )
    if potential_follow_up:
        words += (
            f", with follow-up possible to {sample.wording.running.variable(potential_follow_up)}"
        )
    facts = (
        *gap_facts(sample, group),
        spec.fact(sample.wording),
        Fact("Expected", method, "Expected survival was computed by {}.", words=words),
    )
    reference_model = cox_result(model, joint.part("parameters"), sample, fitted_to(sample, group))
    warn_of_early_times(sample, model.follow_up, at)
    note_extrapolation(sample, model.coding)
    said = SurvivalWords.of(spec.surv, sample)
    title = titled("Peters-Belson decomposition of {}", Title(said.outcome, spec.surv.text))
    return SurvivalDecomposition(
        estimate,
        sample.about(title, facts, said.risk, wording=said.wording),
        (fieller, LogScale(estimate.find(term="smr"))),
        _reference=sample.reference.label,
        model=reference_model,
        _overlap=Deferred(partial(overlap_table, sample, model.coding)),
        _curves=Deferred(partial(whole_curves, model, sample, groups)),
        _groups=Deferred(partial(describe_groups, model, sample, groups)),
        _cox=model,
        _sample=sample,
        _cluster=shared_clusters,
    )


def _check_options(
    spec: CoxSpec,
    group: str,
    expected: Expected,
    potential: str | None,
    clusters: str | None,
    drop_unmatched: bool,
) -> None:
    require_group_outside(spec.formula, group)
    require_choice("expected", expected, get_args(Expected))
    if group in spec.baseline_by:
        raise SvygapError(
            f"The group variable {quoted(group)} is in baseline_by, so a comparison group would "
            "have no baseline hazard. Take it out."
        )
    if (potential is None) == (expected == "hakulinen"):
        raise SvygapError(
            "expected='hakulinen' and potential_follow_up= go together: give both, with the time "
            "at which each row would have been censored without an event, or neither."
        )
    if expected == "hakulinen" and spec.surv.entry is not None:
        raise SvygapError("Hakulinen's curve takes no delayed entry. Use expected='conditional'.")
    if not isinstance(clusters, str | None):
        raise SvygapError(f"shared_clusters= takes the name of a column; got {quoted(clusters)}.")
    if not isinstance(drop_unmatched, bool | np.bool_) or (drop_unmatched and not spec.baseline_by):
        raise SvygapError("drop_unmatched is True or False, and applies only with baseline_by=.")


def _check_groups(
    model: CoxModel, sample: Sample, times: Floats, expected: Expected, potential: Floats | None
) -> None:
    ends = model.follow_up.exit if potential is None else potential
    needed_to = (
        np.minimum(ends, times[-1]) if expected != "ederer" else np.full_like(ends, times[-1])
    )
    for member in sample.groups:
        follow_up, whom = model.follow_up.take(member.rows), f"the group {quoted(member.label)}"
        require_followed(follow_up, times, whom)
        check_entry(follow_up, model.follow_up.entry.min(), times, whom, sample)
        if member is not sample.reference:
            note_early_ends(model, sample, member.rows, needed_to[member.rows], whom)
    if expected == "ederer" and np.ptp(np.maximum(model.follow_up.entry, 0)) > 0:
        sample.notes.warn(
            "ederer_delayed_entry",
            "Ederer's curve follows everyone from the first entry, but those who enter late are "
            "survivors, so it need not match the observed curve even if the covariates explain "
            "everything. It is missing until the reference members of every baseline stratum have "
            "entered. With delayed entry use expected='conditional'. The SMR is not affected.",
        )


def _require_finite_predictions(model: FittedCox, sample: Sample) -> None:
    for member in sample.comparisons:
        if (model.x[member.rows] @ model.regression.parameters).max() > _LARGEST_LOG_RISK:
            raise SvygapError(
                f"The model has no finite prediction for some of the group {quoted(member.label)}. "
                "Look for extreme covariate values in that group, or for an infinite coefficient."
            )


def _potential(text: str | None, sample: Sample, follow_up: FollowUp) -> Floats | None:
    """Each row's potential follow-up. Its being missing must not change who is analysed."""
    if text is None:
        return None
    design, compared = sample.design, slice(sample.reference.rows.stop, None)
    values = Expression(text, design.data.columns).evaluate(design.data)
    what = f"The potential follow-up {quoted(text)}"
    potential = follow_up.exit.copy()
    potential[compared] = columns.finite_numbers(values.iloc[sample.table_rows[compared]], what)
    if short := int((potential * (1 + SAME_TIME) < follow_up.exit).sum()):
        raise SvygapError(
            f"{what} is shorter than the actual follow-up in {counted(short, 'row')}. It is the "
            "time at which a row would have been censored, in the same unit."
        )
    return potential


def _inputs(joint: Estimate, statistic: GroupRisks, sample: Sample, times: Floats) -> Estimate:
    """For each comparison group, the three risks at each time and then the SMR."""
    smr = statistic.blocks.places["smr"]
    rows = np.column_stack([statistic.inputs.reshape(len(smr), -1), smr]).ravel()
    own = [*((time, term) for time in times for term in INPUTS), (np.nan, "smr")]
    labels = [(member.label, *keys) for member in sample.comparisons for keys in own]
    frame = pd.DataFrame(labels, columns=["group", "time", "term"])
    return joint.apply(lambda values: values[:, rows], frame)
