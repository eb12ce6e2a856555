"""A Word document, written from top to bottom."""

import copy
import io
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.section import Section
from docx.shared import Emu, Pt

from svygap.results.document import Facts, TextTable
from svygap.results.office import legal, sealed
from svygap.results.word.markup import KEEP_WITH_NEXT, elements, field, paragraph, run
from svygap.results.word.styles import MARGIN, PAGE, restyle
from svygap.results.word.tables import fitted, table_markup

_ROOM_FOR_A_CAPTION = 100
_SPACE_AFTER = '<w:spacing w:after="200"/>'


class Manuscript:
    """Pages are upright, but for those of a table that needs them turned."""

    def __init__(self) -> None:
        self._document: Any = docx.Document()
        restyle(self._document)
        self._page: Any = self._document.sections[0]
        for side in ("left", "right", "top", "bottom"):
            setattr(self._page, f"{side}_margin", Pt(MARGIN))
        _orient(self._page, landscape=False)
        footer = self._page.footer.part.element
        footer[:] = elements(paragraph("Footer", field("PAGE", "1")))
        self._end = self._document.element.body.sectPr
        self._headings = ""
        """Those that wait to go on the page of what follows them."""

    def heading(self, text: str, level: int, *, new_page: bool = False) -> None:
        """Level 0 is the title."""
        style = f"Heading{level}" if level else "Title"
        self._headings += paragraph(style, run(text), "<w:pageBreakBefore/>" * new_page)

    def text(self, text: str, style: str = "BodyText") -> None:
        self._add(paragraph(style, run(text)))

    def facts(self, facts: Facts) -> None:
        for at, (name, text) in enumerate(facts, start=1):
            content = run(f"{name}: ", "Strong") + run(text)
            self._add(
                paragraph("Fact", content, KEEP_WITH_NEXT if at < len(facts) else _SPACE_AFTER)
            )

    def table(self, table: TextTable, number: str = "") -> None:
        """With its caption above, and its footnotes below its last part."""
        parts = list(fitted(table.with_minus_signs()))
        for part in parts:
            if part is parts[0]:
                caption = _label("Table", number) + run(table.caption)
            else:
                label = run(f"Table {number}. " if number else "", "Strong")
                caption = label + run(f"{table.caption} (continued)".lstrip())
            notes = table.footnotes if part is parts[-1] else ()
            markup = paragraph("Caption", caption, KEEP_WITH_NEXT) if caption else ""
            markup += table_markup(part, has_notes=bool(notes))
            # Word needs a paragraph after a table, even if there is nothing to say.
            *leading, last = notes or [""]
            markup += "".join(paragraph("TableNote", run(n), KEEP_WITH_NEXT) for n in leading)
            markup += paragraph("TableNote", run(last), _SPACE_AFTER * bool(notes))
            self._add(markup, part.landscape)

    def figure(self, png: bytes, caption: str, alt_text: str, number: str) -> None:
        """At the size at which it was drawn, or smaller if the page is."""
        inline = self._document.part.new_pic_inline(io.BytesIO(png), None, None)
        width, height = inline.extent.cx, inline.extent.cy
        room = Pt(PAGE[0] - 2 * MARGIN), Pt(PAGE[1] - 2 * MARGIN - _ROOM_FOR_A_CAPTION)
        scale = min(1, room[0] / width, room[1] / height)
        for extent in (inline.extent, inline.graphic.graphicData.pic.spPr):
            extent.cx, extent.cy = Emu(int(scale * width)), Emu(int(scale * height))
        inline.attrib.update({f"dist{side}": "0" for side in "TBLR"})
        inline.docPr.set("name", f"Figure {number}")
        inline.docPr.set("descr", legal(alt_text))
        self._add(paragraph("Figure"), landscape=False)
        self._end.getprevious().add_r().add_drawing(inline)
        below = '<w:spacing w:before="80" w:after="240"/>'
        self._add(paragraph("Caption", _label("Figure", number) + run(caption), below))

    def content(self, title: str) -> bytes:
        archive = io.BytesIO()
        self._document.save(archive)
        return sealed(archive, title)

    def _add(self, markup: str, landscape: bool | None = None) -> None:
        """Text stays on the page of the table that it follows, unless a heading comes between."""
        is_turned = self._page.orientation == WD_ORIENT.LANDSCAPE
        if landscape is None:
            landscape = is_turned and not self._headings
        if landscape != is_turned:
            if (last := self._end.getprevious()) is not None:
                last.set_sectPr(copy.deepcopy(self._end))
            _orient(self._page, landscape=landscape)
        for element in elements(self._headings + markup):
            # A row at a time, since lxml takes quadratic time to move a tree between documents.
            self._end.addprevious(own := self._end.makeelement(element.tag))
            own.extend(list(element))
        self._headings = ""


def _orient(page: Section, *, landscape: bool) -> None:
    page.orientation = WD_ORIENT.LANDSCAPE if landscape else WD_ORIENT.PORTRAIT
    page.page_width, page.page_height = Pt(PAGE[landscape]), Pt(PAGE[not landscape])


def _label(noun: str, number: str) -> str:
    """Such as "Table S2. ", which Word can renumber and refer to."""
    if not number:
        return ""
    series = number.rstrip("0123456789")
    count = field(rf"SEQ {noun}{series} \* ARABIC", number.removeprefix(series), "Strong")
    return run(f"{noun} {series}", "Strong") + count + run(". ", "Strong")
