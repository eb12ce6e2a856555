"""Printers for text, HTML and Markdown. Whatever comes from the data stays text."""

import re
import textwrap
from collections.abc import Iterable
from dataclasses import replace
from html import escape

from svygap.results.document import Document, TextTable, one_line

_WIDTH = 96
_MOST_ROWS = 150

_MARKDOWN_SIGNS = re.compile(r"[\\`*\[\]<>|#$~&@^{}]|(?<![^\W_])_|_(?![^\W_])|:(?=//)")


def as_text(document: Document) -> str:
    """For a terminal."""
    indent = max((len(name) for name, _ in document.facts), default=0) + 2
    facts = [_wrapped(f"{name + ':':<{indent}}", text) for name, text in document.facts]
    sections = [
        "\n".join([document.title, *facts]),
        *(text_table(table.rounded()) for table in document.tables),
        "\n".join(_wrapped("", remark) for remark in document.remarks),
        "\n".join(_wrapped("Note: ", note) for note in document.notes),
    ]
    return "\n\n".join(section for section in sections if section)


def as_html(document: Document) -> str:
    """For a notebook."""
    facts = "<br>".join(f"<b>{escape(name)}:</b> {escape(text)}" for name, text in document.facts)
    parts = [
        f"<p><strong>{escape(document.title)}</strong><br>{facts}</p>",
        *(html_table(table.rounded()) for table in document.tables),
        *(f"<p>{escape(remark)}</p>" for remark in document.remarks),
        *(f"<p><em>Note:</em> {escape(note)}</p>" for note in document.notes),
    ]
    return html_block(parts)


def as_markdown(document: Document) -> str:
    """For GitHub, Quarto or pandoc."""
    facts = (f"- **{_markdown(name)}:** {_markdown(text)}" for name, text in document.facts)
    parts = [
        f"### {_markdown(document.title)}",
        "\n".join(facts),
        *(markdown_table(table.rounded()) for table in document.tables),
        *map(_markdown, document.remarks),
        *(f"*Note:* {_markdown(note)}" for note in document.notes),
    ]
    return "\n\n".join(part for part in parts if part) + "\n"


def html_block(parts: Iterable[str]) -> str:
    # The two classes stop notebooks from reading a dollar sign in a label as mathematics.
    return "\n".join(['<div class="svygap tex2jax_ignore mathjax_ignore">', *parts, "</div>"])


def html_table(table: TextTable) -> str:
    """A table whose row and column headers are marked for screen readers."""

    def cell(tag: str, scope: str, text: str, column: int) -> str:
        side = "left" if column < table.keys else "right"
        return f'<{tag}{scope} style="text-align:{side}">{escape(text)}</{tag}>'

    def body_cell(text: str, column: int) -> str:
        tag, scope = ("th", ' scope="row"') if column < table.keys and text else ("td", "")
        return cell(tag, scope, text, column)

    def wide(tag: str, count: int, side: str, text: str) -> str:
        return f'<{tag} colspan="{count}" style="text-align:{side}">{escape(text)}</{tag}>'

    def section(tag: str, rows: Iterable[str]) -> str:
        inner = "\n".join(f"<tr>{row}</tr>" for row in rows if row)
        return f"\n<{tag}>{inner}</{tag}>" if inner else ""

    spans = "".join(wide("th" if s else "td", len(at), "center", s) for s, at in table.spanned)
    header = "".join(cell("th", ' scope="col"', text, i) for i, text in enumerate(table.header))
    rows = table.rows_with("\N{EM SPACE}")
    body = ("".join(body_cell(text, i) for i, text in enumerate(row)) for row in rows)
    feet = (wide("td", len(table.header), "left", text) for text in table.footnotes)
    caption = f"<caption>{escape(table.caption)}</caption>" if table.caption else ""
    sections = section("thead", [spans, header]) + section("tbody", body) + section("tfoot", feet)
    return f"<table>{caption}{sections}</table>"


def text_table(table: TextTable) -> str:
    rows = table.rows_with("  ")[:_MOST_ROWS]
    widths = [max(map(len, column)) for column in zip(table.header, *rows, strict=True)]
    spans = []
    for span, columns in table.spanned:
        room = sum(widths[column] + 2 for column in columns) - 2
        widths[columns[0]] += max(0, len(span) - room)
        spans.append(
            (f" {span} " if len(span) + 2 < room else span).center(room, "-" if span else " ")
        )

    def line(cells: tuple[str, ...]) -> str:
        padded = (
            text.ljust(width) if column < table.keys else text.rjust(width)
            for column, (text, width) in enumerate(zip(cells, widths, strict=True))
        )
        return "  ".join(padded).rstrip()

    lines = [text for text in (table.caption, "  ".join(spans).rstrip()) if text]
    lines += [line(table.header), "  ".join("-" * width for width in widths)]
    lines += map(line, replace(table, rows=tuple(rows)).without_repeats().rows)
    if len(table.rows) > len(rows):
        lines.append(f"... and {len(table.rows) - len(rows):,} more rows; tidy() has them all.")
    return "\n".join([*lines, *(_wrapped("", text) for text in table.footnotes)])


def markdown_table(table: TextTable) -> str:
    header, *rows = (tuple(map(_markdown, row)) for row in (table.flat_header, *table.rows))
    rows = replace(table, rows=tuple(rows)).rows_with("&emsp;")
    rule = tuple(":--" if column < table.keys else "--:" for column in range(len(header)))
    caption = [f"**{_markdown(table.caption)}**"] if table.caption else []
    body = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    return "\n\n".join([*caption, body, *map(_markdown, table.footnotes)])


def _wrapped(lead: str, text: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


def _markdown(text: str) -> str:
    return _MARKDOWN_SIGNS.sub(r"\\\g<0>", one_line(text))
