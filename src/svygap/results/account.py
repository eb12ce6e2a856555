"""A result's account of itself, as the report and the command line ask for it.

These are functions, and not methods, to keep them out of what users see of a result.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from svygap.results.about import Fact, degrees_text
from svygap.results.document import Document, Facts
from svygap.results.findings import Paragraphs, ranges
from svygap.results.flow import Flow
from svygap.results.references import Prose
from svygap.results.result import Result
from svygap.results.supplement import Plot, Supplement, Supplements
from svygap.results.table import Table
from svygap.results.wording import Wording

Kind = TypeVar("Kind", bound=Result)


def amended(result: Kind, **changes: Any) -> Kind:
    """The same numbers, with other values for some fields of their `About`, such as `notes`."""
    return replace(result, _about=replace(result._about, **changes))


def document(result: Result) -> Document:
    """All that the result prints."""
    return result._document()


def caption(result: Result) -> str:
    """For the tables that have none of their own."""
    return result._caption()


def finding(result: Result) -> Paragraphs:
    """The main result in plain words."""
    result = in_brief(result)
    return result._finding() or ranges(result.tidy(), result._about, result._unit_of)


def in_brief(result: Result) -> Result:
    """What a reader is shown of the result, which is all of it unless it is a whole curve."""
    return result._brief.value if result._brief else result


def for_reader(result: Result, texts: Iterable[str]) -> tuple[str, ...]:
    """Notes or remarks with labels for names, and without advice to the analyst."""
    return tuple(dict.fromkeys(map(result._for_reader, texts)))


def facts(printed: Document) -> Facts:
    """What stands under the title, in a reader's words and without the design."""
    own = (fact for fact in printed.facts if fact[0] != "Design")
    return tuple((fact[0], fact.words if isinstance(fact, Fact) else fact[1]) for fact in own)


def methods(result: Result) -> Prose:
    """What was done, in words for the methods section of a paper."""
    return result.methods().prose


def flow(result: Result) -> Flow | None:
    """Equal for results that would show the same flow. One from a table of counts has none."""
    return result._about.flow and result._about.flow.shown


def scale_of(result: Result, term: str) -> str:
    """The same for the terms that a paper rounds alike."""
    return "share" if term in result._shares() else result._scale_of(term)


def plots(result: Result) -> tuple[Plot, ...]:
    return result._plots()


def supplements(result: Result) -> Supplements:
    """The tables that belong with the result, though it does not print them."""
    about, own = result.about, result._supplements()
    if about.variance and len(set(map(degrees_text, about.df or ()))) > 1:
        own = {**own, "degrees of freedom": partial(_degrees_of_freedom, result)}
    return {name: partial(_worded, compute, about.wording) for name, compute in own.items()}


def _worded(compute: Callable[[], Supplement], wording: Wording) -> Supplement:
    supplement = compute()
    return replace(supplement, table=wording.table(supplement.table))


def repeats(supplement: Supplement, results: Iterable[Result]) -> bool:
    """Whether the table shows the very numbers of one of the results."""
    source = supplement.source
    return isinstance(source, Result) and any(r._estimate is source._estimate for r in results)


def _degrees_of_freedom(result: Result) -> Supplement:
    values = result.tidy()[[*result._keys, "term", "df"]]
    table = Table.from_frame("Degrees of freedom of each estimate", values, values.shape[1] - 1)
    return Supplement("-degrees-of-freedom", table, values, is_shown=False)
