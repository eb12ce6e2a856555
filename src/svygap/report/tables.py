"""A result's tables as a paper has them: each can be read alone, as it must be in a workbook."""

from collections.abc import Sequence
from dataclasses import replace

from svygap.errors import SvygapError
from svygap.results import account
from svygap.results.result import Result
from svygap.results.table import Table


def standing_alone(result: Result, printed: Sequence[Table]) -> tuple[Table, ...]:
    """The printed tables with captions and footnotes, and with shares in percent."""
    whole, caption = result.table(), account.caption(result)
    in_full, tables = whole.to_frame(), []
    are_whole = [table.to_frame().equals(in_full) for table in printed]
    for table, is_whole in zip(printed, are_whole, strict=True):
        if is_whole:
            table = replace(_if_it_applies(result, percent=True) or whole, caption=table.caption)
        elif not any(are_whole) and any(c.kind.startswith("estimate") for c in table.columns):
            # A long series is printed in parts, whose captions say only which part each is.
            part = table.caption.partition("; tidy()")[0]
            own = part if caption in part else f"{caption}. {part}"
            footnotes = (*table.footnotes, *whole.footnotes)
            table = replace(table, caption=own.removesuffix(". "), footnotes=footnotes)
        tables.append(_without_warnings(replace(table, caption=table.caption or caption), result))
    return tuple(tables)


def of_ratios(result: Result) -> Table | None:
    """The odds, rate or hazard ratios of a model that has them."""
    table = _if_it_applies(result, exponentiate=True)
    return table and _without_warnings(table, result)


def _if_it_applies(result: Result, **options: bool) -> Table | None:
    try:
        return result.table(**options)
    except SvygapError:
        return None


def _without_warnings(table: Table, result: Result) -> Table:
    """A report lists them under a heading of their own."""
    notes = account.for_reader(result, result.notes)
    return replace(
        table, footnotes=tuple(dict.fromkeys(f for f in table.footnotes if f not in notes))
    )
