"""What a report says and in which order. Every format shows this, and adds nothing of its own."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import pandas as pd

from svygap.report.blocks import (
    Block,
    Chapter,
    FactList,
    Part,
    Report,
    ShownFigure,
    ShownTable,
    Text,
)
from svygap.report.house_style import styled
from svygap.report.once import notes_once
from svygap.report.provenance import Provenance, versions
from svygap.report.section import Section
from svygap.report.study import Study
from svygap.results.references import Prose
from svygap.results.table import Table


def outline(
    title: str, study: Study, sections: Mapping[str, Section], provenance: Provenance
) -> Report:
    """`sections` are under the stems of their files' names."""
    each = sections.values()
    prose = [text for one in each for text in (one.methods, *(s.guide for s in one.supplements))]
    seeds = [provenance.seed, *(seed for one in each for seed in one.seeds)]
    file = Part("", (Text((provenance.analysis_file,), "code"),), supplementary=True)
    chapters = (
        Chapter("study", "Data and sample", _study(study)),
        *_analyses(sections),
        Chapter("references", "References", (_references([*study.paragraphs, *prose]),)),
        Chapter("specification", "The analysis file", (file,)),
        Chapter("provenance", "Versions, seed and inputs", (_provenance(provenance, seeds),)),
    )
    return Report.of(title, chapters)


def _study(study: Study) -> tuple[Part, ...]:
    text = Text(tuple(paragraph.text for paragraph in study.paragraphs))
    main = [ShownFigure(flow.figure) for flow in study.flows if flow.is_main]
    others: list[Block] = [ShownFigure(flow.figure) for flow in study.flows if not flow.is_main]
    others += [ShownTable(styled(flow.table)) for flow in study.flows]
    return Part("", (text, *main)), Part("", tuple(others), supplementary=True)


def _analyses(sections: Mapping[str, Section]) -> Iterator[Chapter]:
    """A caveat, or a table of the rows used, is shown with the first analysis that has it."""
    notes, shown = notes_once([each.notes for each in sections.values()]), set()
    for number, (stem, section) in enumerate(sections.items(), start=1):
        counts = section.counts and section.counts.rounded()
        own = replace(
            section,
            caveat="" if section.caveat in shown else section.caveat,
            counts=None if counts in shown else section.counts,
        )
        shown |= {section.caveat, counts}
        parts = _analysis(own, next(notes))
        yield Chapter(f"analysis-{stem}", section.title, parts, number, section.notes)


def _analysis(section: Section, notes: tuple[str, ...]) -> tuple[Part, ...]:
    results: list[Block] = [Text(section.finding, "finding"), Text((section.caveat,))]
    first, *others = section.tables
    results += [FactList(section.facts), ShownTable(first, brief=section.brief)]
    results += map(ShownTable, others)
    results += map(ShownFigure, section.summaries or section.figures)
    further: list[Block] = [*map(ShownTable, section.diagnostics)]
    further += map(ShownFigure, section.figures if section.summaries else ())
    counts = [ShownTable(section.counts)] if section.counts else []
    return (
        Part("", tuple(results)),
        Part("Who was left out", (*counts, Text(section.exclusions)), supplementary=True),
        Part("Notes", (Text(notes, "bullets"),)),
        Part("Diagnostics", tuple(further), supplementary=True),
        Part("Methods", (Text((section.methods.text,)),)),
    )


def _references(prose: Iterable[Prose]) -> Part:
    cited = sorted({reference for text in prose for reference in text.references})
    return Part("", (Text(tuple(reference.entry for reference in cited), "references"),))


def _provenance(provenance: Provenance, seeds: Iterable[int | None]) -> Part:
    stated = ", ".join(str(seed) for seed in dict.fromkeys(seeds) if seed is not None)
    facts = FactList((*versions().items(), ("Seed", stated or "none recorded")))
    files = [(source.path.name, source.size, source.sha256) for source in provenance.inputs]
    frame = pd.DataFrame(files, columns=["file", "bytes", "SHA-256"])
    table = ShownTable(styled(Table.from_frame("Input files", frame, keys=1)))
    inputs = table if files else Text(("No input files were recorded.",))
    return Part("", (facts, inputs), supplementary=True)
