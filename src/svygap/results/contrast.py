"""Differences and ratios between two labels of one key, matched on all the other keys."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from svygap.arrays import Numbers
from svygap.errors import SvygapError, held_back, listing, quoted
from svygap.inference.estimate import Estimate, is_label
from svygap.inference.intervals import LogScale, Rule
from svygap.registry import limits
from svygap.results.about import About
from svygap.results.deferred import Deferred
from svygap.results.document import label_text
from svygap.results.measures import between, common
from svygap.results.result import Result
from svygap.results.titles import Title, titled
from svygap.results.wording import Wording


def contrast(result: Result, first: Any, second: Any, by: str | None, ratio: bool) -> Result:
    with limits.computing("contrast"):
        source = result._estimate.take(result._estimate.find(term=result._contrasted_terms()))
        key = _contrasted_key(source, first, second, by)
        estimate, rules = _contrast_levels(source, first, second, key, ratio)
        chosen = result._estimate.labels[key].isin([first, second])
        result._require_alike(np.flatnonzero(chosen), key)
        about = _about(result, estimate, first, second, key, ratio)
        found = result._as_contrast(estimate, about, rules, ratio)
    if result._brief and key != "time":
        brief = partial(_brief_contrast, result._brief, first, second, key, ratio)
        return replace(found, _brief=Deferred(brief))
    return found


def _brief_contrast(
    brief: Deferred[Result], first: Any, second: Any, by: str, ratio: bool
) -> Result:
    with held_back():  # The whole contrast has given its warnings.
        return brief.value.contrast(first, second, by=by, ratio=ratio)


def _about(
    result: Result, estimate: Estimate, first: Any, second: Any, key: str, ratio: bool
) -> About:
    compared, wording = _contrast_in_words(result._about.wording, first, second, key, ratio)
    scale = ", with intervals on the log scale" if ratio else ""
    before, terms = result._measures(), estimate.labels["term"].unique()
    measures = {name: own.compared(ratio) for name, own in before.items()}
    shares = () if ratio else tuple(result._shares())
    if key == "term":
        measures = {terms[0]: between(before[first], before[second], ratio)}
        shares = (terms[0],) * ({first, second} <= set(shares))
    how = f"The estimates were compared as {compared}, allowing for their covariance{scale}."
    return replace(
        result._about_derived("contrast", how, first=first, second=second, ratio=ratio),
        title=titled("{}: {}", result._about.title, compared),
        unit=common(measures[term] for term in terms).label,
        measures=measures,
        wording=wording,
        shares=shares,
    )


def _contrasted_key(estimate: Estimate, first: Any, second: Any, by: str | None) -> str:
    """The key that holds the two labels."""
    if not (is_label(first) and is_label(second)) or not isinstance(by, str | None):
        raise SvygapError(
            "A contrast takes two single labels, and by= the name of one key; got "
            f"{first!r}, {second!r} and by={by!r}."
        )
    if first == second:
        raise SvygapError(f"A contrast needs two different labels; got {quoted(first)} twice.")
    return _key_holding(estimate, first, second) if by is None else by


def _contrast_levels(
    estimate: Estimate, first: Any, second: Any, key: str, ratio: bool
) -> tuple[Estimate, tuple[Rule, ...]]:
    """The contrast of each pair of rows that differ only in having `first` or `second`."""
    left, right = estimate.find(**{key: first}), estimate.find(**{key: second})
    others = estimate.labels.drop(columns=key).assign(_one=0)
    match = others.groupby(list(others), dropna=False, observed=True).ngroup().to_numpy()
    partner = dict(zip(match[right], right, strict=True))
    left = left[np.isin(match[left], match[right])]
    right = np.array([partner[code] for code in match[left]], dtype=np.intp)
    if not len(left):
        raise SvygapError(f"{quoted(first)} and {quoted(second)} have no estimate in common.")

    def compared(values: Numbers) -> Numbers:
        return values[:, left] / values[:, right] if ratio else values[:, left] - values[:, right]

    labels = estimate.labels.iloc[left].copy()
    labels[key] = _compared(first, second, ratio)
    df = np.minimum(estimate.df[left], estimate.df[right])
    return estimate.apply(compared, labels, df), (LogScale(np.arange(len(left))),) if ratio else ()


def _contrast_in_words(
    wording: Wording, first: Any, second: Any, key: str, ratio: bool
) -> tuple[Title, Wording]:
    """For a title; and the wording, with the label of the contrast's rows."""
    name, sides = _compared(first, second, ratio), (first, second)
    word = " over " if ratio else " minus "
    plain = word.join(map(_label_in_title, sides))
    if words := wording.labels_of(key):
        text = word.join(map(words, sides))
        return Title(text, plain), wording | Wording({name: text}, {name: text})
    wording = wording.comparing(key, name, first, second, ratio)
    speaks = isinstance(first, str | pd.Timestamp)
    return Title(plain if speaks else wording.level(key, name), plain), wording


def _compared(first: Any, second: Any, ratio: bool) -> str:
    return f"{_shown(first)} {'/' if ratio else '-'} {_shown(second)}"


def _label_in_title(label: object) -> str:
    return label_text(label) if isinstance(label, pd.Timestamp) else quoted(label)


def _shown(label: Any) -> str:
    return label_text(label) if isinstance(label, pd.Timestamp) else str(label)


def _key_holding(estimate: Estimate, first: Any, second: Any) -> str:
    held = {
        key: sum(label in column.dropna().tolist() for label in (first, second))
        for key, column in estimate.labels.items()
    }
    keys = [str(key) for key, count in held.items() if count == max(held.values())]
    if len(keys) > 1 and max(held.values()) == 2:
        raise SvygapError(f"Both labels occur in {listing(keys)}; say which you mean with by=.")
    return keys[0]
