"""The test that a result's estimates are equal across the labels of one key."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from svygap.arrays import Floats, Integers, Numbers
from svygap.errors import Note, SvygapError, quoted
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import LogScale, null_values, on_log_scale, on_test_scale
from svygap.inference.wald import WaldTest, wald_test
from svygap.registry import limits
from svygap.results.document import label_text
from svygap.results.findings import Paragraphs, place, shortened, tested
from svygap.results.measures import between, common
from svygap.results.places import MODEL
from svygap.results.result import Result
from svygap.results.series import compared, df_clause, df_of, places, series_of
from svygap.results.titles import Title, titled

_COLUMNS = {
    "f_statistic": "statistic",
    "df_numerator": "df_numerator",
    "df_denominator": "df_denominator",
    "p_equal": "p_value",
}

Outcome = WaldTest | SvygapError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Equality(Result):
    """The differences from the first label of a key, and the test that they are all zero.

    A pooled one has the D1 test of the pooled differences.
    """

    _by: str
    _subject: str
    """What is compared, in words."""

    @property
    def statistic(self) -> float:
        """F, for all terms and combinations of the other keys at once."""
        return self._whole.statistic

    @property
    def df_numerator(self) -> float:
        """The number of differences that the others do not determine."""
        return self._whole.df_numerator

    @property
    def df_denominator(self) -> float:
        """The design's degrees of freedom, less `df_numerator`, plus 1; fewer if pooled."""
        return self._whole.df_denominator

    @property
    def p_value(self) -> float:
        """That of `statistic`."""
        return self._whole.p_value

    def tidy(self, confidence: float = 0.95, interval: str | None = None) -> pd.DataFrame:
        """The differences; see `Result.tidy`.

        It adds the test for each one's term and other keys: `f_statistic`, `df_numerator`,
        `df_denominator` and `p_equal`.
        """
        tidy = super().tidy(confidence, interval)
        tests = np.empty((len(tidy), len(_COLUMNS)))
        for rows, test in zip(self._series, self._each, strict=True):
            tests[rows] = [getattr(test, name, np.nan) for name in _COLUMNS.values()]
        return tidy.join(pd.DataFrame(tests, columns=list(_COLUMNS)))

    @property
    def notes(self) -> tuple[Note, ...]:
        """Cautions and remarks that belong with the numbers."""
        failed = (Note("no_test", str(own)) for own in self._each if isinstance(own, SvygapError))
        return (*super().notes, *failed)

    @cached_property
    def _series(self) -> list[Integers]:
        return series_of(self._estimate, np.arange(len(self._estimate.values)), self._by)

    @cached_property
    def _each(self) -> list[Outcome]:
        keys = places(self._estimate, self._series, self._by)
        varying = [str(key) for key in keys if keys[key].nunique(dropna=False) > 1]
        where = (
            place(row, varying, self._about.wording)
            for _, row in self._about.wording.rows(keys).iterrows()
        )
        return [
            self._tried(rows, own and f" for {own}")
            for rows, own in zip(self._series, where, strict=True)
        ]

    @cached_property
    def _joint(self) -> Outcome:
        if len(self._each) == 1:
            return self._each[0]
        everything = np.arange(len(self._estimate.values))
        cases = "both" if len(self._each) == 2 else f"all {len(self._each):,}"
        return self._tried(everything, f" in {cases} cases at once")

    @property
    def _whole(self) -> WaldTest:
        if isinstance(self._joint, SvygapError):
            raise SvygapError(f"{self._joint} The column p_equal of tidy() has each separate test.")
        return self._joint

    @cached_property
    def _on_test_scale(self) -> tuple[Estimate, Floats]:
        return on_test_scale(self._estimate, self._rules, null_values(self._estimate, self._rules))

    def _tried(self, rows: Integers, scope: str) -> Outcome:
        estimate, nulls = self._on_test_scale
        hypothesis = f"{self._subject} equal across {self._about.wording.said(self._by)}{scope}"
        try:
            return wald_test(estimate.take(rows), hypothesis, nulls[rows])
        except SvygapError as error:
            return error

    def _remarks(self) -> tuple[str, ...]:
        # Models are answers to different questions, which nobody asks all at once.
        has_joint = len(self._each) > 1 and (self._by == MODEL or MODEL not in self._keys)
        tests = [*self._each, *[self._joint] * has_joint]
        return tuple(tested(test) for test in tests if isinstance(test, WaldTest))

    def _footnotes(self) -> tuple[str, ...]:
        return (*super()._footnotes(), *self._remarks())

    def _finding(self) -> Paragraphs:
        return shortened(self._remarks())

    def _mistakable_key(self, rows: Integers) -> None:
        return None


def equality(result: Result, by: str, term: Any) -> Equality:
    rows, terms = compared(result, by, term)
    source, about = result._estimate, result._about
    limits.JOINT.require("The test", estimates=len(rows))
    series = [own for own in series_of(source, rows, by) if len(own) > 1]
    if not series:
        raise SvygapError(f"The labels of {quoted(by)} have no estimate in common.")
    is_ratio = on_log_scale(source, result._rules)
    later = np.concatenate([own[1:] for own in series])
    sizes = [len(own) - 1 for own in series]
    first = np.repeat([own[0] for own in series], sizes)
    # Ratios are compared on the log scale, as their own intervals and tests have them.
    divided = np.repeat([is_ratio[own].all() for own in series], sizes)

    def differences(values: Numbers) -> Numbers:
        left, right = values[:, later], values[:, first]
        return np.where(divided, left / right, left - right)

    labels, shown = source.labels.iloc[later].copy(), source.labels[by].map(label_text).tolist()
    signs = np.where(divided, "/", "-")
    labels[by] = [f"{shown[a]} {s} {shown[b]}" for a, s, b in zip(later, signs, first, strict=True)]
    df = np.repeat([df_of(result, own, by) for own in series], sizes)
    estimate = source.apply(differences, labels, df)
    words, wording, own = about.wording.said(by), about.wording, source.labels[by].tolist()
    before, ratios = result._measures(), set(labels["term"][divided])
    measures = {
        name: measure.compared(of in ratios, result._scale_in_tidy(of))
        for name, measure in before.items()
        if (of := name[1] if isinstance(name, tuple) else str(name)) in terms
    }
    for label, a, b, ratio in zip(labels[by], later, first, divided.tolist(), strict=True):
        if by == "term":
            measures[label] = between(before[own[a]], before[own[b]], ratio)
        elif (by, label) not in wording.levels:
            wording = wording.comparing(by, label, own[a], own[b], ratio)
    how = (
        f"Equality across {words} was tested by the design-adjusted Wald F test of the "
        "differences between the estimates, allowing for their covariance"
        f"{', with ratios on the log scale' * bool(divided.any())}{df_clause(result, by)}."
    )
    about = replace(
        result._about_derived("test_equal", how, by=by, term=tuple(terms)),
        title=titled("{}: test of equality across {}", about.title, Title(words, by)),
        unit=common(measures[name] for name in terms).label,
        measures=measures,
        wording=wording,
        shares=tuple(name for name in result._shares() if name in terms),
        notes=result.notes,
    )
    subject = "the estimates are" if len(terms) > 1 else f"{before[terms[0]].words} is"
    rules = (LogScale(np.flatnonzero(divided)),) * bool(divided.any())
    found = Equality(estimate, about, rules, _by=by, _subject=subject)
    if not found._remarks():
        raise SvygapError(str(found._each[0]))
    return found
