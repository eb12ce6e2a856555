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
    return _run(f"{_TEXT}{inner}</w:t>", style) if text else ""


def _run(content: str, style: str) -> str:
    properties = f'<w:rPr><w:rStyle w:val="{style}"/></w:rPr>' if style else ""
    return f"<w:r>{properties}{content}</w:r>"


def field(instruction: str, shown: str, style: str = "") -> str:
    """A number that Word keeps up to date. In this long form, other programs read it as text."""
    begin, middle, end = (
        _run(f'<w:fldChar w:fldCharType="{mark}"/>', style) for mark in ("begin", "separate", "end")
    )
    code = _run(f'<w:instrText xml:space="preserve"> {instruction} </w:instrText>', style)
    return begin + code + middle + run(shown, style) + end


def rule(side: str, eighths_of_a_point: int) -> str:
    return f'<w:{side} w:val="single" w:sz="{eighths_of_a_point}" w:space="0" w:color="000000"/>'
