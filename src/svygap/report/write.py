"""`write_report`: an HTML page and a Word document, with their tables and figures."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from svygap.errors import SvygapError, require_count
from svygap.report import folder as folders
from svygap.report.export import Entry, as_csv, as_json
from svygap.report.figures import warn_of_boxes
from svygap.report.office import as_document, as_workbook
from svygap.report.outline import outline
from svygap.report.page import as_page
from svygap.report.provenance import Input, Provenance
from svygap.report.section import Section, section
from svygap.report.study import Study, study
from svygap.results import office
from svygap.results.result import Result
from svygap.results.titles import name_of

TITLE = "svygap report"
_SINGLE_FILES = {".docx": as_document, ".xlsx": as_workbook}


def write_report(
    results: Result | Iterable[Result] | Mapping[str, Result],
    folder: str | os.PathLike[str],
    *,
    title: str = TITLE,
    inputs: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = (),
    seed: int | None = None,
) -> Path:
    """Write a report of some results, and return the path of its self-contained HTML page.

    Beside `report.html` go the same as `report.docx`, all its tables as `tables.xlsx`,
    `results.json`, tables as CSV, Markdown and LaTeX, and figures as PNG and SVG. They replace an
    earlier report in the folder, which stays whole if anything fails.
    A file that svygap did not write, or that was changed since, is never replaced.

    Parameters
    ----------
    results
        One result, several, or a mapping from the heading of each to the result.
    folder
        Where to write. It is made if need be. A name that ends in .docx or .xlsx gives only the
        Word document or only the workbook, whose path is then returned.
    title
        The report's heading.
    inputs
        The files that the results come from, whose checksums the report then gives.
    seed
        The seed that you gave the analyses, for the record.

    Examples
    --------
    >>> import tempfile, svygap as sg
    >>> data = sg.datasets.load("nhanes2")
    >>> design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sg.write_report({"Serum zinc": sg.mean("zinc", design, by="race")}, folder).name
    'report.html'
    """
    if seed is not None:
        require_count("seed", seed, least=0)
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    provenance = Provenance(tuple(map(Input.of, paths)), seed)
    return write_entries(_entries(results), office.as_path(folder), str(title), provenance)


def require_writable(path: Path) -> None:
    """Refuse a folder or file that could not take a report, before one is made."""
    if not _is_single_file(path):
        folders.require_writable(path)
    elif office.destination(path, path.suffix.lower()).exists() and not office.is_untouched(path):
        raise SvygapError(
            f"A report would replace {path}, which svygap did not write, or which changed since. "
            "Move that away, or name another file."
        )


def write_entries(entries: Sequence[Entry], path: Path, title: str, provenance: Provenance) -> Path:
    """Make every file in memory, and only then touch the disk."""
    require_writable(path)
    results = [entry.result for entry in entries]
    stems = {
        _stem(number, name_of(entry.title)): entry for number, entry in enumerate(entries, start=1)
    }
    shared = study(results)
    own = zip(stems.items(), shared.methods, strict=True)
    sections = {stem: section(entry, results, methods) for (stem, entry), methods in own}
    drawn = [figure for part in sections.values() for figure in (*part.figures, *part.summaries)]
    if path.suffix.lower() != ".xlsx":
        warn_of_boxes([*drawn, *(flow.figure for flow in shared.flows)])
    report = outline(title, shared, sections, provenance)
    if _is_single_file(path):
        return office.save(path, _SINGLE_FILES[path.suffix.lower()](report))
    files, shown = _flow_files(shared), []
    for stem, entry in stems.items():
        files.update(_files(stem, entry.result, sections[stem]))
        shown.append(replace(entry, notes=sections[stem].cautions))
    files[folders.PAGE] = as_page(report)
    files[folders.DOCUMENT] = as_document(report)
    files[folders.WORKBOOK] = as_workbook(report)
    files[folders.INDEX] = as_json(shown, provenance, title=title, **folders.index(files)).encode()
    folders.replace_files(path, files, [source.path for source in provenance.inputs])
    return path / folders.PAGE


def _is_single_file(path: Path) -> bool:
    # Path.is_dir raises for a name that is too long.
    return path.suffix.lower() in _SINGLE_FILES and not os.path.isdir(path)  # noqa: PTH112


def _entries(results: Any) -> list[Entry]:
    if isinstance(results, Mapping):
        pairs = list(results.items())
    else:
        pairs = [(None, one) for one in (results if isinstance(results, Iterable) else [results])]
    if not pairs or not all(isinstance(result, Result) for _, result in pairs):
        raise SvygapError(
            "write_report() takes a result, a list of them, or a mapping from headings to results. "
            "Give the results themselves, not their tidy() tables."
        )
    return [Entry(one.about.title if name is None else str(name), one) for name, one in pairs]


def _stem(number: int, title: str) -> str:
    """A file name that any system accepts, whatever the title holds."""
    unaccented = unicodedata.normalize("NFKD", title).encode("ascii", "ignore").decode()
    words = re.findall(r"[a-z0-9]+", unaccented.lower())
    return "-".join([f"{number:02}", *words])[:60].rstrip("-")


def _files(stem: str, result: Result, part: Section) -> dict[str, bytes]:
    tables = {"": result.tidy(), **{each.suffix: each.values for each in part.supplements}}
    files = {f"tables/{stem}{end}.csv": _marked(as_csv(table)) for end, table in tables.items()}
    files[f"tables/{stem}.md"] = result.to_markdown().encode()
    files[f"tables/{stem}.tex"] = result.to_latex().encode()
    for figure in (*part.figures, *part.summaries):
        files[f"figures/{stem}{figure.suffix}.png"] = figure.png
        files[f"figures/{stem}{figure.suffix}.svg"] = figure.svg
    return files


def _flow_files(shared: Study) -> dict[str, bytes]:
    files = {}
    for flow in shared.flows:
        files[f"tables/{flow.stem}.csv"] = _marked(as_csv(flow.table.to_frame()))
        files[f"figures/{flow.stem}.png"] = flow.figure.png
        files[f"figures/{flow.stem}.svg"] = flow.figure.svg
    return files


def _marked(text: str) -> bytes:
    """Excel reads UTF-8 as a Windows code page unless a byte-order mark says otherwise."""
    return (b"" if text.isascii() else codecs.BOM_UTF8) + text.encode()
