"""The methods paragraph, in parts that a report of several results can say once."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

from svygap.results import references
from svygap.results.about import About, Fact, degrees_in_words
from svygap.results.flow import Flow, Step, missing_in_words
from svygap.results.references import Prose, citing
from svygap.results.sentences import series
from svygap.version import __version__

_POOLING = citing(
    "imputations were combined by Rubin's rules ({}), with the degrees of freedom of {}. Joint "
    "tests used the D1 statistic ({}), with the degrees of freedom of {}.",
    references.RUBIN_1987,
    references.BARNARD_RUBIN_1999,
    references.LI_RAGHUNATHAN_RUBIN_1991,
    references.REITER_2007,
)


@dataclass(frozen=True, repr=False)
class Methods:
    """What was done, for a paper. It prints as a paragraph and the works that this cites."""

    design: Prose
    sample: Prose
    analysis: Prose
    variance: Prose
    inference: Prose
    pooling: Prose
    software: Prose

    @property
    def prose(self) -> Prose:
        return sum((getattr(self, part.name) for part in fields(self)), Prose())

    def __repr__(self) -> str:
        prose = self.prose
        cited = "\n".join(reference.entry for reference in sorted(set(prose.references)))
        return f"{prose.text}\n\n{cited}".strip()


def methods_of(about: About, inference: Prose) -> Methods:
    """`inference` is what is particular to the result's intervals and tests."""
    sample, variance, pooling = Prose(), Prose(), Prose()
    if about.flow:
        sample = flow_in_prose(about.flow)
    elif about.domain:
        sample += f"The analysis was restricted to these rows of the table: {about.population}."
    if about.variance:
        how, source = about.variance.description, about.variance.source
        if about.variance.method == "taylor":
            text = f"{how} ({source})"
        else:
            text = f"replication ({source}): {how}"
        variance = Prose(f"Standard errors were estimated by {text}.", (source,))
        if about.df and about.df[0] < float("inf"):
            inference = Prose(f"Inference was based on {degrees_in_words(about.df)}.") + inference
    if about.imputations > 1:
        pooling = Prose(f"Results from {about.imputations}") + _POOLING
    return Methods(
        design=about.design.methods if about.design else Prose(),
        sample=sample,
        analysis=sum(_sentences(about), about.methods),
        variance=variance,
        inference=inference,
        pooling=pooling,
        software=Prose(f"Analyses were done in Python with svygap {__version__}."),
    )


def _sentences(about: About) -> Iterator[Prose]:
    """One for each kind of fact, which subgroups or models may each have their own of."""
    alike: dict[str, list[Fact]] = {}
    for fact in about.facts:
        if isinstance(fact, Fact):
            alike.setdefault(fact.template, []).append(fact)
    for first, *others in alike.values():
        yield first.sentence_with(others)


def flow_in_prose(flow: Flow) -> Prose:
    """Who was excluded and why, and who was left."""
    steps, total = flow.shown.steps, f"{flow.rows:,} {flow.noun}"
    prose = Prose()
    if chosen := [step.words for step in steps if step.is_subset]:
        prose += (
            f"The population of interest ({'; '.join(chosen)}) was analysed as a domain of the "
            "whole sample."
        )
    groups = [
        f"{group}{f', of whom {series(map(str, group.parts))}' * bool(group.parts)}"
        for group in flow.groups
    ]
    among = f": {series(groups)}" if groups else ""
    if not (reasons := [reason for step in steps for reason in _reasons(step)]):
        return prose + f"All {total} were analysed{among}." + flow.caution
    turn = ", in turn," * (len(reasons) > 1)
    prose += f"Of the {total}, exclusions were{turn} as follows: {'; '.join(reasons)}."
    for step in steps:
        if len(step.excluded.parts) > 1:
            prose += f"{missing_in_words(step.excluded)}."
    return prose + f"This left {flow.left:,} for analysis{among}." + flow.caution


def _reasons(step: Step) -> Iterator[str]:
    for count in (count for count in (step.excluded, step.unknown) if count.rows):
        words = count.words
        if step.is_named:
            words = words.replace("criterion", f"criterion “{step.words}”")
        elif len(count.parts) == 1:
            words = f"{count.parts[0].words} missing"
        yield f"{words} (n = {count.rows:,})"
