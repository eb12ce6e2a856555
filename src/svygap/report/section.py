"""What the report says of one result."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from svygap.decompose.causal.result import CausalDecomposition
from svygap.decompose.longitudinal.result import LongitudinalDecomposition
from svygap.decompose.mean.result import MeanDecomposition
from svygap.decompose.overlap import PetersBelson
from svygap.decompose.survival.result import SurvivalDecomposition
from svygap.errors import Note, SvygapError, SvygapWarning, warn
from svygap.estimate.regression.coefficients import Coefficients
from svygap.estimate.survival.cox_result import CoxResult
from svygap.inequality.rates import Rates
from svygap.report.export import Entry
from svygap.report.figures import Figure, draw
from svygap.report.findings import by_variable, finding
from svygap.report.freedom import degrees_text, degrees_used
from svygap.report.methods import caveat, methods
from svygap.report.ratios import ratio_name, ratio_scale
from svygap.results.document import Facts, Table, estimates_table, p_value_text
from svygap.results.result import Result

_NEW_PARAGRAPH = re.compile(r"(?<=\.) (?=For |Over all |From |At time )")
_OF_EXCLUSIONS = ("Left out", "Rows with a missing value")


@dataclass(frozen=True, eq=False)
class Diagnostic:
    """A further table: as it is shown, and at full precision."""

    suffix: str
    table: Table
    values: pd.DataFrame
    guide: str = ""
    """How to read it."""
    figure: Figure | None = None
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True, eq=False)
class Section:
    """The parts of the report on one result, in the order in which they appear."""

    title: str
    finding: tuple[str, ...]
    caveat: str
    facts: Facts
    tables: tuple[Table, ...]
    remarks: tuple[str, ...]
    figures: tuple[Figure, ...]
    counts: Table | None
    exclusions: tuple[str, ...]
    notes: tuple[Note, ...]
    diagnostics: tuple[Diagnostic, ...]
    cautions: tuple[str, ...]
    """Those of the diagnostics, beyond the result's own."""
    methods: str


def section(entry: Entry, others: Sequence[Result]) -> Section:
    """`others` are the report's results, which no diagnostic need repeat."""
    result, about = entry.result, entry.result._about
    document, notes, diagnostics, cautions = result._document(), result.notes, [], []
    for name, compute in _diagnostics(result, others):
        try:
            diagnostic = _with_warnings(compute)
        except SvygapError as reason:
            cautions.append(f"There is no table of {name}. {reason}")
            continue
        if diagnostic is not None:
            diagnostics.append(diagnostic)
            cautions += [f"On the {name}: {note}" for note in diagnostic.notes if note not in notes]
    caption = f"{about.title}. {about.unit}" if isinstance(result, Coefficients) else about.title
    tables, counts = document.tables, None
    if about.counts is not None:
        tables = tables[:-1]
        counts = replace(document.tables[-1], caption="Rows used and left out")
    return Section(
        title=entry.title,
        finding=tuple(_NEW_PARAGRAPH.split(finding(result))),
        caveat=caveat(result),
        facts=document.facts,
        tables=tuple(replace(table, caption=table.caption or caption) for table in tables),
        remarks=document.remarks,
        figures=_figures(result),
        counts=counts,
        exclusions=(*_scope(result), *(n for n in notes if n.startswith(_OF_EXCLUSIONS))),
        notes=tuple(note for note in notes if not note.startswith(_OF_EXCLUSIONS)),
        diagnostics=tuple(diagnostics),
        cautions=tuple(cautions),
        methods=methods(result),
    )


