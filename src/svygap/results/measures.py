"""What each term of a result measures, in words that contrasts, trends and tests build on."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

from svygap.results.sentences import capitalised, series
from svygap.results.wording import Wording

_DIFFERENCE = "the difference in "


@dataclass(frozen=True)
class Measure:
    """Such as "the difference in" + "the change per year in" + "the risk of death"."""

    quantity: str
    """What the analysis estimated. Terms with the same can share an axis."""
    part: str = ""
    """What tells the term from others of its quantity, such as "the explained part"."""
    steps: tuple[str, ...] = ()
    """What was done to the estimates since, the last first."""
    aside: str = ""
    """A clause on the unit."""

    def after(self, step: str, aside: str = "") -> Self:
        return replace(self, steps=(step, *self.steps), aside=self.aside or aside)

    def compared(self, is_ratio: bool, aside: str = "") -> Self:
        if is_ratio:
            return replace(self.after("the ratio of "), aside="")
        return self.after(_DIFFERENCE, aside)

    @property
    def whole(self) -> Self:
        return replace(self, part="")

    @property
    def words(self) -> str:
        """For a sentence."""
        lead = "".join(self.steps).replace(_DIFFERENCE * 2, _DIFFERENCE + "differences in ")
        return lead + (self.part or self.quantity) + self.aside

    @property
    def label(self) -> str:
        """For an axis."""
        own = self.words.removeprefix("the ")
        return capitalised(f"{self.quantity.removeprefix('the ')}: {own}" if self.part else own)


Measures = Mapping[Hashable, Measure]
"""By term. A trend in several terms also has one for each pair of `of` and term."""


def common(measures: Iterable[Measure]) -> Measure:
    """As much as is true of them all."""
    first, *others = measures = list(measures)
    if all(other == first for other in others):
        return first
    if all(other.whole == first.whole for other in others):
        return first.whole
    return Measure("the estimates", aside=max(each.aside for each in measures))


def between(first: Measure, second: Measure, is_ratio: bool) -> Measure:
    """One term minus another, or over it."""
    part = f"{first.words} {'over' if is_ratio else 'minus'} {second.words}"
    return Measure("the ratio" if is_ratio else common([first, second]).quantity, part)


def axis_of(term: str, measures: Measures) -> str:
    """Terms of one quantity have the same label."""
    whole = measures[term].whole
    return common(each for each in measures.values() if each.whole == whole).label


def guide(measures: Measures, terms: Iterable[str], wording: Wording) -> tuple[str, ...]:
    """A table's footnote. It leaves out the terms whose names say as much."""
    together: dict[Measure, list[str]] = {}
    for term in terms:
        together.setdefault(measures[term].whole, []).append(term)
    if len(together) == 1:
        (own,) = together.values()
        return (f"Each estimate is {common(measures[term] for term in own).words}.",)
    sentences = (
        f"{capitalised(series(map(wording.term, own)))}: {measure.words}."
        for measure, own in together.items()
        if measure.aside or not measure.quantity.endswith(wording.noun(own[0]))
    )
    return tuple(filter(None, [" ".join(sentences)]))
