"""What a result says of itself besides its numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import pandas as pd

from svygap.errors import Note
from svygap.results.document import Facts
from svygap.results.references import Prose, Reference
from svygap.results.wording import Wording


class Fact(tuple[str, str]):
    """A name and a text to print, which also belong in the methods paragraph.

    The `template` of its sentence has braces for the text, and then for each reference.
    """

    template: str
    references: tuple[Reference, ...]

    def __new__(cls, name: str, text: str, template: str = "", *references: Reference) -> Self:
        fact = super().__new__(cls, (name, text))
        fact.template, fact.references = template, references
        return fact

    @property
    def sentence(self) -> Prose:
        return Prose(self.template.format(self[1], *self.references), self.references)

    def __getnewargs__(self) -> tuple[str, str]:
        return self[0], self[1]


class Footnote(Fact):
    """A fact without which a table that stands alone would be misread."""


def gap_fact(text: str) -> Fact:
    return Footnote("Gap", text, "The gap is {}.")


def standard_fact(text: str) -> Fact:
    return Footnote("Standardised to", text, "The standard population was {}.")


def model_fact(text: str) -> Fact:
    return Fact("Model", text, "The model was {}.")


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
    recipes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The expressions behind each assigned column that was used, with numbers for names."""
    seed: int | None = None
    """That of the analysis's own random draws, or else that of its replicates."""
    methods: Prose = field(default_factory=Prose)
    """How the estimates are defined, for the methods section of a paper."""
    caveat: str = ""
    """What the result must not be taken to show."""
    wording: Wording = field(default_factory=Wording)

    @property
    def seeds(self) -> tuple[int, ...]:
        seeds = self.seed, self.variance.seed if self.variance else None
        return tuple(dict.fromkeys(seed for seed in seeds if seed is not None))

    @property
    def condition(self) -> str:
        """The domain as one expression."""
        return " and ".join(f"({d})" if len(self.domain) > 1 else d for d in self.domain)

    @property
    def all_facts(self) -> Facts:
        """All that is printed under the title."""
        facts = list(self.facts)
        if self.design:
            facts.append(Fact("Design", self.design.description, "The sample design was: {}."))
        if self.domain and self.design:
            confined = (
                "The analysis was confined to the domain {}, keeping the whole sample's design."
            )
            facts.append(Fact("Domain", self.condition, confined))
        elif self.domain:
            facts.append(Fact("Subset", self.condition, "Only rows with {} were analysed."))
        if self.variance:
            text = ", ".join(filter(None, [self.variance.description, degrees_in_words(self.df)]))
            based = "Standard errors are design-based ({1}): {0}."
            facts.append(Fact("Variance", text, based, self.variance.source))
        if self.imputations > 1:
            rule = "pooled by Rubin's rules; tidy() gives the Barnard-Rubin degrees of freedom"
            facts.append(("Imputations", f"{self.imputations}, {rule}"))
        return tuple(facts)

    @property
    def footnotes(self) -> tuple[str, ...]:
        """What a table must say of whom it describes, and of what was warned of."""
        facts = (fact.sentence.text for fact in self.facts if isinstance(fact, Footnote))
        domain = [f"Among those with {self.condition}."] if self.domain else []
        return (*facts, *domain, *(note for note in self.notes if note.is_warning))

    def after(self, method: str, **options: object) -> Self:
        """The description of what a method of the result gives."""
        return replace(self, steps=(*self.steps, Specification(method, options)))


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
