"""Differences and ratios between two labels of one key, matched on all the other keys."""

from typing import Any

import numpy as np
import pandas as pd

from svygap.arrays import Numbers
from svygap.errors import SvygapError, listing, quoted
from svygap.inference.estimate import Estimate, is_label
from svygap.inference.intervals import LogScale, Rule
from svygap.results.document import label_text
from svygap.results.titles import Title
from svygap.results.wording import Wording


def contrasted_key(estimate: Estimate, first: Any, second: Any, by: str | None) -> str:
    """The key that holds the two labels."""
    if not (is_label(first) and is_label(second)) or not isinstance(by, str | None):
        raise SvygapError(
            "A contrast takes two single labels, and by= the name of one key; got "
            f"{first!r}, {second!r} and by={by!r}."
        )
    if first == second:
        raise SvygapError(f"A contrast needs two different labels; got {quoted(first)} twice.")
    return _key_holding(estimate, first, second) if by is None else by


def contrast_levels(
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


def contrast_in_words(
    wording: Wording, first: Any, second: Any, key: str, ratio: bool
) -> tuple[Title, Wording]:
    """For a title; and the wording, with the label of the contrast's rows."""
    name, sides = _compared(first, second, ratio), (first, second)
    word = " over " if ratio else " minus "
    plain = word.join(map(label_in_title, sides))
    if words := wording.labels_of(key):
        text = word.join(map(words, sides))
        return Title(text, plain), wording | Wording({name: text}, {name: text})
    wording = wording.comparing(key, name, first, second, ratio)
    speaks = isinstance(first, str | pd.Timestamp)
    return Title(plain if speaks else wording.level(key, name), plain), wording


def _compared(first: Any, second: Any, ratio: bool) -> str:
    return f"{_shown(first)} {'/' if ratio else '-'} {_shown(second)}"


def label_in_title(label: object) -> str:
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
