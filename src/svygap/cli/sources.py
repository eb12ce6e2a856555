"""From a source to tables, and from a table to the design that an analysis asks for."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from importlib import resources
from typing import Any

import pandas as pd

import svygap as sg
from svygap.cli import settings
from svygap.cli.labels import labels_of, with_matched_keys
from svygap.cli.specification import Analysis, Source, blamed_on, subset_steps
from svygap.design.caveats import Caveat
from svygap.design.description import Survey
from svygap.design.flow import step_name
from svygap.design.internal import InternalDesign
from svygap.design.public import ReplicateDesign, SurveyDesign, as_design
from svygap.errors import Note, SvygapError, quoted, warn
from svygap.formula.expression import Expression
from svygap.formula.phrases import in_words
from svygap.inference.estimate import as_list
from svygap.report.provenance import Input
from svygap.results.wording import Wording


@dataclass(frozen=True, eq=False)
class Loaded:
    """What a source holds."""

    tables: list[pd.DataFrame]
    """One, or one for each imputation."""
    inputs: list[Input]
    notes: tuple[Note, ...] = ()
    structure: dict[str, str] = field(default_factory=dict)
    """The columns of the design, if the source knows them."""
    caveats: tuple[Caveat, ...] = ()
    survey: Survey | None = None
    weight: Mapping[str, object] | None = None


def load(source: Source) -> Loaded:
    if source.name == "example":
        file = resources.files("svygap.data") / "examples" / f"{source.value}.csv"
        with resources.as_file(file) as path:
            return Loaded([sg.datasets.load(source.value)], [Input.of(path)])
    if source.name == "wonder":
        table = sg.nchs.read_wonder(source.value, **source.options)
        return Loaded([table], [Input.of(source.value)])
    if source.name == "file":
        table = sg.read(source.value, **source.options)
        return Loaded([table], [Input.of(source.value)], tuple(table.attrs.get("notes", ())))
    designs = as_list(getattr(sg.nchs, source.name)(source.value, **source.options))
    tables, first = [design.data for design in designs], as_design(designs[0])
    inputs = list(map(Input.of, tables[0].attrs["files"]))
    return Loaded(
        tables, inputs, first.notes, dict(first.columns), first.caveats, first.survey, first.weight
    )


def recoded(table: pd.DataFrame, analysis: Analysis, structure: dict[str, str]) -> InternalDesign:
    """The rows with their new columns, and expanded to person-years if that is asked for."""
    named = (analysis.design | structure).items()
    of_design = {name for key, name in named if key in ("weights", "strata", "psu", "fpc")}
    rows = as_design(SurveyDesign(table))
    labels = dict(analysis.labels)
    for name, text in analysis.recodes:
        with blamed_on(f"the recode {quoted(name)}"):
            if name in of_design and name in rows.data:
                raise SvygapError(
                    "That column defines the design. Give the new one another name, and name that "
                    "in the design."
                )
            if name in rows.data and name in analysis.redefined:
                labels.pop(name, None)
            rows = rows.assign({name: text})
    if "person_years" in analysis.extras:
        people = rows.label({name: text for name, text in labels.items() if name in rows.data})
        labels = {name: text for name, text in labels.items() if name not in rows.data}
        years = sg.person_years(people.labelled_data, **analysis.extras["person_years"])
        rows = replace(as_design(SurveyDesign(years)), recipes=rows.recipes)
    with blamed_on("the labels"):
        return rows.label(labels)


def counts_table(rows: InternalDesign, analysis: Analysis) -> pd.DataFrame:
    """The chosen rows of a table that has no design."""
    rows = _narrowed(_narrowed(rows, analysis.design.get("subset")), analysis.subset)
    for note in rows.notes:
        warn(note.code, note)
    return rows.labelled_data


def subsets(analysis: Analysis, table: pd.DataFrame, wording: Wording) -> dict[str, str]:
    """Each condition on a table of counts, in words."""
    steps = (*subset_steps(analysis.design.get("subset")), *subset_steps(analysis.subset))
    names = [*table.columns, *(name for name, _ in analysis.recodes)]
    return {
        text: step_name(label) if label else in_words(Expression(text, names), wording)
        for text, label in steps
    }


def _narrowed(design: InternalDesign, subset: str | dict[str, str] | None) -> InternalDesign:
    for condition, label in subset_steps(subset):
        design = design.subset(condition, label)
    return design


def design_of(rows: InternalDesign, analysis: Analysis, loaded: Loaded) -> InternalDesign:
    """Replicates, the design's subset, calibration and the analysis's subset, in that order."""
    table = rows.labelled_data
    options: dict[str, Any] = analysis.design | loaded.structure
    is_supplied = "replicate_weights" in options
    made = _supplied(table, options) if is_supplied else _made(table, options, analysis)
    design = replace(
        as_design(made),
        recipes=rows.recipes,
        caveats=(*loaded.caveats, *rows.caveats),
        weight=loaded.weight,
        survey=loaded.survey,
    )
    design = _narrowed(design, options.get("subset"))
    if "poststratify" in options:
        by, totals = options["poststratify"]["by"], options["poststratify"]["totals"]
        design = design.calibrate({tuple(by): dict(_cells(totals, by, table))})
    if "rake" in options:
        margins = options["rake"].items()
        design = design.calibrate(
            {n: with_matched_keys(t, labels_of(table, n)) for n, t in margins}
        )
    return _narrowed(design, analysis.subset)


def _made(table: pd.DataFrame, options: dict[str, Any], analysis: Analysis) -> object:
    structure = {o.name: options[o.name] for o in settings.STRUCTURE if o.name in options}
    design = SurveyDesign(table, **structure) if structure else SurveyDesign(as_design(table))
    size = {key: options[key] for key in options.keys() & {"replicates"}}
    match options.get("variance"):
        case "jackknife":
            return design.jackknife()
        case "brr" | "fay":
            return design.brr(options.get("fay", 0.0))
        case "bootstrap":
            return design.bootstrap(**size, seed=analysis.seed)
        case "perturbation":
            return design.bootstrap(**size, seed=analysis.seed, kind="perturbation")
    return design


def _supplied(table: pd.DataFrame, options: dict[str, Any]) -> ReplicateDesign:
    def one_or_all(values: list[Any] | None) -> Any:
        return values[0] if values and len(values) == 1 else values

    return ReplicateDesign(
        table,
        replicates=one_or_all(options["replicate_weights"]),
        method=options["variance"],
        scale=one_or_all(options.get("replicate_scale")),
        **{key: options[key] for key in options.keys() & {"weights", "fay", "center", "df"}},
    )


def _cells(
    totals: Any, by: Iterable[str], table: pd.DataFrame, above: tuple[Any, ...] = ()
) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Each combination of levels with its total, from one layer of tables for each column."""
    names = list(by)
    if isinstance(totals, dict) != bool(names):
        raise SvygapError("The totals need one layer of tables for each column in by.")
    if not names:
        yield above, totals
        return
    for label, inner in with_matched_keys(totals, labels_of(table, names[0])).items():
        yield from _cells(inner, names[1:], table, (*above, label))
