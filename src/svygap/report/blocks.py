"""The pieces that a report is made of, apart from any format."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

from svygap.report.figures import Figure
from svygap.results.document import Facts, TextTable
from svygap.results.table import Table

MOST_ROWS = 500
"""Of a table in a report that is to be read. The workbook and the CSV files have them all."""


@dataclass(frozen=True)
class Text:
    """Paragraphs of one kind, or the items of a list."""

    paragraphs: tuple[str, ...]
    role: Literal["body", "finding", "bullets", "references", "code"] = "body"


@dataclass(frozen=True)
class FactList:
    facts: Facts


@dataclass(frozen=True)
class ShownTable:
    table: Table
    number: str = ""
    """Such as "2" or "S1", which `Report.of` gives it."""
    brief: Table | None = None
    """What a reader is shown in its place. The workbook has the table itself."""

    def rounded(self) -> TextTable:
        """As much as a reader is shown."""
        whole = (self.brief or self.table).rounded()
        if len(whole.rows) <= MOST_ROWS:
            return whole
        cut = (
            f"These are the first {MOST_ROWS} of {len(whole.rows)} rows; the CSV file has them "
            "all, as does the workbook."
        )
        return replace(whole, rows=whole.rows[:MOST_ROWS], footnotes=(*whole.footnotes, cut))


@dataclass(frozen=True)
class ShownFigure:
    figure: Figure
    number: str = ""

    @property
    def alt_text(self) -> str:
        words = self.figure.caption, self.figure.description, "The tables give the estimates."
        return " ".join(filter(None, words))


Block = Text | FactList | ShownTable | ShownFigure


@dataclass(frozen=True)
class Part:
    """What stands under one subheading, or under none."""

    heading: str
    blocks: tuple[Block, ...]
    supplementary: bool = False
    """Its tables and figures are then numbered S1, S2, and Word has it after the references."""


@dataclass(frozen=True)
class Chapter:
    """What stands under one main heading."""

    anchor: str
    title: str
    parts: tuple[Part, ...]
    number: int | None = None
    """That of an analysis, with which the names of its files start."""
    notes: tuple[str, ...] = ()
    """All that hold for it, wherever they are listed."""

    @property
    def heading(self) -> str:
        return self.title if self.number is None else f"{self.number}. {self.title}"


@dataclass(frozen=True)
class Report:
    """All that the page, the Word document and the workbook show."""

    title: str
    chapters: tuple[Chapter, ...]

    @classmethod
    def of(cls, title: str, chapters: Iterable[Chapter]) -> "Report":
        """Number the tables and figures, and leave out whatever is empty."""
        seen = Counter[tuple[type, str]]()

        def numbered(block: Block, series: str) -> Block:
            if isinstance(block, Text | FactList):
                return block
            seen[type(block), series] += 1
            return replace(block, number=f"{series}{seen[type(block), series]}")

        def parts(chapter: Chapter) -> Iterator[Part]:
            for part in chapter.parts:
                series = "S" * part.supplementary
                if blocks := tuple(numbered(b, series) for b in part.blocks if not _is_empty(b)):
                    yield replace(part, blocks=blocks)

        filled = (replace(chapter, parts=tuple(parts(chapter))) for chapter in chapters)
        return cls(title, tuple(chapter for chapter in filled if chapter.parts))

    def only(self, *, supplementary: bool) -> Iterator[Chapter]:
        """The chapters of the main text, or those of the supplement."""
        for chapter in self.chapters:
            if parts := tuple(p for p in chapter.parts if p.supplementary == supplementary):
                yield replace(chapter, parts=parts)


def _is_empty(block: Block) -> bool:
    if isinstance(block, FactList):
        return not block.facts
    return isinstance(block, Text) and not any(block.paragraphs)
