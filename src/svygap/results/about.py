"""What a result says of itself besides its numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import pandas as pd

from svygap.errors import Note
from svygap.labels import Label
from svygap.results.document import Facts
from svygap.results.flow import Flow
from svygap.results.measures import Measures
from svygap.results.references import Prose, Reference
from svygap.results.wording import Wording


class Fact(tuple[str, str]):
    """A name and a text to print, which also belong in the methods paragraph.

    The `template` of its sentence has braces for its words, and then for each reference. Where
    several facts can share the sentence, {s} and {was} agree with their number.
    """

    template: str
    references: tuple[Reference, ...]
    words: str
    """The text for a reader of the paper, where the analyst is shown a formula."""

    def __new__(
        cls, name: str, text: str, template: str = "", *references: Reference, words: str = ""
    ) -> Self:
        fact = super().__new__(cls, (name, text))
        fact.template, fact.references, fact.words = template, references, words or text
        return fact

    @property
    def sentence(self) -> Prose:
        return self.sentence_with(())

    def sentence_with(self, others: Sequence["Fact"]) -> Prose:
        *first, last = (fact.words for fact in (self, *others))
        words = "; ".join([*first, f"and {last}" if first else last])
        number = {"s": "s", "was": "were"} if others else {"s": "", "was": "was"}
        return Prose(self.template.format(words, *self.references, **number), self.references)

    def qualified(self, text: str, words: str = "") -> Self:
        """The fact with more after its text, and after its words."""
        more = self.words + (words or text)
        return type(self)(self[0], self[1] + text, self.template, *self.references, words=more)

    def __getnewargs__(self) -> tuple[str, str]:
        return self[0], self[1]


class Footnote(Fact):
    """A fact without which a table that stands alone would be misread."""


def gap_fact(text: str, words: str = "") -> Fact:
    return Footnote("Gap", text, "The gap is {}.", words=words)


def model_fact(text: str, words: str) -> Fact:
    return Fact("Model", text, "The model{s} {was} {}.", words=words)


@dataclass(frozen=True)
class Specification:
    """An analysis as it was asked for: the function, and its arguments other than the data."""

    analysis: str
    options: Mapping[str, object]
    """As plain values that can be compared, with the defaults filled in."""


@dataclass(frozen=True)
class Structure:
    """How the whole sample was drawn and weighted."""

    description: str = field(compare=False)
    columns: Mapping[str, str]
    """The names of the design's columns, by argument."""
    rows: int
    strata: int | None
    lonely_psu: str | None
    calibrations: tuple[tuple[str, tuple[tuple[float, ...], ...]], ...]
    """Each calibration, with the totals of each of its margins."""
    weight: Mapping[str, object] | None
    """Which of NCHS's weights a loader chose, and for which cycles or years."""
    total_weight: float = field(default=0.0, repr=False)
    """To ten digits. It tells apart samples that have the same columns."""
    methods: Prose = field(default_factory=Prose, compare=False, repr=False)
    """The survey, its weights and its units, for the methods section of a paper."""


@dataclass(frozen=True)
class Variance:
    """How the standard errors were found."""

    description: str = field(compare=False)
    method: str
    """ "taylor", or a method of replication."""
    settings: Mapping[str, object]
    seed: int | None = field(compare=False)
    source: Reference = field(compare=False, repr=False)


