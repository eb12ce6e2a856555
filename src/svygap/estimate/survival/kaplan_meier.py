"""`kaplan_meier`: survival curves with design-based intervals."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from svygap.analysis import Plan, analysis
from svygap.arrays import Floats, Integers
from svygap.design.public import Design, as_design
from svygap.design.sample import Sample
from svygap.design.selection import select
from svygap.errors import SvygapError, held_back
from svygap.estimate.domains import Domains, by_columns
from svygap.estimate.survival.curves import LogLog, SurvivalCurves, time_chunks
from svygap.estimate.survival.follow_up import (
    Surv,
    Times,
    check_entry,
    covers,
    curve_times,
    read_times,
    require_followed,
    round_times,
)
from svygap.estimate.survival.words import SurvivalWords
from svygap.formula.expression import Expression
from svygap.formula.notation import sides
from svygap.formula.phrases import in_words
from svygap.inference.influence import Influence, InRows
from svygap.results import references
from svygap.results.deferred import Deferred
from svygap.results.references import Prose, citing
from svygap.results.result import Result
from svygap.results.titles import Title, titled
from svygap.solvers.survival.product_limit import ProductLimit
from svygap.solvers.survival.risk_sets import FollowUp


@analysis
def kaplan_meier(
    formula: str,
    design: Design | pd.DataFrame,
    *,
    by: str | Iterable[str] | None = None,
    times: Times | None = None,
) -> Plan[SurvivalCurves]:
    """Estimate the share still free of the event over time, with log-log intervals.

    Parameters
    ----------
    formula
        ``"Surv(time, event)"``, or ``"Surv(entry, exit, event)"`` for delayed entry. The arguments
        are columns or expressions, and the event is 0/1 or boolean.
    design
        A design, or a table of independent rows.
    by
        A column or a list of them. Each combination gets a curve, on its own degrees of freedom.
    times
        One time or several, within every group's follow-up. By default every event time and the
        end of follow-up, thinned evenly if there are more than 300 or the sample is very large.

    Examples
    --------
    >>> import svygap as sg
    >>> data = sg.datasets.load("nhefs")
    >>> curves = sg.kaplan_meier("Surv(months, died)", data, by="sex", times=120)
    >>> curves.tidy().estimate.round(3).tolist()
    [0.852, 0.756]
    """
    survey = as_design(design)
    surv = _outcome(formula, survey.data.columns)
    names = by_columns(by, reserved=["time"])
    surv.require_known_events(survey)
    sample = select(survey, [*surv.parts, *names])
    follow_up, domains = surv.follow_up(sample), Domains.of(sample, names)
    if times is None:
        grid, is_complete = curve_times(follow_up, len(domains))
        if not is_complete:
            sample.notes.add(
                "thinned_curve",
                f"The curve is exact at the {len(grid)} times shown, which are spread evenly over "
                "the events. Ask for others with times=.",
            )
    else:
        grid, is_complete = read_times(times), False

    curves, start = [], max(float(follow_up.entry.min()), 0.0)
    for index, rows in enumerate(domains.rows):
        own, whom = follow_up.take(rows), domains.name(index)
        if times is not None:
            require_followed(own, grid, whom)
        check_entry(own, start, grid, whom, sample)
        followed = grid[covers(own, grid)]
        curves.append(
            _Curve(own, ProductLimit(own), rows, followed if len(followed) else own.exit[:1])
        )
    whole_from = start if times is None else None
    return Plan(partial(_fit, sample, surv, domains, curves, whole_from, is_complete))


def _fit(
    sample: Sample,
    surv: Surv,
    domains: Domains,
    curves: list["_Curve"],
    start: float | None,
    is_complete: bool,
) -> SurvivalCurves:
    counts = [len(curve.times) for curve in curves]
    domain = np.repeat(np.arange(len(domains)), counts)
    at = np.concatenate([curve.times for curve in curves])
    labels = domains.keys.iloc[domain].reset_index(drop=True).assign(time=at, term="survival")
    estimate = domains.estimate(_Curves(curves, sample.weights), labels, counts=counts)
    outcome = in_words(Expression(surv.text, sample.design.data.columns), sample.wording)
    methods = Prose(f"The outcome was {outcome}. Survival was estimated{domains.in_words}")
    methods += citing("with the weighted product-limit method ({}).", references.KAPLAN_MEIER_1958)
    words = SurvivalWords.of(surv, sample)
    wording, brief = words.wording, None
    subject = Title(f"survival over {words.time} (event: {words.event})", surv.text)
    title = titled("Kaplan-Meier estimate of {}", subject)
    about = sample.about(title, unit="Survival", methods=methods, wording=wording)
    few = round_times(
        (curve.follow_up for curve in curves), in_months="month" in words.time.lower()
    )
    if start is not None and len(few):
        shortened = [replace(curve, times=few) for curve in curves]
        brief = Deferred(partial(_in_brief, sample, surv, domains, shortened))
    return SurvivalCurves(
        estimate,
        replace(about, by=tuple(domains.keys)),
        (LogLog(np.arange(len(labels))),),
        _time_label=wording.key("time"),
        _start=start,
        _is_complete=is_complete,
        _followed=tuple(curve.follow_up for curve in curves),
        _brief=brief,
    )


def _in_brief(sample: Sample, surv: Surv, domains: Domains, curves: list["_Curve"]) -> Result:
    with held_back():  # The whole curves have given their warnings.
        return _fit(sample, surv, domains, curves, None, False)


def _outcome(formula: str, names: pd.Index) -> Surv:
    left, right = sides(formula) if isinstance(formula, str) else (formula, "")
    if right not in ("", "1"):
        raise SvygapError(
            f"kaplan_meier takes the outcome alone, such as 'Surv(time, event)'; got {formula!r}. "
            "Name the groups with by=."
        )
    return Surv.parse(Expression(left, names))


@dataclass(frozen=True, eq=False)
class _Curve:
    follow_up: FollowUp
    estimator: ProductLimit
    rows: Integers
    times: Floats


@dataclass(frozen=True, eq=False)
class _Curves:
    curves: list[_Curve]
    weights: Floats

    @cached_property
    def value(self) -> Floats:
        return np.asarray(self.replicate(self.weights[None])[0])

    def influence(self) -> Iterator[Influence]:
        for curve in self.curves:
            for times in time_chunks(curve.times, len(curve.rows)):
                yield InRows(curve.rows, curve.estimator.influence(self.weights[curve.rows], times))

    def replicate(self, weights: Floats) -> Floats:
        parts = (c.estimator.survival(weights.T[c.rows], c.times) for c in self.curves)
        return np.vstack(list(parts)).T
