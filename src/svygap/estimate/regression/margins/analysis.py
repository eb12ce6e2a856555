"""From a fitted regression and a request to its margins."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Booleans, Floats
from svygap.design.sample import FEW_DF, Sample
from svygap.errors import Notes, SvygapError, held_back
from svygap.estimate.regression.fitting import FittedModel, ModelFrame
from svygap.estimate.regression.margins.lone import rests_on_one_psu
from svygap.estimate.regression.margins.request import At, Request, request_of
from svygap.estimate.regression.margins.result import Margins
from svygap.estimate.regression.margins.statistic import AdjustedMeans, Counterfactuals
from svygap.inference.estimate import crossed, label_grid
from svygap.inference.intervals import LogitScale
from svygap.inference.parallel import single_threaded_blas
from svygap.results.about import About, Footnote
from svygap.results.pool import pooled
from svygap.results.references import Prose
from svygap.results.sentences import series
from svygap.results.titles import Title

Fit = tuple[FittedModel, Sample, About]

_AT_THE_EDGE = 1e-7


def check_margins(
    model: ModelFrame, sample: Sample, variable: str, *, at: At = None, by: Any = None
) -> pd.DataFrame:
    """Refuse what `margins` would, and give the keys that it would have."""
    with held_back():
        request = request_of(model, _of_the_fit(model, sample), variable, at, by)
    Counterfactuals(model, sample.data, request.settings)
    return request.keys


def margins(fits: Sequence[Fit], variable: str, at: At, by: Any) -> Margins:
    """`fits` has the one fit, or that to each imputation."""
    samples = [_of_the_fit(model, sample) for model, sample, _ in fits]
    with held_back() as raised, single_threaded_blas():
        requests = [
            request_of(f[0], s, variable, at, by) for f, s in zip(fits, samples, strict=True)
        ]
        if len(fits) > 1 and requests[0].is_curve:
            requests = _on_one_grid(requests)
        parts = [
            _estimated(model, sample, about, request)
            for (model, _, about), sample, request in zip(fits, samples, requests, strict=True)
        ]
        result: Margins = parts[0] if len(parts) == 1 else pooled(parts)
    Notes().release(raised)
    return result


def _of_the_fit(model: ModelFrame, sample: Sample) -> Sample:
    """The rows that were fitted, which are the first: in a decomposition, the reference group."""
    rows = model.rows
    own = replace(sample, notes=Notes(sample.notes), groups=(), data=sample.data.iloc[rows])
    return replace(own, positions=sample.positions[rows], weights=sample.weights[rows])


def _on_one_grid(requests: list[Request]) -> list[Request]:
    """The first imputation's points, as far as they are within the range of every other's."""
    name = requests[0].variable
    each: list[list[Any]] = [request.values[name] for request in requests]
    common = [at for at in each[0] if all(min(own) <= at <= max(own) for own in each)] or each[0]
    return [replace(request, values=request.values | {name: common}) for request in requests]


def _estimated(model: FittedModel, sample: Sample, fitted: About, request: Request) -> Margins:
    rows = Counterfactuals(model, sample.data, request.settings)
    statistic = AdjustedMeans(model, rows, request.domain, sample.weights)
    _check_values(model, sample, statistic)
    categories = {} if model.categories is None else {"category": model.categories}
    labels = crossed(request.keys, label_grid(**categories, term=["margin"]))
    known = request.domain >= 0
    df = sample.design.variance.df_by_domain(sample.positions[known], request.domain[known])
    df = np.minimum.outer(df, _df_of_levels(sample, request)).ravel()
    estimate = sample.estimate(statistic, labels, np.repeat(df, len(model.y)))
    if model.unmeasured:
        lone = np.repeat(rests_on_one_psu(model, sample, rows, request.domain), len(model.y))
        estimate = estimate.without_variance(lone | _separated(model, estimate.values))
    about = _about(model, sample, fitted, request)
    return Margins(
        estimate,
        about,
        (LogitScale(np.arange(len(labels))),) if about.shares else (),
        _variable=request.variable,
        _is_curve=request.is_curve,
    )


def _apart(sample: Sample, request: Request) -> list[str]:
    """The keys whose labels have their own strata. The points of a curve share one fit."""
    names = [*request.subgroups.columns, *[request.variable] * (not request.is_curve)]
    return [name for name in names if sample.design.keeps_apart(name)]


def _df_of_levels(sample: Sample, request: Request) -> Floats:
    """For each setting, those of a level that has a few strata of its own, and else no limit.

    One with more, such as a cycle of NHANES, keeps the design's, as in NCHS's published margins.
    """
    asked = request.settings[request.variable]
    if request.variable not in _apart(sample, request):
        return np.full(len(asked), np.inf)
    codes, levels = columns.levels(sample.data[request.variable])
    df = sample.design.variance.df_by_domain(sample.positions[codes >= 0], codes[codes >= 0])
    own = {level: few for level, few in zip(levels, df, strict=True) if few < FEW_DF}
    return np.array([own.get(level, np.inf) for level in asked])


def _check_values(model: FittedModel, sample: Sample, statistic: AdjustedMeans) -> None:
    family, values = model.spec.family, statistic.value
    if not np.isfinite(values).all():
        raise SvygapError(
            f"The model {model.spec.description} has no finite margin at some of these values. "
            "Choose others with at=, or another link."
        )
    lowest = -np.inf if isinstance(family, str) else family.lowest
    lowest, highest = (0.0, 1.0) if model.is_of_shares else (lowest, np.inf)
    if ((values < lowest - _AT_THE_EDGE) | (values > highest + _AT_THE_EDGE)).any():
        sample.notes.warn(
            "impossible_mean",
            f"Under the {model.spec.link_name} link some margins are outside the outcome's range. "
            "Choose a link that keeps to it.",
        )


def _separated(model: FittedModel, values: Floats) -> Booleans:
    """The margins that separation puts at 0 or 1."""
    at_edge = np.abs(values) < _AT_THE_EDGE
    at_edge |= model.is_of_shares & (np.abs(1 - values) < _AT_THE_EDGE)
    return np.asarray(at_edge & (model.regression.fit.runaway is not None))


def _about(model: FittedModel, sample: Sample, fitted: About, request: Request) -> About:
    spec, by = model.spec, list(request.subgroups.columns)
    keys = sample.design.about("", [*sample.data.columns, *by])
    wording = keys.wording | fitted.wording
    wording = wording.keyed(**{name: name for name in (*request.values, *by)})
    words = wording.running.variable
    kind = "prevalence" if model.is_of_shares else "mean"
    kind = "share" if model.categories is not None else kind
    rest = [name for name in spec.formula.covariates if name not in (*request.values, *by)]
    rest += [
        f"the offset {words(o.text)}"
        for o in spec.offsets
        if set(o.variables) - set(request.values)
    ]
    unit = f"{'Adjusted' if rest else 'Predicted'} {kind} of {words(spec.outcome_name)}"
    within = series(map(words, by))
    text = series(map(words, rest)) + (f", as observed within each level of {within}" if by else "")
    template = "The margins are adjusted for {}."
    adjusted = [Footnote("Adjusted for", text, template)] * bool(rest)
    named = series(map(words, [request.variable, *list(request.values)[:-1]]))
    name = f"Margins of {spec.outcome_name} by {series([*request.values, *by])}"
    values = {name: tuple(own) for name, own in request.values.items() if not request.is_curve}
    return replace(
        fitted.after("margins", variable=request.variable, at=values, by=tuple(by)),
        title=Title(f"{unit} by {named}" + (f", within {within}" if by else ""), name),
        facts=(*fitted.facts, *adjusted),
        unit=unit,
        shares=("margin",) * model.is_of_shares,
        untested=("margin",),
        notes=tuple(sample.notes),
        methods=Prose("Each row counts by its number of trials." * bool(spec.counts)),
        orders=keys.orders,
        wording=wording,
        apart=dict.fromkeys(_apart(sample, request), sample.df()),
    )
