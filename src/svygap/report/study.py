"""What a report says once for all its results: each design, and each flow of rows."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import TypeVar

from svygap.report.figures import Figure, draw
from svygap.report.once import analyses, methods_beyond
from svygap.results import account
from svygap.results.about import Structure
from svygap.results.flow import Flow, FlowTable, flow_table
from svygap.results.methods import Methods
from svygap.results.places import holders
from svygap.results.references import Prose
from svygap.results.result import Result
from svygap.results.sentences import series
from svygap.results.supplement import Plot

Shared = TypeVar("Shared", bound=Hashable)


@dataclass(frozen=True, eq=False)
class SharedFlow:
    """A flow that leaves somebody out."""

    stem: str
    """Of its files' names."""
    table: FlowTable
    figure: Figure
    is_main: bool
    """Whether it is the one that most results share, which a paper would print."""


@dataclass(frozen=True, eq=False)
class Study:
    paragraphs: tuple[Prose, ...]
    """Each design, followed by the samples that were analysed under it."""
    flows: tuple[SharedFlow, ...]
    methods: tuple[Prose, ...]
    """What is left to say of each result."""


def study(results: Sequence[Result]) -> Study:
    described, paragraphs = [(result.about, result.methods()) for result in results], list[Prose]()
    each = [
        replace(own[1], analysis=methods_beyond(own, described[:at]))
        for at, own in enumerate(described)
    ]
    for numbers in _designs([about.design for about, _ in described], each):
        common = {
            name: getattr(each[numbers[0]], name)
            for name in ("design", "variance", "pooling", "software")
            if len({getattr(each[at], name) for at in numbers}) == 1
        }
        if paragraphs:
            common["software"] = Prose()
        if (shared := sum(common.values(), Prose())).text:
            paragraphs.append(_scope(numbers, results) + shared)
        own = {at: each[at] for at in numbers if each[at].domain.text or each[at].sample.text}
        paragraphs += _samples(own, results)
        for at in numbers:
            each[at] = replace(each[at], **dict.fromkeys([*common, "domain", "sample"], Prose()))
    return Study(tuple(paragraphs), _flows(results), tuple(methods.prose for methods in each))


def _designs(designs: Sequence[Structure | None], each: list[Methods]) -> list[list[int]]:
    """The results of each design. One that reads like another is told from it, in `each`."""
    found = []
    for alike in _holders(methods.design for methods in each).values():
        first = _identity(designs[alike[0]])
        for identity, places in _holders(_identity(designs[at]) for at in alike).items():
            found.append(numbers := [alike[place] for place in places])
            if words := series(own[0] for own in identity if own not in first):
                text = f"The design is like that of {analyses(alike[:1])}, but has {words}."
                for at in numbers:
                    each[at] = replace(each[at], design=Prose(text))
    return sorted(found)


def _identity(design: Structure | None) -> tuple[tuple[str, Hashable], ...]:
    """What makes a design the one that it is, each under the words for a difference in it."""
    if design is None:
        return ()
    roles = {"weights": "weights", "strata": "strata", "psu": "PSUs", "fpc": "population sizes"}
    return (
        *((f"another column of {words}", design.columns.get(r)) for r, words in roles.items()),
        ("another number of rows", design.rows),
        ("other population totals", design.calibrations),
        ("another sum of weights", design.total_weight),
    )


def _samples(each: Mapping[int, Methods], results: Sequence[Result]) -> Iterator[Prose]:
    """Each domain, with what its analyses left out of it. `each` has the results of one design."""
    for domain in dict.fromkeys(methods.domain for methods in each.values()):
        within = {at: methods.sample for at, methods in each.items() if methods.domain == domain}
        if len(samples := dict.fromkeys(within.values())) == 1:
            yield _scope(list(within), results) + domain + next(iter(samples))
            continue
        if domain.text:
            yield _scope(list(within), results) + domain
        for sample in samples:
            yield _scope([at for at in within if within[at] == sample], results) + sample


def _flows(results: Sequence[Result]) -> tuple[SharedFlow, ...]:
    """One for each domain, as far as its analyses go together."""
    each = [account.flow(result) for result in results]
    found = []
    for domain, numbers in _holders(flow and _to_the_domain(flow) for flow in each).items():
        own = [flow for at in numbers if (flow := each[at])]
        if domain and (flow := _in_common(own)).steps:
            found.append((flow, numbers, len(set(own)) > 1))
    main, shared = max((numbers for _, numbers, _ in found), key=len, default=None), []
    for number, (flow, numbers, goes_on) in enumerate(found, start=1):
        table = flow_table(flow)
        caption = table.caption + f" in {analyses(numbers)}" * (len(numbers) < len(results))
        further = ("The text gives each analysis's further exclusions.",) * goes_on
        legend = " ".join([f"{caption}.", *further, flow.caution]).rstrip(". ")
        left = f"Of {flow.rows:,} {flow.noun}, {flow.left:,} "
        left += "were eligible." if goes_on else "were analysed."
        figure = replace(draw(Plot(table.plot, legend)), description=left)
        table = replace(table, caption=caption, footnotes=(*table.footnotes, *further))
        shared.append(SharedFlow(f"00-flow-{number}", table, figure, numbers is main))
    return tuple(shared)


def _to_the_domain(flow: Flow) -> Flow:
    """Counts that differ among imputations are shared with no other flow."""
    end = max((at + 1 for at, step in enumerate(flow.steps) if step.is_subset), default=0)
    return flow if flow.imputed else replace(flow, steps=flow.steps[:end], groups=())


def _in_common(flows: Sequence[Flow]) -> Flow:
    if len(set(flows)) == 1:
        return flows[0]
    stages = zip(*(flow.steps for flow in flows), strict=False)
    steps = takewhile(lambda stage: len(set(stage)) == 1, stages)
    return replace(flows[0], steps=tuple(stage[0] for stage in steps), groups=())


def _holders(values: Iterable[Shared]) -> dict[Shared, list[int]]:
    """Where each distinct value is."""
    return holders([value] for value in values)


def _scope(numbers: Sequence[int], results: Sequence[Result]) -> Prose:
    """What leads a paragraph that is not true of every result."""
    return Prose(f"{analyses(numbers).capitalize()}." * (len(numbers) < len(results)))
