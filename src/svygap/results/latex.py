"""The LaTeX printer. It needs only booktabs and longtable, so it fits tables to the page itself.

A table that is too wide is set smaller, then has its cells wrapped, and at last is cut into parts
that repeat the keys. Widths are in em, and estimated from those of Computer Modern.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from svygap.results.document import Document, TextTable, one_line
from svygap.results.widths import column_widths, shared_out, text_width

# The text width of `article` in each size: the least over its 10, 11 and 12 point options.
_TEXT_WIDTHS = {"normalsize": 32.8, "small": 35.5, "footnotesize": 38.8, "scriptsize": 42.2}
_PADDING = 0.35
_MOST_LINES_ON_A_PAGE = 36

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_SIGNS = str.maketrans(
    {
        **{sign: "\\" + sign for sign in "#$%&_{}"},
        # After the \\ that ends a row, a bracket or a star would be read as its argument.
        **{sign: "{" + sign + "}" for sign in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\symbol{34}}",
        "'": r"\textquotesingle{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "−": "$-$",
        "≤": r"$\leq$",
        "≥": r"$\geq$",
        "≠": r"$\neq$",
        "ʻ": "`",
        **{
            unicodedata.lookup(
                f"greek small letter {name.replace('lambda', 'lamda')}"
            ): f"$\\{name}$"
            for name in _GREEK.split()
        },
    }
)


def as_latex(document: Document) -> str:
    """For the body of a paper whose preamble loads booktabs and longtable."""
    tables = (replace(table, caption=table.caption or document.title) for table in document.tables)
    parts = [
        _paragraph(rf"\subsection*{{{_latex(document.title)}}}"),
        *(
            _paragraph(rf"\textbf{{{_latex(name)}:}} {_latex(text)}")
            for name, text in document.facts
        ),
        *(latex_table(table.rounded()) for table in tables),
        *(_paragraph(_latex(remark)) for remark in document.remarks),
        *(_paragraph(rf"\emph{{Note:}} {_latex(note)}") for note in document.notes),
    ]
    return "\n\n".join(parts) + "\n"


def latex_table(table: TextTable) -> str:
    """One table, or several if its columns cannot share a page."""
    return "\n\n".join(_parts(table.with_minus_signs()))


def _parts(table: TextTable) -> Iterator[str]:
    count, keys = len(table.header), table.keys
    taken = 2 * _PADDING * count + bool(table.indented)
    room = {size: width - taken for size, width in _TEXT_WIDTHS.items()}
    whole, unwrapped, least = np.transpose(
        [column_widths(*column) for column in zip(table.header, *table.rows, strict=True)]
    )
    choices = [("normalsize", whole), *((size, unwrapped) for size in room)]
    for size, needed in (*choices, ("footnotesize", least), ("scriptsize", least)):
        if needed.sum() <= room[size]:
            most = whole if needed is not least else unwrapped
            yield _environment(table, size, shared_out(room[size], needed, most).tolist())
            return
    if count - keys < 2:
        shrunk = least * room["scriptsize"] / least.sum()
        yield _environment(table, "scriptsize", shrunk.tolist())
        return
    middle = (keys + count + 1) // 2
    continued = table.caption.removesuffix(" (continued)") + " (continued)"
    yield from _parts(replace(table.with_columns(range(middle)), footnotes=()))
    rest = table.with_columns([*range(keys), *range(middle, count)])
    yield from _parts(replace(rest, caption=continued))


def _environment(table: TextTable, size: str, widths: list[float]) -> str:
    def line(cells: tuple[str, ...], anchor: str = "t") -> str:
        sides = ("raggedright" if at < table.keys else "raggedleft" for at in range(len(cells)))
        boxes = (_cell(*cell, anchor) for cell in zip(cells, widths, sides, strict=True))
        return " & ".join(boxes) + r" \\"

    def height(cells: tuple[str, ...]) -> int:
        """The lines of a row. Wrapped lines are seldom full."""
        fill = max(text_width(text) / width for text, width in zip(cells, widths, strict=True))
        return 1 if fill <= 1 else math.ceil(1.4 * fill)

    head = [r"\toprule", *_spans(table, widths), line(table.header, "b"), r"\midrule"]
    lines = (r"\quad " * (at in table.indented) + line(row) for at, row in enumerate(table.rows))
    body = [*lines, r"\bottomrule"]
    sides = "l" * table.keys + "r" * (len(widths) - table.keys)
    title = rf"\caption{{{_latex(table.caption)}}}"
    style = rf"\{size}\setlength{{\tabcolsep}}{{{_PADDING}em}}"
    feet = [_paragraph(rf"\smallskip\footnotesize {_latex(text)}") for text in table.footnotes]
    prose = sum(math.ceil(text_width(text) / 30) for text in (table.caption, *table.footnotes))
    if prose + sum(map(height, (table.header, *table.rows))) > _MOST_LINES_ON_A_PAGE:
        start = [r"\begingroup" + style, rf"\begin{{longtable}}{{{sides}}}", title + r" \\"]
        heads = [*head, r"\endfirsthead", *head, r"\endhead"]
        return "\n".join([*start, *heads, *body, r"\end{longtable}", *feet, r"\endgroup"])
    start = [r"\begin{table}[htbp]", r"\centering", title, style, rf"\begin{{tabular}}{{{sides}}}"]
    return "\n".join([*start, *head, *body, r"\end{tabular}\par", *feet, r"\end{table}"])


def _spans(table: TextTable, widths: list[float]) -> list[str]:
    cells, rules = [], ""
    for span, columns in table.spanned:
        box = _cell(span, sum(widths[at] for at in columns), "centering", "b")
        cells.append(rf"\multicolumn{{{len(columns)}}}{{c}}{{{box}}}")
        rules += rf"\cmidrule(lr){{{columns.start + 1}-{columns.stop}}}" if span else ""
    return [" & ".join(cells) + r" \\", rules] if cells else []


def _cell(text: str, width: float, side: str, anchor: str) -> str:
    if text_width(text) <= width:
        return _escaped(one_line(text))
    return rf"\parbox[{anchor}]{{{width:.2f}em}}{{\{side}\strut {_latex(text, width)}\strut}}"


def _paragraph(latex: str) -> str:
    return rf"{{\raggedright {latex}\par}}"


def _latex(text: str, width: float = 12.0) -> str:
    """Text in which a word longer than `width` may break: at its signs, or else anywhere."""

    def pieces(word: str) -> Iterator[str]:
        for piece in (
            re.split(r"(?<=[_:/,])|(?=[\[(])", word) if text_width(word) > width else [word]
        ):
            yield from piece if text_width(piece) > width else filter(None, [piece])

    words = one_line(text).split()
    return " ".join(r"\allowbreak{}".join(map(_escaped, pieces(word))) for word in words)


def _escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", text.translate(_SIGNS))
