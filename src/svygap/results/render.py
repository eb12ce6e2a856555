"""One printer for each format. Whatever comes from the data stays text."""

import textwrap
from html import escape

from svygap.results.document import Document, Table

_WIDTH = 96
_MOST_ROWS = 150


def as_text(document: Document) -> str:
    """For a terminal."""
    indent = max((len(name) for name, _ in document.facts), default=0) + 2
    facts = [_wrapped(f"{name + ':':<{indent}}", text) for name, text in document.facts]
    sections = [
        "\n".join([document.title, *facts]),
        *map(_text_table, document.tables),
        "\n".join(_wrapped("", remark) for remark in document.remarks),
        "\n".join(_wrapped("Note: ", note) for note in document.notes),
    ]
    return "\n\n".join(section for section in sections if section)


def as_html(document: Document) -> str:
    """For a notebook."""
    facts = "<br>".join(f"<b>{escape(name)}:</b> {escape(text)}" for name, text in document.facts)
    parts = [
        f"<p><strong>{escape(document.title)}</strong><br>{facts}</p>",
        *map(html_table, document.tables),
        *(f"<p>{escape(remark)}</p>" for remark in document.remarks),
        *(f"<p><em>Note:</em> {escape(note)}</p>" for note in document.notes),
    ]
    # The two classes stop notebooks from reading a dollar sign in a label as mathematics.
    return '<div class="svygap tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"


def html_table(table: Table) -> str:
    """A table whose row and column headers are marked for screen readers."""

    def cell(tag: str, scope: str, text: str, column: int) -> str:
        side = "left" if column < table.keys else "right"
        return f'<{tag}{scope} style="text-align:{side}">{escape(text)}</{tag}>'

    def body_cell(text: str, column: int) -> str:
        tag, scope = ("th", ' scope="row"') if column < table.keys and text else ("td", "")
        return cell(tag, scope, text, column)

    header = "".join(cell("th", ' scope="col"', text, i) for i, text in enumerate(table.header))
    body = "\n".join(
        "<tr>" + "".join(body_cell(text, i) for i, text in enumerate(row)) + "</tr>"
        for row in table.rows
    )
    caption = f"<caption>{escape(table.caption)}</caption>" if table.caption else ""
    return f"<table>{caption}\n<thead><tr>{header}</tr></thead>\n<tbody>\n{body}\n</tbody></table>"


def _wrapped(lead: str, text: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )


def _text_table(table: Table) -> str:
    rows = table.rows[:_MOST_ROWS]
    widths = [max(map(len, column)) for column in zip(table.header, *rows, strict=True)]

    def line(cells: tuple[str, ...]) -> str:
        padded = (
            text.ljust(width) if column < table.keys else text.rjust(width)
            for column, (text, width) in enumerate(zip(cells, widths, strict=True))
        )
        return "  ".join(padded).rstrip()

    lines = [table.caption] if table.caption else []
    lines += [line(table.header), "  ".join("-" * width for width in widths)]
    above: tuple[str, ...] = ()
    for row in rows:
        # Leading keys that repeat the row above are left blank.
        repeats = 0
        while above and repeats < table.keys - 1 and row[repeats] == above[repeats]:
            repeats += 1
        lines.append(line(("",) * repeats + row[repeats:]))
        above = row
    if len(table.rows) > len(rows):
        lines.append(f"... and {len(table.rows) - len(rows):,} more rows; tidy() has them all.")
    return "\n".join(lines)
