"""The report as one HTML page."""

import base64
from dataclasses import replace
from html import escape
from importlib import resources

import jinja2

from svygap.report.blocks import Block, FactList, Report, ShownFigure, ShownTable, Text
from svygap.results.render import html_table

_LIST = "<ul>\n{}\n</ul>", "<li>{}</li>"
_TAGS = {
    "body": ("{}", "<p>{}</p>"),
    "finding": ('<div class="finding">\n{}\n</div>', "<p>{}</p>"),
    "bullets": _LIST,
    "references": _LIST,
    "code": ("{}", "<pre>{}</pre>"),
}
"""Around all the paragraphs of a text, and around each."""


def as_page(report: Report) -> bytes:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["html"] = _html
    template = (resources.files("svygap.report") / "page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(report=report).encode()


def _html(block: Block) -> str:
    match block:
        case Text(paragraphs, role):
            whole, each = _TAGS[role]
            return whole.format("\n".join(each.format(escape(text)) for text in paragraphs))
        case FactList(facts):
            pairs = (f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in facts)
            return "\n".join(["<dl>", *pairs, "</dl>"])
        case ShownTable(table, number):
            caption = f"Table {number}. {table.caption}"
            return (
                f'<div class="table" role="region" tabindex="0" aria-label="{escape(caption)}">\n'
                f"{html_table(replace(block.rounded(), caption=caption))}\n</div>"
            )
        case ShownFigure(figure, number):
            png = base64.b64encode(figure.png).decode()
            return (
                f'<figure>\n<img src="data:image/png;base64,{png}"'
                f' width="{figure.width}"\n alt="{escape(block.alt_text)}">\n'
                f"<figcaption>Figure {number}. {escape(figure.caption)}</figcaption>\n</figure>"
            )
