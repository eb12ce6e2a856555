"""Linear, quadratic and cubic trends of a result's estimates over the labels of one key."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from svygap.arrays import Floats
from svygap.errors import Notes, SvygapError, counted, listing, quoted, require_count
from svygap.inference.estimate import crossed, label_grid
from svygap.labels import Label
from svygap.results.about import Fact
from svygap.results.document import label_text
from svygap.results.measures import Measure, common
from svygap.results.result import Result
from svygap.results.scores import Given, refusals_among, scores_of
from svygap.results.series import compared, df_clause, df_of, places, series_of
from svygap.results.titles import Title, titled

TERMS = ("linear", "quadratic", "cubic")
_POWERS = {"quadratic": "squared", "cubic": "cubed"}
_MOST_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trend(Result):
    """The result of `trend`."""

    def _footnotes(self) -> tuple[str, ...]:
        text = f"The linear term is {self._about.measures[TERMS[0]].words}."
        if len(self._terms) > 1:
            text += " A higher term is the top coefficient of the polynomial of its degree."
        return (text,)

    def _remarks(self) -> tuple[str, ...]:
        return self._footnotes()


def require_enough(by: str, scores: Mapping[Label, float], degree: int) -> None:
    require_count("degree", degree, 1, len(TERMS))
    if (count := len(set(scores.values()))) <= degree:
        raise SvygapError(
            f"A {TERMS[degree - 1]} trend needs {degree + 1} different scores, but {quoted(by)} "
            f"has {count}.{' Lower degree=.' * (count > 1)}"
        )


def trend(result: Result, by: str, term: Any, given: Given, degree: int) -> Trend:
    rows, terms = compared(result, by, term)
    source, about = result._estimate, result._about
    key, notes = source.labels[by], Notes(result.notes)
    if "of" in result._keys and len(terms) > 1:
        raise SvygapError("A trend names its terms in a column 'of', which is taken. Give term=.")
    # The first series may lack a label, which must not move to the end for that.
    longest = max(series_of(source, rows, by), key=len)
    labels = key.iloc[np.concatenate([longest, rows])].drop_duplicates().tolist()
    if len(longest) < len(labels) and not isinstance(given, Mapping | pd.Series | None):
        raise SvygapError(
            f"No one trend has all the labels of {quoted(by)}, so they have no order for a list to "
            f"follow. Give scores= as a mapping from {listing(labels, most=6)} to numbers."
        )
    is_nhanes = bool(about.design and "names" in (about.design.weight or {}))
    order = about.orders.get(about.wording.columns.get(by, by), ())
    scores = scores_of(by, labels, given, {by: order}, is_nhanes)
    require_enough(by, scores.of, degree)
    if given is None and (codes := refusals_among(scores.of.values())):
        notes.warn(
            "refusal_codes",
            f"The trend takes {listing(codes)} for values of {quoted(by)}, well above its others. "
            "Surveys code a refusal or an unknown answer so. To leave them out, name only the "
            "other labels in scores=.",
        )
    if unscored := [label for label in labels if label not in scores.of]:
        notes.add("unscored", f"The trend leaves out {listing(unscored)}, for lack of a score.")
    score = np.array([scores.of.get(label, np.nan) for label in key.tolist()])
    series = series_of(source, rows[np.isfinite(score[rows])], by)
    if short := [own[0] for own in series if len(own) < len(scores.of)]:
        notes.warn(
            "partial_trend",
            f"{counted(len(short), 'trend')} of {len(series):,} lacks some labels of {quoted(by)} "
            "and rests on the others, if those are enough. To give all the same span, name only "
            "the common labels in scores=.",
        )
    contrasts = [_contrasts(score[own], degree) for own in series]
    weights = sparse.block_diag(contrasts, "csr")
    pairs = zip(series, contrasts, strict=True)
    df = np.array([df_of(result, own, by, row) for own, each in pairs for row in each])
    used, keys = np.concatenate(series), places(source, series, by)
    keys = keys.drop(columns="term", errors="ignore") if len(terms) == 1 else keys
    estimate = source.apply(
        lambda values: (weights @ values[:, used].T).T,
        crossed(keys.rename(columns={"term": "of"}), label_grid(term=TERMS[:degree])),
        df,
    )

    words = about.wording.said(by)
    shown = [f"{at:.6g} for {label_text(label)}" for label, at in scores.of.items()]
    shown = shown if len(shown) <= _MOST_SHOWN else [*shown[:3], "...", shown[-1]]
    is_own = all(str(label) == label_text(at) or label == at for label, at in scores.of.items())
    text = f"the values of {words}" if is_own else ", ".join(shown)
    chosen = Title(about.wording.noun(terms[0]), terms[0])
    subject = titled(" in {}", chosen) if len(terms) == 1 < len(result._terms) else ""
    higher = ", and each higher term the top coefficient of the polynomial of its degree"
    measures = _measures(result, terms, _step(scores.step, words), degree)
    how = (
        f"The linear trend over {words} is the unweighted least-squares slope of the "
        f"estimates on their scores{higher * (degree > 1)}, with a standard error from the "
        f"estimates' full covariance{df_clause(result, by)}."
    )
    about = replace(
        result._about_derived(
            "trend", how, by=by, term=tuple(terms), scores=scores.of, degree=degree
        ),
        title=titled("{}: trend{} over {}", about.title, subject, Title(words, by)),
        facts=(*about.facts, Fact("Scores", text, "The scores of the trend were {}.")),
        unit=measures[TERMS[0]].label,
        measures=measures,
        shares=TERMS[:degree] if set(terms) <= set(result._shares()) else (),
        notes=tuple(notes),
    )
    return Trend(estimate, about)


def _step(unit: str, key: str) -> str:
    """What one unit of the scores is, such as "year" or "level of education"."""
    step = f"{unit} of {key}" if unit in ("unit", "level") else unit
    return re.sub(r"(?i)^unit of (day|week|month|year)s?\b", lambda found: found[1].lower(), step)


def _measures(result: Result, terms: list[str], step: str, degree: int) -> dict[Hashable, Measure]:
    source, measures = result._measures(), dict[Hashable, Measure]()
    higher = (f"the {name} term, per {step} {power}, of " for name, power in _POWERS.items())
    for name, lead in zip(TERMS[:degree], [f"the change per {step} in ", *higher], strict=False):
        aside = max(map(result._scale_in_tidy, terms))
        measures[name] = common(source[term] for term in terms).after(lead, aside)
        if len(terms) > 1:
            for term in terms:
                measures[term, name] = source[term].after(lead, result._scale_in_tidy(term))
        else:  # Trends in several terms may have been the source.
            pairs = (pair for pair in source if isinstance(pair, tuple) and pair[1] == terms[0])
            measures |= {(pair[0], name): source[pair].after(lead) for pair in pairs}
    return measures


def _contrasts(scores: Floats, degree: int) -> Floats:
    """For each degree, the weights that give the top coefficient of that polynomial's fit."""
    weights, reach = np.full((degree, len(scores)), np.nan), np.ptp(scores)
    for power in range(1, min(degree + 1, len(set(scores)))):
        powers = np.vander((scores - scores.mean()) / reach, power + 1)
        weights[power - 1] = np.linalg.pinv(powers)[0] / reach**power
    return weights
