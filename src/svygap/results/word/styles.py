"""The look of a manuscript, as styles that an author can change in one place."""

from typing import Any, NamedTuple

from docx.oxml.ns import qn

from svygap.results.word.markup import KEEP_WITH_NEXT, elements, rule

TWIPS = 20
"""In a point."""
PAGE = (612, 792)
"""US Letter, in points."""
MARGIN = 72
CELL_PADDING = 4
TABLE_SIZES = (10, 9, 8)


class _Style(NamedTuple):
    name: str
    size: float
    before: float = 0
    after: float = 0
    keep: str = ""
    layout: str = ""
    font: str = ""
    lines: float = 1


def _font(name: str) -> str:
    return f'<w:rFonts w:ascii="{name}" w:hAnsi="{name}" w:cs="{name}"/>'


def _heading(level: int, size: int, before: int, font: str) -> _Style:
    outline = f'<w:outlineLvl w:val="{level - 1}"/>'
    return _Style(f"heading {level}", size, before, 6, KEEP_WITH_NEXT + _WHOLE, outline, font)


_BOLD, _WHOLE = "<w:b/><w:bCs/>", "<w:keepLines/>"
_CENTRED, _HANGING = '<w:jc w:val="center"/>', '<w:ind w:left="360" w:hanging="360"/>'
_BULLET = '<w:numPr><w:numId w:val="1"/></w:numPr>'  # As python-docx's template defines it.
_PARAGRAPHS = {
    "Title": _Style("Title", 18, 0, 18, KEEP_WITH_NEXT, _CENTRED, _BOLD),
    "Heading1": _heading(1, 14, 20, _BOLD),
    "Heading2": _heading(2, 12, 14, _BOLD),
    "Heading3": _heading(3, 11, 10, _BOLD + "<w:i/><w:iCs/>"),
    "BodyText": _Style("Body Text", 11, 0, 8, lines=1.15),
    "ListBullet": _Style("List Bullet", 11, 0, 4, _BULLET, lines=1.15),
    "Bibliography": _Style("Bibliography", 11, 0, 6, _WHOLE, _HANGING),
    "Fact": _Style("Fact", 10, 0, 2, _WHOLE, _HANGING),
    "Code": _Style("Code", 8.5, 0, 8, font=_font("Courier New")),
    "Figure": _Style("Figure", 11, 12, 0, KEEP_WITH_NEXT, _CENTRED),
    "Caption": _Style("caption", 10, 12, 6, _WHOLE),
    "TableNote": _Style("Table Note", 8.5, 3, 0, _WHOLE),
    **{f"TableText{size}": _Style(f"Table Text {size}", size, 1.5, 1.5) for size in TABLE_SIZES},
    "Footer": _Style("footer", 10, layout=_CENTRED),
}
_PADDING = "".join(
    f'<w:{side} w:w="{CELL_PADDING * TWIPS}" w:type="dxa"/>' for side in ("left", "right")
)
_OTHERS = f"""
<w:docDefaults><w:rPrDefault><w:rPr>{_font("Times New Roman")}<w:sz w:val="22"/>
<w:szCs w:val="22"/><w:lang w:val="en-US"/></w:rPr></w:rPrDefault>
<w:pPrDefault><w:pPr><w:widowControl/></w:pPr></w:pPrDefault></w:docDefaults>
<w:style w:type="paragraph" w:default="1" w:styleId="Normal"><w:name w:val="Normal"/><w:qFormat/>
</w:style>
<w:style w:type="character" w:styleId="Strong"><w:name w:val="Strong"/><w:rPr>{_BOLD}</w:rPr>
</w:style>
<w:style w:type="table" w:customStyle="1" w:styleId="JournalTable"><w:name w:val="Journal Table"/>
<w:tblPr><w:tblBorders>{rule("top", 8)}{rule("bottom", 8)}</w:tblBorders>
<w:tblCellMar>{_PADDING}</w:tblCellMar></w:tblPr></w:style>"""


def restyle(document: Any) -> None:
    """Put ours in place of the template's styles, which are Word 2007's blue ones."""
    markup = _OTHERS + "".join(_definition(*pair) for pair in _PARAGRAPHS.items())
    document.styles.element[:] = elements(markup)
    # The template's other lists name styles that are now gone.
    for link in document.part.numbering_part.element.xpath(".//w:pStyle[@w:val!='ListBullet']"):
        link.getparent().remove(link)
    for mode in document.settings.element.xpath(".//*[@w:name='compatibilityMode']"):
        mode.set(qn("w:val"), "15")
    for owner in (document.part, document.part.package):
        for key, relation in list(owner.rels.items()):
            if relation.reltype.endswith(("/thumbnail", "/stylesWithEffects", "/customXml")):
                del owner.rels[key]


def _definition(key: str, style: _Style) -> str:
    spacing = (
        f'<w:spacing w:before="{style.before * TWIPS:.0f}" w:after="{style.after * TWIPS:.0f}" '
        f'w:line="{style.lines * 240:.0f}" w:lineRule="auto"/>'
    )
    size = f'<w:sz w:val="{2 * style.size:.0f}"/><w:szCs w:val="{2 * style.size:.0f}"/>'
    following = '<w:next w:val="BodyText"/>' if KEEP_WITH_NEXT in style.keep else ""
    return (
        f'<w:style w:type="paragraph" w:styleId="{key}"><w:name w:val="{style.name}"/>'
        f'<w:basedOn w:val="Normal"/>{following}<w:qFormat/><w:pPr>{style.keep}{spacing}'
        f"{style.layout}</w:pPr><w:rPr>{style.font}{size}</w:rPr></w:style>"
    )
