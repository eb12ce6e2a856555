"""Paragraphs as WordprocessingML. python-docx's own objects are too slow for a long table."""

from typing import Any
from xml.sax.saxutils import escape

from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls

from svygap.results.office import legal

KEEP_WITH_NEXT = "<w:keepNext/>"
_TEXT = '<w:t xml:space="preserve">'


def elements(markup: str) -> list[Any]:
    return list(parse_xml(f"<w:body {nsdecls('w')}>{markup}</w:body>"))


def paragraph(style: str, content: str = "", properties: str = "") -> str:
    """`properties` must be in the order of the schema, or Word calls the file corrupt."""
    return f'<w:p><w:pPr><w:pStyle w:val="{style}"/>{properties}</w:pPr>{content}</w:p>'


def run(text: str, style: str = "") -> str:
    """All text enters a document here."""
    inner = escape(legal(text)).replace("\n", f"</w:t><w:br/>{_TEXT}")
    inner = inner.replace("\t", f"</w:t><w:tab/>{_TEXT}")
    properties = f'<w:rPr><w:rStyle w:val="{style}"/></w:rPr>' if style else ""
    return f"<w:r>{properties}{_TEXT}{inner}</w:t></w:r>" if text else ""


def field(instruction: str, shown: str, style: str = "") -> str:
    """A number that Word keeps up to date."""
    return f'<w:fldSimple w:instr=" {instruction} ">{run(shown, style)}</w:fldSimple>'


def rule(side: str, eighths_of_a_point: int) -> str:
    return f'<w:{side} w:val="single" w:sz="{eighths_of_a_point}" w:space="0" w:color="000000"/>'
