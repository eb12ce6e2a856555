"""What each command does. Results go to standard output, and all else to standard error."""

import re
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from svygap.cli import flags, run
from svygap.cli.analysis_file import read_analysis_file
from svygap.cli.remedies import with_counterparts
from svygap.cli.specification import specify
from svygap.errors import Note, counted
from svygap.registry.kinds import KINDS
from svygap.registry.options import Place, RequestError, checked, flag, path_of
from svygap.registry.steps import COMPARISONS, MARGINS
from svygap.report.export import Entry, as_csv, as_json
from svygap.report.provenance import Input, Provenance
from svygap.report.write import TITLE, require_writable, write_entries
from svygap.results import account, latex, render
from svygap.results.table import Table
from svygap.results.titles import name_of

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def analyse(given: dict[str, Any]) -> None:
    """`svygap decompose` and `svygap estimate`."""
    options = flags.output_options(given["kind"])
    output = checked(flags.values_of(given, options), options, Place())
    out = path_of(output.pop("out")) if "out" in output else None
    if out and output:
        raise RequestError(
            f"--out writes a report, to which {flag(next(iter(output)))} does not apply. Leave "
            "out one of the two."
        )
    form, show = output.pop("format", "table"), output.pop("show", "estimates")
    if show == "methods" and form not in ("table", "json"):
        raise RequestError("--show methods gives plain text. Leave out --format.")
    if show == "flow" and not KINDS[given["kind"]].has_design:
        raise RequestError("A table of counts has no flow of rows. Leave out --show flow.")
    if output and form not in ("csv", "json"):
        raise RequestError(f"{flag(next(iter(output)))} needs --format csv or --format json.")
    for step in (step for step in (MARGINS, *COMPARISONS) if step.name in given):
        if output.get("exponentiate"):
            raise RequestError(
                f"--exponentiate is for coefficients alone, so it cannot go with {flag(step.name)}."
            )
    specification = specify(flags.as_analysis_file(given))
    if out:
        require_writable(out)
    (job,) = run.prepare(specification)
    entries, told = run.fit(job), set[str]()
    provenance = Provenance(tuple(job.data.inputs), specification.seed)
    if out:
        _tell_notes(_notes(entries), told, in_file=False)
        _tell_notes(_write_report(entries, out, TITLE, provenance), told, in_file=False)
        return
    if form == "json":
        text = as_json(entries, provenance, output)
    elif show == "methods":
        text = _CONTROL.sub(" ", "\n\n".join(repr(e.result.methods()) for e in entries)) + "\n"
    elif show == "flow":
        text = _flow(entries[0].result.flow(), form)
    else:
        text = _csv(entries, output) if form == "csv" else _printed(entries, form)
    if form != "table" and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(text)
    sys.stdout.flush()
    _tell_notes(_notes(entries), told, in_file=False)


def run_file(given: dict[str, Any]) -> None:
    """`svygap run`."""
    path, cautions = path_of(given["file"]), list[Note]()
    told: set[str] = set()
    with run.collected(cautions):
        specification, text = read_analysis_file(path)
    _tell_notes(cautions, told)
    inputs = [Input.of(path)]
    if "out" in given:
        require_writable(out := path_of(given["out"]))
    jobs = run.prepare(specification, numbered=True)
    _tell_notes((note for job in jobs for note in job.notes), told)
    if "out" not in given:
        print(f"{path.name}: {counted(len(jobs), 'analysis', 'analyses')} checked, none fitted.")
        return
    entries = []
    for number, job in enumerate(jobs, start=1):
        _tell(f"[{number}/{len(jobs)}] {job.analysis.title or job.analysis.kind}")
        entries += run.fit(job)
        _tell_notes(_notes(entries), told)
        inputs += job.data.inputs
    _tell("Writing the report")
    provenance = Provenance(tuple(dict.fromkeys(inputs)), specification.seed, text)
    _tell_notes(_write_report(entries, out, specification.title or TITLE, provenance), told)


def _write_report(
    entries: list[Entry], out: Path, title: str, provenance: Provenance
) -> list[Note]:
    """Print where it is, and return the cautions that writing it raised."""
    import matplotlib

    matplotlib.use("Agg")
    with run.collected(cautions := list[Note]()):
        print(write_entries(entries, out, title, provenance))
    return cautions


def _csv(entries: list[Entry], options: dict[str, Any]) -> str:
    tables = [entry.result.tidy(**options) for entry in entries]
    if len(tables) == 1:
        return as_csv(tables[0])
    keys = dict.fromkeys(key for t in tables for key in t.columns[: t.columns.get_loc("term")])
    pairs = zip(tables, entries, strict=True)
    stacked = pd.concat(t.astype(object).assign(result=name_of(e.title)) for t, e in pairs)
    return as_csv(stacked[list(dict.fromkeys(["result", *keys, *stacked]))])


def _flow(table: Table, form: str) -> str:
    if form == "table":
        return _CONTROL.sub(" ", repr(table)) + "\n"
    if form == "csv":
        return as_csv(table.to_frame())
    return table.to_markdown() if form == "markdown" else table.to_latex()


def _printed(entries: list[Entry], form: str) -> str:
    documents = [account.document(entry.result) for entry in entries]
    if form == "table":
        texts = (render.as_text(replace(document, notes=())) for document in documents)
        return _CONTROL.sub(" ", "\n\n".join(texts)) + "\n"
    return "\n".join(map(render.as_markdown if form == "markdown" else latex.as_latex, documents))


def _notes(entries: list[Entry]) -> list[str]:
    return [note for entry in entries for note in entry.result.notes]


def _tell_notes(notes: Iterable[str], told: set[str], *, in_file: bool = True) -> None:
    for note in notes:
        if note not in told:
            told.add(note)
            _tell(f"Note: {with_counterparts(note, in_file=in_file)}")


def _tell(text: str) -> None:
    # A label with a control character could otherwise command the terminal.
    print(_CONTROL.sub(" ", text), file=sys.stderr, flush=True)
