"""The report as a Word document, and its tables as a workbook."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from svygap.report.blocks import Block, Chapter, FactList, Report, ShownFigure, ShownTable, Text
from svygap.results.document import minus_signs
from svygap.results.table import Table

if TYPE_CHECKING:
    from svygap.results.word import Manuscript

_STYLES = {"bullets": "ListBullet", "references": "Bibliography", "code": "Code"}


def as_document(report: Report) -> bytes:
    """As a journal wants it: the main text and its references, and then the supplement."""
    from svygap.results.word import Manuscript

    manuscript = Manuscript()
    manuscript.heading(report.title, 0)
    _add_chapters(manuscript, report.only(supplementary=False), level=1)
    manuscript.heading("Supplementary material", 1, new_page=True)
    _add_chapters(manuscript, report.only(supplementary=True), level=2)
    return manuscript.content(report.title)


def as_workbook(report: Report) -> bytes:
    """A sheet that lists the tables, and one for each under its number."""
    from svygap.results import excel

    sheets, listed = {}, []
    for chapter in (*report.only(supplementary=False), *report.only(supplementary=True)):
        for block in (block for part in chapter.parts for block in part.blocks):
            if isinstance(block, ShownTable):
                name, table = f"Table {block.number}", block.table
                # Whoever reads a sheet has no page of notes beside it.
                footnotes = tuple(dict.fromkeys([*table.footnotes, *chapter.notes]))
                caption = f"{name}. {table.caption}"
                sheets[name] = replace(table, caption=caption, footnotes=footnotes)
                listed.append((name, chapter.heading, table.caption))
    frame = pd.DataFrame(listed, columns=["Sheet", "Section", "Table"])
    contents = Table.from_frame(report.title, frame, keys=3)
    return excel.as_workbook({"Contents": contents, **sheets}, report.title)


def _add_chapters(manuscript: "Manuscript", chapters: Iterable[Chapter], level: int) -> None:
    for chapter in chapters:
        manuscript.heading(chapter.heading, level)
        for part in chapter.parts:
            if part.heading:
                manuscript.heading(part.heading, level + 1)
            for block in part.blocks:
                _add(manuscript, block)


def _add(manuscript: "Manuscript", block: Block) -> None:
    match block:
        case Text(paragraphs, role):
            for text in paragraphs:
                shown = minus_signs(text) if role == "finding" else text
                manuscript.text(shown, _STYLES.get(role, "BodyText"))
        case FactList(facts):
            manuscript.facts(facts)
        case ShownTable(_, number):
            manuscript.table(block.rounded(), number)
        case ShownFigure(figure, number):
            manuscript.figure(figure.png, figure.caption, block.alt_text, number)
