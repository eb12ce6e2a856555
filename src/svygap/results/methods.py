"""The methods paragraph, in parts that a report of several results can say once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

from svygap.results import references
from svygap.results.about import About, Fact, degrees_in_words
from svygap.results.flow import Count, Flow, Step, missing_in_words
from svygap.results.references import Prose, citing
from svygap.results.sentences import series
from svygap.version import __version__

_POOLING = citing(
    "imputations were combined by Rubin's rules ({}), with small-sample degrees of freedom ({}). "
    "Any joint Wald test used the D1 statistic ({}; {}).",
    references.RUBIN_1987,
    references.BARNARD_RUBIN_1999,
    references.LI_RAGHUNATHAN_RUBIN_1991,
    references.REITER_2007,
)


@dataclass(frozen=True, repr=False)
class Methods:
    """What was done, for a paper. It prints as a paragraph and the works that this cites."""

    design: Prose
    domain: Prose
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
    domain = sample = variance = pooling = Prose()
    if about.flow:
        domain, sample = flow_in_prose(about.flow)
    elif about.domain:
        domain += f"The analysis was restricted to these rows of the table: {about.population}."
    if about.variance:
        how, source = about.variance.description, about.variance.source
        if about.variance.method == "taylor":
            text = f"{how} ({source})"
        else:
            how = how.removeprefix("replication, ").replace("BRR", "balanced repeated replication")
            text = f"replication ({source}): {how}"
        variance = Prose(f"Standard errors were estimated by {text}.", (source,))
        if about.df and about.df[0] < float("inf"):
            inference = Prose(f"Inference was based on {degrees_in_words(about.df)}.") + inference
    if about.imputations > 1:
        pooling = Prose(f"Results from {about.imputations}") + _POOLING
    return Methods(
        design=about.design.methods if about.design else Prose(),
        domain=domain,
        sample=sample,
        analysis=_analysis(about),
        variance=variance,
        inference=inference,
        pooling=pooling,
        software=Prose(f"Analyses were done in Python with svygap {__version__}."),
    )


def _analysis(about: About) -> Prose:
    """A sentence for each kind of fact, which subgroups or models may each have their own of."""
    alike: dict[str, list[Fact]] = {}
    for fact in about.facts:
        if isinstance(fact, Fact):
            alike.setdefault(fact.template, []).append(fact)
    before, after = Prose(), Prose()
    for first, *others in alike.values():
        # What was derived from a model cannot be followed until the model is known.
        if about.steps and first[0] == "Model":
            before += first.sentence_with(others)
        else:
            after += first.sentence_with(others)
    return before + about.methods + after


def flow_in_prose(flow: Flow) -> tuple[Prose, Prose]:
    """Who was excluded and why: on the way to the domain, and from there to the analysis."""
    end = 1 + max((at for at, step in enumerate(flow.steps) if step.is_subset), default=0)
    early, late = flow.steps[:end], flow.steps[end:]
    domain, size = Prose(), flow.rows - sum(step.lost for step in early)
    if chosen := [step.words for step in early if step.is_subset]:
        domain += (
            f"The population of interest ({'; '.join(chosen)}) was analysed as a domain of the "
            "whole sample."
        )
    if size < flow.rows:
        domain += f"Of the {flow.rows:,} {flow.noun}, {_excluded(early)}. This left {size:,}."
    groups = (
        f"{group.words} (n = {'; '.join([f'{group.rows:,}', *map(_part, group.parts)])})"
        for group in flow.groups
    )
    among = f": {series(groups)}" * bool(flow.groups)
    if flow.left == size:
        return domain, Prose(f"All {size:,} {flow.noun} were analysed{among}.") + flow.caution
    sample = Prose(
        f"Of {'these' if domain.text else 'the'} {size:,} {flow.noun}, {_excluded(late)}."
    )
    for step in late:
        if len(step.excluded.parts) > 1:
            sample += f"{missing_in_words(step.excluded)}."
    return domain, sample + f"This left {flow.left:,} for analysis{among}." + flow.caution


def _excluded(steps: Sequence[Step]) -> str:
    lost = sum(step.lost for step in steps)
    reasons = [reason for step in steps for reason in _reasons(step)]
    subject = f"{lost:,} {'was' if lost == 1 else 'were'} excluded"
    if len(reasons) == 1:
        return f"{subject} ({reasons[0].words})"
    return f"{subject} for these reasons, in turn: {'; '.join(map(str, reasons))}"


def _part(count: Count) -> str:
    return f"{count.words}, {count.rows:,}"


def _reasons(step: Step) -> Iterator[Count]:
    for count in (count for count in (step.excluded, step.unknown) if count.rows):
        words = count.parts[0].lack if len(count.parts) == 1 else count.words
        yield Count(words, count.rows)
