"""What a report says once for all its results: each design, and each flow of rows."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from svygap.report.figures import Figure, draw
from svygap.results import account
from svygap.results.flow import FlowTable, flow_table
from svygap.results.methods import Methods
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
    each, paragraphs = [result.methods() for result in results], []
    for numbers in _holders(methods.design for methods in each).values():
        common = {
            name: getattr(each[numbers[0]], name)
            for name in ("design", "variance", "pooling", "software")
            if len({getattr(each[at], name) for at in numbers}) == 1
        }
        paragraphs.append(_scope(numbers, results) + sum(common.values(), Prose()))
        own = {at: each[at] for at in numbers if each[at].domain.text or each[at].sample.text}
        paragraphs += _samples(own, results)
        for at in numbers:
            each[at] = replace(each[at], **dict.fromkeys([*common, "domain", "sample"], Prose()))
    return Study(tuple(paragraphs), _flows(results), tuple(methods.prose for methods in each))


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
    holders = _holders(map(account.flow, results))
    flows = {flow: numbers for flow, numbers in holders.items() if flow and flow.steps}
    main, shared = max(flows.values(), key=len, default=None), []
    for number, (flow, numbers) in enumerate(flows.items(), start=1):
        table = flow_table(flow)
        caption = table.caption + f" in {_analyses(numbers)}" * (len(numbers) < len(results))
        figure = draw(Plot(table.plot, f"{caption}. {flow.caution}".rstrip(". ")))
        left = f"Of {flow.rows:,} {flow.noun}, {flow.left:,} were analysed."
        figure, table = replace(figure, description=left), replace(table, caption=caption)
        shared.append(SharedFlow(f"00-flow-{number}", table, figure, numbers is main))
    return tuple(shared)


def _holders(values: Iterable[Shared]) -> dict[Shared, list[int]]:
    """Where each distinct value is."""
    found: dict[Shared, list[int]] = {}
    for at, value in enumerate(values):
        found.setdefault(value, []).append(at)
    return found


def _scope(numbers: Sequence[int], results: Sequence[Result]) -> Prose:
    """What leads a paragraph that is not true of every result."""
    return Prose(f"{_analyses(numbers).capitalize()}." * (len(numbers) < len(results)))


def _analyses(numbers: Sequence[int]) -> str:
    return f"{'analyses' if numbers[1:] else 'analysis'} {series(str(at + 1) for at in numbers)}"
