"""Running a specification: every analysis is checked against its data before any is fitted."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import svygap as sg
from svygap.cli import sources
from svygap.cli.arguments import resolved
from svygap.cli.kinds import MEASURES, WITHOUT_DESIGN
from svygap.cli.specification import Analysis, Specification, blamed_on
from svygap.cli.spelling import respelled
from svygap.errors import Note, SvygapError, SvygapWarning
from svygap.formula.regressor import without_python
from svygap.report.export import Entry
from svygap.results import account
from svygap.results.document import Facts


@dataclass(frozen=True, eq=False)
class Job:
    """An analysis that is ready to fit."""

    analysis: Analysis
    name: str | None
    """What messages call it, if it comes from a file."""
    data: sources.Loaded
    notes: tuple[Note, ...]
    """On the reading and recoding of its data."""


class _WeightsWantedError(Exception):
    """A function has accepted its options, and has come to its data."""


class _WithheldWeights:
    def __getitem__(self, rows: Any) -> NoReturn:
        raise _WeightsWantedError


@contextmanager
def collected(notes: list[Note]) -> Iterator[None]:
    """Add svygap's warnings to `notes` in place of showing them. An error takes them along."""
    show: Callable[..., None] = warnings.showwarning

    def keep(message: Warning | str, category: type[Warning], *rest: Any) -> None:
        if issubclass(category, SvygapWarning):
            notes.append(
                message.args[0] if isinstance(message, Warning) else Note("warning", message)
            )
        else:
            show(message, category, *rest)

    with warnings.catch_warnings():
        warnings.simplefilter("always", SvygapWarning)
        warnings.showwarning = keep  # type: ignore[assignment]
        try:
            yield
        except SvygapError as error:
            for note in dict.fromkeys(notes):
                error.add_note(note)
            raise


@without_python()
def prepare(specification: Specification, *, numbered: bool = False) -> list[Job]:
    """Read each source once, and build and check the design and arguments of every analysis."""
    loaded: dict[str, tuple[sources.Loaded, list[Note]]] = {}
    jobs = []
    for number, analysis in enumerate(specification.analyses, start=1):
        name = f"analysis {number} ({analysis.title or analysis.kind})" if numbered else None
        if (key := repr(analysis.source)) not in loaded:
            cautions: list[Note] = []
            with collected(cautions):
                loaded[key] = sources.load(analysis.source), cautions
        data, cautions = loaded[key]
        notes = [*data.notes, *cautions]
        with collected(notes), blamed_on(name):
            for table in data.tables:
                _rehearse(analysis.kind, _call(table, analysis, data)[0])
        jobs.append(Job(analysis, name, data, tuple(notes)))
    return jobs


@without_python()
def fit(job: Job) -> list[Entry]:
    """The analysis's result, followed by those that are derived from it."""
    notes, analysis = list(job.notes), job.analysis
    with collected(notes), blamed_on(job.name):
        # Designs are built anew, so that those of all the analyses are never held at once.
        calls = (_call(table, analysis, job.data) for table in job.data.tables)
        runs = [_results(analysis.kind, *call) for call in calls]
        results = [sg.pool(each) if len(runs) > 1 else each[0] for each in zip(*runs, strict=True)]
        if sets := analysis.extras.get("by_covariate"):
            results.append(results[0].by_covariate(None if sets is True else sets))
    # A warning that is a note of one result need not be repeated in those derived from it.
    notes = [note for note in notes if not any(note in result.notes for result in results)]
    facts: Facts = ()
    if analysis.kind == WITHOUT_DESIGN and (conditions := sources.subsets(analysis)):
        facts = (("Subset", " and ".join(f"({condition})" for condition in conditions)),)
    entries = []
    for result in results:
        about = result._about
        all_notes = tuple(
            Note(note.code, note.replace("pass a SurveyDesign with", "name"))
            for note in dict.fromkeys([*notes, *about.notes])
        )
        title = analysis.title if result is results[0] else None
        shown = account.amended(result, facts=(*about.facts, *facts), notes=all_notes)
        entries.append(Entry(title or about.title, shown))
    return entries


def _call(
    table: Any, analysis: Analysis, loaded: sources.Loaded
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments of the analysis's function, and its extras."""
    table = respelled(table, analysis, loaded.structure.values())
    recoded = sources.recoded(table, analysis, loaded.structure)
    if analysis.kind == WITHOUT_DESIGN:
        rows = sources.counts_table(recoded, analysis)
        first = {"table": rows}
    else:
        design = sources.design_of(recoded, analysis, loaded)
        rows, first = design.data, {"design": design}
    arguments, extras = resolved(analysis, rows)
    return first | arguments, extras


def _rehearse(kind: str, arguments: dict[str, Any]) -> None:
    """Have the function check its options, and stop it at its first look at the weights."""
    if "design" in arguments:
        design = replace(arguments["design"], weights=_WithheldWeights())
        with suppress(_WeightsWantedError):
            getattr(sg, kind)(**arguments | {"design": design})


def _results(kind: str, arguments: dict[str, Any], extras: dict[str, Any]) -> list[Any]:
    result = getattr(sg, kind)(**arguments)
    if "standardize" in extras:
        result = result.standardize(extras["standardize"])
    measures = (
        getattr(result, name)(**{key: extras[key] for key in MEASURES[name] if key in extras})
        for name in extras.get("measures", ())
    )
    return [result, *measures]