@dataclass(frozen=True, eq=False)
class About:
    """What a result says of itself besides its numbers."""

    title: str
    facts: Facts = ()
    """The particulars of the analysis; `all_facts` adds those of the design."""
    counts: pd.DataFrame | None = None
    """Rows used and left out; the first column names the groups."""
    unit: str = "Estimate"
    """What the numbers measure, for the axis of a plot."""
    measures: Measures = field(default_factory=dict)
    """What the terms measure, once a contrast, a trend or a test has changed that."""
    categories: tuple[str, ...] = ("category", "quantile")
    """The keys whose labels are parts of one distribution, and not groups of people."""
    shares: tuple[str, ...] = ()
    """The terms that are shares or differences of shares, unless the kind of result says which."""
    untested: tuple[str, ...] = ()
    """The terms, such as a mean, whose test against zero is not worth printing."""
    notes: tuple[Note, ...] = ()
    imputations: int = 1
    specification: Specification | None = None
    steps: tuple[Specification, ...] = ()
    """The methods, such as `contrast`, that led from the analysis's own result to this one."""
    design: Structure | None = None
    variance: Variance | None = None
    df: tuple[float, float] | None = None
    """The fewest and the most degrees of freedom among the estimates."""
    domain: tuple[str, ...] = ()
    flow: Flow | None = None
    """From the whole sample to the rows that were used."""
    recipes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The expressions behind each assigned column that was used, with numbers for names."""
    orders: Mapping[str, tuple[Label, ...]] = field(default_factory=dict)
    """The levels of each ordered column that was used."""
    apart: Mapping[str, float] = field(default_factory=dict)
    """The keys whose labels share no stratum, as cycles do, with the df of all labels together."""
    seed: int | None = None
    """That of the analysis's own random draws, or else that of its replicates."""
    methods: Prose = field(default_factory=Prose)
    """How the estimates are defined, for the methods section of a paper."""
    caveat: str = ""
    """What the result must not be taken to show."""
    wording: Wording = field(default_factory=Wording)
    by: tuple[str, ...] = ()
    """The keys that a caption adds to the title."""

    @property
    def seeds(self) -> tuple[int, ...]:
        seeds = self.seed, self.variance.seed if self.variance else None
        return tuple(dict.fromkeys(seed for seed in seeds if seed is not None))

    @property
    def condition(self) -> str:
        """The domain as one expression."""
        return " and ".join(f"({d})" if len(self.domain) > 1 else d for d in self.domain)

    @property
    def population(self) -> str:
        """The domain in words."""
        chosen = [step.words for step in self.flow.steps if step.is_subset] if self.flow else []
        return "; ".join(chosen or map(self.wording.variable, self.domain))

    @property
    def all_facts(self) -> Facts:
        """All that is printed under the title."""
        facts = list(self.facts)
        if self.design:
            facts.append(("Design", self.design.description))
        if self.domain:
            name = "Domain" if self.design else "Subset"
            facts.append(Fact(name, self.condition, words=self.population))
        if self.variance:
            text = ", ".join(filter(None, [self.variance.description, degrees_in_words(self.df)]))
            facts.append(("Variance", text))
        if self.imputations > 1:
            words = f"{self.imputations}, pooled by Rubin's rules"
            text = f"{words}; tidy() gives the Barnard-Rubin degrees of freedom"
            facts.append(Fact("Imputations", text, words=words))
        return tuple(facts)

    @property
    def footnotes(self) -> tuple[str, ...]:
        """What a table must say of whom it describes."""
        facts = (fact.sentence.text for fact in self.facts if isinstance(fact, Footnote))
        domain = [f"Population: {self.population}."] if self.domain else []
        return (*facts, *domain)

    def after(self, method: str, **options: object) -> Self:
        """The description of what a method of the result gives."""
        by = tuple(key for key in self.by if key != options.get("by"))
        return replace(self, steps=(*self.steps, Specification(method, options)), by=by)


def degrees_used(tidy: pd.DataFrame) -> tuple[float, float] | None:
    df = tidy["df"][tidy["estimate"].notna()].dropna()
    return None if df.empty else (float(df.min()), float(df.max()))


def degrees_in_words(df: tuple[float, float] | None) -> str:
    """Such as "15 degrees of freedom", or "3 to 15 degrees of freedom"."""
    if df is None:
        return ""
    span = " to ".join(dict.fromkeys(map(degrees_text, df)))
    return f"{span} {'degree' if df == (1, 1) else 'degrees'} of freedom"


def degrees_text(df: float) -> str:
    return f"{df:.1f}".removesuffix(".0").replace("inf", "infinite").replace("nan", "-")
