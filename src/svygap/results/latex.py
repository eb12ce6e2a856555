"""The LaTeX printer. It needs only booktabs and longtable, so it fits tables to the page itself.

A table that is too wide is set smaller, then has its cells wrapped, and at last is cut into parts
that repeat the keys. Widths are in em, and estimated from those of Computer Modern.
"""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from svygap.results.document import Document, TextTable, one_line

# The text width of `article` in each size: the least over its 10, 11 and 12 point options.
_TEXT_WIDTHS = {"normalsize": 32.8, "small": 35.5, "footnotesize": 38.8, "scriptsize": 42.2}
_PADDING = 0.35
_LONGEST_WORD = 9.0
_MOST_LINES_ON_A_PAGE = 36

_LETTERS = {
    0.28: "il.,:;!'[]|",
    0.34: " fj-",
    0.40: "rst()I",
    0.45: "cez",
    0.50: "0123456789ago/",
    0.56: "bdhknpquvxyJS",
    0.79: "wABCDEFGHKLNOPQRTUVXYZ_<>=+−",
    0.84: "m%",
}
_LETTER_WIDTHS = {letter: width for width, letters in _LETTERS.items() for letter in letters}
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
    signed = (
        (*row[: table.keys], *(re.sub(r"(?<!\w)-(?=\d)", "−", text) for text in row[table.keys :]))
        for row in table.rows
    )
    return "\n\n".join(_parts(replace(table, rows=tuple(signed))))


def _parts(table: TextTable) -> Iterator[str]:
    count, keys = len(table.header), table.keys
    taken = 2 * _PADDING * count + bool(table.indented)
    room = {size: width - taken for size, width in _TEXT_WIDTHS.items()}
    whole, unwrapped, least = np.transpose(
        [_column_widths(*column) for column in zip(table.header, *table.rows, strict=True)]
    )
    choices = [("normalsize", whole), *((size, unwrapped) for size in room)]
    for size, needed in (*choices, ("footnotesize", least), ("scriptsize", least)):
        if needed.sum() <= room[size]:
            # What room is left goes to the narrower columns first.
            most = whole if needed is not least else unwrapped
            caps = np.arange(0, room[size], 0.1)
            widths = np.clip(caps[:, None], needed, most)
            yield _environment(table, size, widths[widths.sum(axis=1) <= room[size]][-1].tolist())
            return
    if count - keys < 2:
        shrunk = least * room["scriptsize"] / least.sum()
        yield _environment(table, "scriptsize", shrunk.tolist())
        return
    middle = (keys + count + 1) // 2
    continued = table.caption.removesuffix(" (continued)") + " (continued)"
    yield from _parts(replace(_columns(table, range(middle)), footnotes=()))
    rest = _columns(table, [*range(keys), *range(middle, count)])
    yield from _parts(replace(rest, caption=continued))


def _column_widths(header: str, *cells: str) -> tuple[float, float, float]:
    """What a column needs with nothing wrapped, with its header wrapped, and with all wrapped."""

    def longest_word(text: str) -> float:
        return min(max(map(_width, text.split()), default=0.0), _LONGEST_WORD)

    body = max(map(_width, set(cells)), default=0.0)
    least = max(1.0, *map(longest_word, {header, *cells}))
    return max(body, least, _width(header)), max(body, least), least


def _columns(table: TextTable, columns: Sequence[int]) -> TextTable:
    all_rows = (table.spans, table.header, *table.rows)
    spans, header, *rows = (tuple(row[at] for at in columns) for row in all_rows)
    return replace(table, spans=spans, header=header, rows=tuple(rows))


def _environment(table: TextTable, size: str, widths: list[float]) -> str:
    def line(cells: tuple[str, ...], anchor: str = "t") -> str:
        sides = ("raggedright" if at < table.keys else "raggedleft" for at in range(len(cells)))
        boxes = (_cell(*cell, anchor) for cell in zip(cells, widths, sides, strict=True))
        return " & ".join(boxes) + r" \\"

    def height(cells: tuple[str, ...]) -> int:
        """The lines of a row. Wrapped lines are seldom full."""
        fill = max(_width(text) / width for text, width in zip(cells, widths, strict=True))
        return 1 if fill <= 1 else math.ceil(1.4 * fill)

    head = [r"\toprule", *_spans(table, widths), line(table.header, "b"), r"\midrule"]
    lines = (r"\quad " * (at in table.indented) + line(row) for at, row in enumerate(table.rows))
    body = [*lines, r"\bottomrule"]
    sides = "l" * table.keys + "r" * (len(widths) - table.keys)
    title = rf"\caption{{{_latex(table.caption)}}}"
    style = rf"\{size}\setlength{{\tabcolsep}}{{{_PADDING}em}}"
    feet = [_paragraph(rf"\smallskip\footnotesize {_latex(text)}") for text in table.footnotes]
    prose = sum(math.ceil(_width(text) / 30) for text in (table.caption, *table.footnotes))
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
    if _width(text) <= width:
        return _escaped(one_line(text))
    return rf"\parbox[{anchor}]{{{width:.2f}em}}{{\{side}\strut {_latex(text, width)}\strut}}"


def _paragraph(latex: str) -> str:
    return rf"{{\raggedright {latex}\par}}"


def _width(text: str) -> float:
    """A little over the width of the text, since a pair of letters may be set apart."""
    return 1.02 * sum(_LETTER_WIDTHS.get(letter, 1.03) for letter in text)


def _latex(text: str, width: float = 12.0) -> str:
    """Text in which a word longer than `width` may break: at its signs, or else anywhere."""

    def pieces(word: str) -> Iterator[str]:
        for piece in re.split(r"(?<=[_:/,])|(?=[\[(])", word) if _width(word) > width else [word]:
            yield from piece if _width(piece) > width else filter(None, [piece])

    words = one_line(text).split()
    return " ".join(r"\allowbreak{}".join(map(_escaped, pieces(word))) for word in words)


def _escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", text.translate(_SIGNS))
