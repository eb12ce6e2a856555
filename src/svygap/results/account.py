"""A result's account of itself, as the report and the command line ask for it.

These are functions, and not methods, to keep them out of what users see of a result.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from svygap.results import references
from svygap.results.about import Fact, degrees_text
from svygap.results.document import Document
from svygap.results.findings import Paragraphs, ranges
from svygap.results.references import Prose, citing
from svygap.results.result import Result
from svygap.results.supplement import Plot, Supplement, Supplements
from svygap.results.table import Table
from svygap.version import __version__

Kind = TypeVar("Kind", bound=Result)

_POOLING = citing(
    "imputations were combined by Rubin's rules, with the degrees of freedom of {}. Joint tests "
    "use the D1 statistic ({}), with the degrees of freedom of {}.",
    references.BARNARD_RUBIN_1999,
    references.LI_RAGHUNATHAN_RUBIN_1991,
    references.REITER_2007,
)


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
    return result._finding() or ranges(result.tidy(), result._about.title)


def methods(result: Result) -> Prose:
    """What was done, in words for the methods section of a paper."""
    about = result.about
    sentences = (fact.sentence for fact in about.all_facts if isinstance(fact, Fact))
    prose = sum(sentences, about.methods) + result._inference()
    if about.imputations > 1:
        prose += Prose(f"Results from {about.imputations}") + _POOLING
    return prose + f"The analysis used svygap {__version__}."


def plots(result: Result) -> tuple[Plot, ...]:
    return result._plots()


def supplements(result: Result) -> Supplements:
    """The tables that belong with the result, though it does not print them."""
    about, own = result.about, result._supplements()
    if about.variance and len(set(map(degrees_text, about.df or ()))) > 1:
        return {**own, "degrees of freedom": partial(_degrees_of_freedom, result)}
    return own


def repeats(supplement: Supplement, results: Iterable[Result]) -> bool:
    """Whether the table shows the very numbers of one of the results."""
    source = supplement.source
    return isinstance(source, Result) and any(r._estimate is source._estimate for r in results)


def _degrees_of_freedom(result: Result) -> Supplement:
    values = result.tidy()[[*result._keys, "term", "df"]]
    shown = values.assign(df=values["df"].map(degrees_text))
    table = Table.from_frame("Degrees of freedom of each estimate", shown, len(result._keys) + 1)
    return Supplement("-degrees-of-freedom", table, values)