def _with_warnings(compute: Callable[[], Diagnostic | None]) -> Diagnostic | None:
    """A plain table has no notes, so its cautions are known only from the warnings raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SvygapWarning)
        diagnostic = compute()
    raised = [each.message.args[0] for each in caught if isinstance(each.message, SvygapWarning)]
    for caution in raised:
        warn(caution.code, caution)
    if diagnostic is None:
        return None
    return replace(diagnostic, notes=tuple(dict.fromkeys([*diagnostic.notes, *raised])))


def _scope(result: Result) -> list[str]:
    facts = dict(result._about.facts)
    domain = facts.get("Domain", facts.get("Subset"))
    if domain is None:
        return []
    return [f"Only rows for which this is known to hold were considered: {domain}."]


def _figures(result: Result) -> tuple[Figure, ...]:
    if isinstance(result, SurvivalDecomposition):
        return (
            draw(result.plot, "", "Observed, expected and reference survival"),
            draw(partial(result.plot, kind="gap"), "-gap", "The gap in risk and its parts"),
        )
    return (draw(result.plot, "", result._about.title),)


def _diagnostics(
    result: Result, others: Sequence[Result]
) -> Iterator[tuple[str, Callable[[], Diagnostic | None]]]:
    if isinstance(result, MeanDecomposition):
        yield "contributions", partial(_contributions, result, others)
    if isinstance(result, PetersBelson | CausalDecomposition):
        yield "overlap", partial(_overlap, result)
    if isinstance(result, MeanDecomposition | SurvivalDecomposition):
        yield "coefficients", partial(_reference_model, result.model)
    model = getattr(result, "model", result)
    if isinstance(model, Coefficients) and ratio_name(model):
        yield "ratios", partial(_ratios, model, "-ratios" if model is result else "-model-ratios")
    if isinstance(model, CoxResult):
        yield "tests of proportional hazards", partial(_proportional_hazards, model)
    if isinstance(result, LongitudinalDecomposition):
        yield "bandwidths", partial(_frame, "-bandwidths", "Bandwidths", result.bandwidths)
    if isinstance(result, Rates) and result._diagnostics is not None:
        yield "draws", partial(_frame, "-draws", "Sampling of each series", result.diagnostics())
    if "Variance" in dict(result._about.facts) and " to " in degrees_used(result.tidy()):
        yield "degrees of freedom", partial(_degrees_of_freedom, result)


def _frame(suffix: str, caption: str, values: pd.DataFrame, guide: str = "") -> Diagnostic:
    """A frame whose leading columns, up to the last that is not numeric, name its rows."""
    numeric = [pd.api.types.is_numeric_dtype(dtype) for dtype in values.dtypes]
    keys = max((at + 1 for at, is_number in enumerate(numeric) if not is_number), default=1)
    shown = values.rename(columns=_spaced)
    return Diagnostic(suffix, Table.from_frame(caption, shown, keys), values, guide)


def _spaced(name: object) -> str:
    return str(name).replace("_", " ")


def _estimates(
    suffix: str, caption: str, result: Result, tidy: pd.DataFrame, guide: str = ""
) -> Diagnostic:
    table = estimates_table(tidy, [True] * len(tidy), caption)
    if used := degrees_used(tidy):
        guide = f"{guide} The intervals and tests use {used}.".lstrip()
    return Diagnostic(suffix, table, tidy, guide, notes=result.notes)


def _degrees_of_freedom(result: Result) -> Diagnostic:
    values = result.tidy()[[*result._keys, "term", "df"]]
    shown = values.assign(df=values["df"].map(degrees_text))
    table = Table.from_frame("Degrees of freedom of each estimate", shown, len(result._keys) + 1)
    return Diagnostic("-degrees-of-freedom", table, values)


def _contributions(result: MeanDecomposition, others: Sequence[Result]) -> Diagnostic | None:
    parts = result.by_covariate()
    if any(other._estimate is parts._estimate for other in others):
        return None
    parts = by_variable(parts)
    suffix, caption = "-by-covariate", "Each covariate's contribution to the explained part"
    guide = f"The explained part is divided as in Yun 2004. {finding(parts)}"
    table = _estimates(suffix, caption, parts, parts.tidy(), guide)
    return replace(table, figure=draw(parts.plot, suffix, caption))


def _overlap(result: PetersBelson | CausalDecomposition) -> Diagnostic:
    guide = (
        "“Share outside” is the share of the comparison group beyond the reference group's range, "
        "for whom the expected value is an extrapolation."
        if isinstance(result, PetersBelson)
        else "“Shared” is the share that the groups' distributions of a mediator have in common. "
        "“Outside” is the share of the reference group beyond any value in the comparison group."
    )
    return _frame("-overlap", "Overlap between the groups", result.overlap(), guide)


def _reference_model(model: Coefficients) -> Diagnostic:
    caption = f"The reference group's model: {model._about.unit}"
    return _estimates("-model", caption, model, model.tidy())


def _ratios(model: Coefficients, suffix: str) -> Diagnostic:
    """The table shows the slopes alone: an exponentiated intercept or threshold is no ratio."""
    tidy = model.tidy(exponentiate=True)
    slopes = tidy[tidy["term"].isin(model._default_terms())]
    caption = f"Exponentiated coefficients: {ratio_name(model)}"
    return replace(_estimates(suffix, caption, model, slopes, ratio_scale(model)), values=tidy)


def _proportional_hazards(model: CoxResult) -> Diagnostic:
    tests = model.proportional_hazards()
    guide = "A small p suggests that the term's hazard ratio changes over time."
    if tests["p_value"].isna().any():
        guide += " A test is missing if the design cannot measure the variance of all its columns."
    shown = tests.drop(columns="p_value").rename(columns=_spaced).convert_dtypes().astype(object)
    table = Table.from_frame("Tests of proportional hazards", shown, keys=1)
    rows = zip(table.rows, map(p_value_text, tests["p_value"]), strict=True)
    table = replace(table, header=(*table.header, "p"), rows=tuple((*row, p) for row, p in rows))
    return Diagnostic("-proportional-hazards", table, tests, guide)
