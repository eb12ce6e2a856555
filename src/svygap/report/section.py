"""What the report says of one result."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from svygap.errors import SvygapError, SvygapWarning, warn
from svygap.report.export import Entry
from svygap.report.figures import Figure, draw
from svygap.report.house_style import styled
from svygap.report.tables import of_ratios, standing_alone
from svygap.results import account
from svygap.results.about import About, Fact
from svygap.results.document import Document, Facts
from svygap.results.notes import on_table
from svygap.results.references import Prose
from svygap.results.result import Result
from svygap.results.supplement import Supplement
from svygap.results.table import Table

_OF_EXCLUSIONS = frozenset(
    {
        "missing_values",
        "unknown_subset",
        "unknown_group",
        "no_reference",
        "one_group",
        "other_cycles",
    }
)
"""The codes of the notes that are shown with the counts of rows."""
_OF_THE_STUDY = frozenset({"missing_values", "unknown_subset", "unknown_group", "weight"})
"""Those of the notes that the flow and the paragraph on the design make needless."""


@dataclass(frozen=True, eq=False)
class Section:
    """The parts of the report on one result, in the order in which they appear."""

    title: str
    finding: tuple[str, ...]
    caveat: str
    facts: Facts
    """Those that the methods do not give."""
    tables: tuple[Table, ...]
    brief: Table | None
    """A whole curve at a few round times, in place of the first table."""
    figures: tuple[Figure, ...]
    counts: Table | None
    exclusions: tuple[str, ...]
    notes: tuple[str, ...]
    """For a reader, with the cautions."""
    supplements: tuple[Supplement, ...]
    """Each has its CSV file."""
    diagnostics: tuple[Table, ...]
    """Those that are shown. A model's coefficients change places with its ratios."""
    summaries: tuple[Figure, ...]
    """The supplements' figures, such as the gap bar, which take the place of the result's own."""
    cautions: tuple[str, ...]
    """Those of the supplements, beyond the result's own."""
    methods: Prose
    seeds: tuple[int, ...]


def section(entry: Entry, others: Sequence[Result], methods: Prose) -> Section:
    """No supplement repeats one of the `others`. `methods` are what the study leaves to say."""
    result, about = entry.result, entry.result.about
    document, notes, supplements, cautions = account.document(result), about.notes, [], []
    offered = account.supplements(result)
    for name, compute in offered.items():
        try:
            supplement = _with_warnings(compute)
        except SvygapError as reason:
            cautions.append(f"There is no table of {name}. {reason}")
            continue
        if not account.repeats(supplement, others):
            supplements.append(supplement)
            cautions += [on_table(name, note) for note in supplement.notes if note not in notes]
    tables, counts = document.tables, None
    if about.counts is not None:
        tables = tables[:-1]
        counts = replace(document.tables[-1], caption="Rows used and left out")
    if about.flow:
        counts = _beyond_the_flow(counts, about.imputations) if counts else None
        notes = tuple(note for note in notes if note.code not in _OF_THE_STUDY)
    further = [each for each in supplements if each.is_shown]
    # A result may print a diagnostic, such as its bandwidths.
    tables = tuple(t for t in tables if all(t.caption != each.table.caption for each in further))
    tables = standing_alone(result, tables)
    remarks = [text for text in document.remarks if text not in (*notes, *tables[0].footnotes)]
    if "ratios" in offered and (ratios := of_ratios(result)):
        coefficients = Supplement("", tables[0], result.tidy())
        further = [coefficients, *(each for each in further if each.suffix != "-ratios")]
        tables = (ratios, *tables[1:])
    else:
        tables = (
            replace(
                tables[0], footnotes=(*tables[0].footnotes, *account.for_reader(result, remarks))
            ),
            *tables[1:],
        )
    listed = [note for note in notes if note.code not in _OF_EXCLUSIONS]
    return Section(
        title=entry.title,
        finding=account.finding(result),
        caveat=about.caveat,
        facts=_beyond_the_methods(document, about),
        tables=tuple(styled(table, partial(account.scale_of, result)) for table in tables),
        brief=_in_brief(result, tables[0]),
        figures=tuple(map(draw, account.plots(result))),
        counts=counts and styled(counts),
        exclusions=account.for_reader(result, (n for n in notes if n.code in _OF_EXCLUSIONS)),
        notes=account.for_reader(result, [*listed, *cautions]),
        supplements=tuple(supplements),
        diagnostics=tuple(map(_with_its_guide, further)),
        summaries=tuple(draw(each.plot) for each in supplements if each.plot),
        cautions=tuple(cautions),
        methods=methods,
        seeds=about.seeds,
    )


def _in_brief(result: Result, whole: Table) -> Table | None:
    if (brief := account.in_brief(result)) is result:
        return None
    table = standing_alone(brief, account.document(brief).tables[:1])[0]
    rest = "These are a few round times; the CSV file has the whole curve, as does the workbook."
    table = replace(table, footnotes=(*whole.footnotes, rest))
    return styled(table, partial(account.scale_of, result))


def _beyond_the_methods(document: Document, about: About) -> Facts:
    said = {
        *about.all_facts[len(about.facts) :],
        *(fact for fact in about.facts if isinstance(fact, Fact) and fact.template),
    }
    return account.facts(replace(document, facts=tuple(f for f in document.facts if f not in said)))


def _with_its_guide(supplement: Supplement) -> Table:
    footnotes = filter(None, (*supplement.table.footnotes, supplement.guide.text))
    return styled(replace(supplement.table, footnotes=tuple(footnotes)))


def _beyond_the_flow(counts: Table, imputations: int) -> Table | None:
    """The flow has the rows without a weight, and those used. This adds each group's losses."""
    columns = tuple(c for c in counts.columns if c.header != "left out: zero weight")
    further = (c.values.to_numpy().any() for c in columns[1:] if c.header != "used")
    if len(counts.columns[0].values) == 1 or not any(further):
        return None
    averaged = ("Counts are rounded means over the imputations.",) * (imputations > 1)
    return replace(counts, columns=columns, footnotes=averaged)


def _with_warnings(compute: Callable[[], Supplement]) -> Supplement:
    """A plain table has no notes, so its cautions are known only from the warnings raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SvygapWarning)
        supplement = compute()
    raised = [each.message.args[0] for each in caught if isinstance(each.message, SvygapWarning)]
    for caution in raised:
        warn(caution.code, caution)
    return replace(supplement, notes=tuple(dict.fromkeys([*supplement.notes, *raised])))
