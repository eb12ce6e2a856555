"""One printer for each format. Whatever comes from the data stays text."""

import re
import textwrap
from html import escape

from svygap.results.document import Document, Table

_WIDTH = 96
_MOST_ROWS = 150
_MOST_ROWS_ON_A_PAGE = 40

_MARKDOWN_SIGNS = re.compile(r"[\\`*\[\]<>|#$~&@^{}]|(?<![^\W_])_|_(?![^\W_])|:(?=//)")
_LATEX_SIGNS = str.maketrans(
    {
        **{sign: "\\" + sign for sign in "#$%&_{}"},
        # After the \\ that ends a row, a bracket or a star would be read as its argument.
        **{sign: "{" + sign + "}" for sign in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "`": r"\textasciigrave{}",
        '"': r"\textquotedbl{}",
        "'": r"\textquotesingle{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "−": "$-$",
        "≤": r"$\leq$",
        "≥": r"$\geq$",
        "μ": r"$\mu$",
        "σ": r"$\sigma$",
        "χ": r"$\chi$",
    }
)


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


def as_markdown(document: Document) -> str:
    """For GitHub, Quarto or pandoc."""
    facts = (f"- **{_markdown(name)}:** {_markdown(text)}" for name, text in document.facts)
    parts = [
        f"### {_markdown(document.title)}",
        "\n".join(facts),
        *map(_markdown_table, document.tables),
        *map(_markdown, document.remarks),
        *(f"*Note:* {_markdown(note)}" for note in document.notes),
    ]
    return "\n\n".join(part for part in parts if part) + "\n"


def as_latex(document: Document) -> str:
    """For the body of a paper whose preamble loads booktabs and longtable."""
    facts = (rf"\textbf{{{_latex(name)}:}} {_latex(text)}" for name, text in document.facts)
    parts = [
        rf"\subsection*{{{_latex(document.title)}}}",
        *(rf"\noindent {fact}" for fact in facts),
        *(_latex_table(table, table.caption or document.title) for table in document.tables),
        *map(_latex, document.remarks),
        *(rf"\noindent\emph{{Note:}} {_latex(note)}" for note in document.notes),
    ]
    return "\n\n".join(parts) + "\n"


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


def _one_line(text: str) -> str:
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split())


def _markdown(text: str) -> str:
    return _MARKDOWN_SIGNS.sub(r"\\\g<0>", _one_line(text))


def _markdown_table(table: Table) -> str:
    header, *rows = (tuple(map(_markdown, row)) for row in (table.header, *table.rows))
    rule = tuple(":--" if column < table.keys else "--:" for column in range(len(header)))
    lines = [f"**{_markdown(table.caption)}**\n"] if table.caption else []
    return "\n".join([*lines, *(f"| {' | '.join(row)} |" for row in (header, rule, *rows))])


def _latex(text: str) -> str:
    return re.sub("-(?=-)", "-{}", _one_line(text).translate(_LATEX_SIGNS))


def _latex_table(table: Table, caption: str) -> str:
    def line(cells: tuple[str, ...]) -> str:
        keys, numbers = cells[: table.keys], cells[table.keys :]
        signed = (re.sub(r"(?<!\w)-(?=\d)", "−", text) for text in numbers)
        return " & ".join(map(_latex, (*keys, *signed))) + r" \\"

    sides = "l" * table.keys + "r" * (len(table.header) - table.keys)
    title = rf"\caption{{{_latex(caption)}}}"
    head = [r"\toprule", line(table.header), r"\midrule"]
    body = [*map(line, table.rows), r"\bottomrule"]
    if len(table.rows) > _MOST_ROWS_ON_A_PAGE:
        start = [rf"\begin{{longtable}}{{{sides}}}", title + r" \\"]
        lines = [*start, *head, r"\endfirsthead", *head, r"\endhead", *body, r"\end{longtable}"]
    else:
        start = [r"\begin{table}[htbp]", r"\centering", title, rf"\begin{{tabular}}{{{sides}}}"]
        lines = [*start, *head, *body, r"\end{tabular}", r"\end{table}"]
    return "\n".join(lines)
