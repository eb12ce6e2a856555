"""One analysis repeated in subgroups or for several models, as one result."""

import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce, wraps
from operator import or_
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
import pandas as pd

from svygap.arrays import Integers
from svygap.errors import Note, Notes, SvygapError, held_back, listing, quoted
from svygap.inference.estimate import Estimate
from svygap.inference.intervals import Rule
from svygap.inference.joint import joint
from svygap.results import account, merging, plots
from svygap.results.about import About
from svygap.results.document import label_text
from svygap.results.findings import Paragraphs, shortened
from svygap.results.flow import Flow, over_subgroups
from svygap.results.measures import Measures
from svygap.results.places import MODEL, Places
from svygap.results.plots.chart import Chart, merged
from svygap.results.pool import pooled
from svygap.results.references import Prose
from svygap.results.result import Result
from svygap.results.sentences import capitalised, series
from svygap.results.supplement import Plot, Supplement, Supplements
from svygap.results.table import Table
from svygap.results.titles import Title, titled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Output = TypeVar("Output")


def in_each(places: Places, calls: Sequence[Callable[[], Output]]) -> list[Output]:
    """Make each part's call. An error says where it arose, and so does each warning, once."""
    outputs: list[Output] = []
    raised = []
    try:
        for call in calls:
            with held_back() as notes:
                raised.append(notes)
                outputs.append(call())
    except SvygapError as error:
        where = places.name([len(outputs)])
        raise type(error)(f"For {where}: {error}" if where else str(error)) from None
    finally:
        Notes().release(places.notes(raised))
    return outputs


def joined(parts: Sequence[Result], places: Places, whole: About) -> "Joined":
    """`whole` has the specification, the domain and the notes of the call that made the parts."""
    abouts = [part._about for part in parts]
    if (
        len({(a.variance and a.variance.method, a.variance and a.variance.seed) for a in abouts})
        > 1
    ):
        raise SvygapError(
            "Only some of these results had to be simulated, so their variances were found in "
            "different ways. Give draws=, which simulates them all, or use a replicate design."
        )
    labels = places.stacked([part._estimate.labels for part in parts])
    labels = labels[[*(key for key in labels if key != "term"), "term"]]
    starts = np.cumsum([0, *(len(part._estimate.values) for part in parts)])
    rules = [r.moved(at) for part, at in zip(parts, starts, strict=False) for r in part._rules]
    # What is derived from the result no longer knows the parts, but keeps these notes.
    caution = "differs between the subgroups, so the terms that depend on it cannot be compared."
    subjects = _unlike(parts, labels, places.by) if places.by else ()
    unlike = (Note("unlike_coding", f"{capitalised(own)} {caution}") for own, _ in subjects)
    by = Title(series(map(places.wording.said, places.by)), series(places.by))
    about = replace(
        abouts[0],
        title=titled("{}, by {}" if places.by else "{}", abouts[-1].title, by),
        facts=places.facts(about.facts for about in abouts),
        counts=_counts(abouts, places),
        notes=tuple(dict.fromkeys([*whole.notes, *places.notes(a.notes for a in abouts), *unlike])),
        specification=whole.specification,
        domain=whole.domain,
        flow=_flow(abouts, places, whole),
        apart={**{k: df for k, df in abouts[0].apart.items() if k not in places.by}, **whole.apart},
        recipes={name: own for about in abouts for name, own in about.recipes.items()},
        wording=reduce(or_, (about.wording for about in abouts)),
        caveat=parts[0]._CAVEAT or abouts[0].caveat,
    )
    estimate = joint([part._estimate for part in parts], labels)
    return Joined(estimate, about, tuple(rules), _parts=tuple(parts), _places=places, _whole=whole)


def _unlike(
    parts: Sequence[Result], labels: pd.DataFrame, by: Sequence[str]
) -> Iterator[tuple[str, pd.Series]]:
    """Each choice that gives some of these rows different meanings across `by`, and those rows.

    The index of `labels` has their places among the rows of all the parts.
    """
    each = (pd.DataFrame(part._meanings(), part._estimate.labels.index) for part in parts)
    others = [labels[key] for key in labels if key not in by]
    for subject, meanings in pd.concat(each, ignore_index=True).loc[labels.index].items():
        groups = meanings.groupby(others, dropna=False, sort=False, observed=True)
        if (unlike := groups.transform("nunique") > 1).any():
            yield str(subject), unlike


def _flow(abouts: Sequence[About], places: Places, whole: About) -> Flow | None:
    """Models share their rows, so each subgroup counts once."""
    if not places.by or whole.flow is None:
        return abouts[0].flow
    subgroups = (labels[: len(places.by)] for labels in places.labels)
    flows = {own: about.flow for own, about in zip(subgroups, abouts, strict=True) if about.flow}
    named = [(", ".join(map(label_text, own)), flow) for own, flow in flows.items()]
    return over_subgroups(whole.flow, named)


def _counts(abouts: Sequence[About], places: Places) -> pd.DataFrame | None:
    """Those of each subgroup, which all its models share."""
    found = {}
    for labels, about in zip(places.labels, abouts, strict=True):
        if about.counts is None:
            return None
        own = Places(places.by, (labels[: len(places.by)],))
        counts = about.counts.copy()
        if places.by:
            counts["group"] = [own.title(0) + f", {group}" for group in counts["group"]]
        found[own] = counts
    return pd.concat(found.values(), ignore_index=True)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Joined(Result):
    """The results for several subgroups or models, with the covariances between them.

    It has all that one of them has, such as `by_covariate()` or `model`, with a key for each
    column of `by`, and the key `model`.
    """

    _parts: tuple[Result, ...]
    _places: Places
    _whole: About
    _imputations: Sequence["Joined"] = ()

    def __post_init__(self) -> None:
        """Each part has settled its own numbers, and warned of them."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in dir(self._parts[0]):
            raise AttributeError(f"This result has no attribute {name!r}.")
        if not inspect.ismethod(method := getattr(self._parts[0], name)):
            return self._derived(lambda part: getattr(part, name))

        @wraps(method)
        def each(*arguments: Any, **options: Any) -> Any:
            return self._derived(
                lambda part: getattr(part, name)(*arguments, **options), name == "predict"
            )

        return each

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *(n for n in dir(self._parts[0]) if n[0] != "_")})

    def _derived(self, derive: Callable[[Result], Any], is_by_row: bool = False) -> Any:
        """Results are joined and frames stacked. Anything else is given by its part's labels."""
        places = self._places
        outputs = in_each(places, [partial(derive, part) for part in self._parts])
        if isinstance(outputs[0], Result):
            if self._imputations:  # Pooled parts no longer know how they covary.
                with held_back():
                    return pooled([each._derived(derive) for each in self._imputations])
            return joined(outputs, places, self._whole)
        # A frame of predictions has a row for each of the user's, and goes beside the others.
        if isinstance(outputs[0], pd.DataFrame) and not is_by_row:
            return places.stacked(outputs)
        names = [labels[0] if len(labels) == 1 else labels for labels in places.labels]
        if isinstance(outputs[0], pd.Series | pd.DataFrame):
            return pd.concat(outputs, axis=1, keys=names, names=places.keys)
        return dict(zip(names, outputs, strict=True))

    @property
    def notes(self) -> tuple[Note, ...]:
        """Cautions and remarks that belong with the numbers."""
        later = ([n for n in part.notes if n not in part._about.notes] for part in self._parts)
        return tuple(dict.fromkeys([*self._about.notes, *self._places.notes(later)]))

    def tidy(
        self, confidence: float = 0.95, interval: str | None = None, **options: Any
    ) -> pd.DataFrame:
        """The rows of each part in turn, led by its keys; see `Result.tidy`."""
        tidy = self._places.stacked([p.tidy(confidence, interval, **options) for p in self._parts])
        keys = list(self._estimate.labels)
        return tidy[[*keys, *(name for name in tidy if name not in keys)]]

    def table(self, confidence: float = 0.95, **options: Any) -> Table:
        """Subgroups one under another, and models side by side; see `Result.table`."""
        tables = [part.table(confidence, **options) for part in self._parts]
        own = dict.fromkeys(
            note
            for part, table in zip(self._parts, tables, strict=True)
            for note in table.footnotes
            if note not in (*part._about.footnotes, *part._warnings)
        )
        # A fuller model's guide goes on from that of a simpler one.
        longest = (n for n in own if not any(o != n and o.startswith(n) for o in own))
        footnotes = (*longest, *self._same_rows, *self._about.footnotes, *self._warnings)
        return replace(self._merged(tables), caption=self._about.title, footnotes=footnotes)

    def _merged(self, tables: Sequence[Table]) -> Table:
        places = self._places.frame
        if MODEL in places:
            names = [str(name) for name in places[MODEL].unique()]
            runs = [tables[at : at + len(names)] for at in range(0, len(tables), len(names))]
            tables = [merging.side_by_side(run, names) for run in runs]
            places = places.iloc[:: len(names), :-1]
        table = Table("", tuple(merging.stacked(tables, places)))
        return merging.without_repeats(self._about.wording.table(table))

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw all parts in one figure, on a shared axis. The options are those of a part."""
        return plots.draw(self._chart(**options), ax)

    def _chart(self, **options: Any) -> Chart:
        return self._merged_chart([partial(part._chart, **options) for part in self._parts])

    def _merged_chart(self, charts: Sequence[Callable[[], Chart]]) -> Chart:
        return merged([chart() for chart in charts], self._places, self._about.wording)

    def _plots(self) -> tuple[Plot, ...]:
        each = zip(*(part._plots() for part in self._parts), strict=False)
        return tuple(filter(None, map(self._merged_plot, each)))

    def _merged_plot(self, each: Sequence[Plot | None]) -> Plot | None:
        charts = [plot.chart for plot in each if plot and plot.chart]
        if each[0] is None or len(charts) < len(each):
            return None
        caption = each[0].caption.replace(self._parts[0]._about.title, self._about.title, 1)
        return Plot.of(partial(self._merged_chart, charts), caption, each[0].suffix)

    @property
    def _same_rows(self) -> tuple[str, ...]:
        return ("All models were fitted to the same rows.",) * (MODEL in self._places.keys)

    def _tables(self) -> tuple[Table, ...]:
        return (self._merged([part._tabulate(part._rows()) for part in self._parts]),)

    def _remarks(self) -> tuple[str, ...]:
        each = ([Note("remark", text) for text in part._remarks()] for part in self._parts)
        return (*self._same_rows, *self._places.notes(each))

    def _finding(self) -> Paragraphs:
        """A paragraph for each subgroup, which sets its models against each other."""
        places, paragraphs = self._places, []
        models = places.frame[MODEL].unique().tolist() if MODEL in places.keys else [""]
        for at in range(0, len(self._parts), len(models)):
            first = self._parts[at]
            parts = dict(zip(models, self._parts[at:], strict=False))
            own = first._finding_across(parts) if len(models) > 1 else account.finding(first)
            own = own or tuple(
                f"Model “{name}”. {text}"
                for name, part in parts.items()
                for text in account.finding(part)
            )
            lead = f"{capitalised(places.subgroup(at))}. " if places.by else ""
            paragraphs += [lead + text for text in own]
        return shortened(paragraphs)

    def _caption(self) -> str:
        first = self._parts[0]
        return first._caption().replace(first._about.title, self._about.title, 1)

    def _method(self) -> Prose:
        prose = self._parts[0]._method()
        if self._places.by:
            by = series(map(self._about.wording.said, self._places.by))
            prose += (
                f"The analysis was done separately by {by}, with each subgroup as a domain of the "
                "whole sample."
            )
        return prose + " ".join(self._same_rows)

    def _inference(self) -> Prose:
        return self._parts[0]._inference()

    def _supplements(self) -> Supplements:
        each = [part._supplements() for part in self._parts]
        shared = (name for name in each[0] if all(name in own for own in each))
        return {name: partial(self._supplement, [own[name] for own in each]) for name in shared}

    def _supplement(self, calls: Sequence[Callable[[], Supplement]]) -> Supplement:
        places, each = self._places, in_each(self._places, calls)
        tables = [own.table for own in each]
        if any(column.kind == "interval" for column in tables[0].columns):
            columns = self._merged(tables).columns
        else:
            columns = tuple(merging.stacked(tables, places.frame))
        guides = [re.split(r"(?<=\.) (?=[A-Z])", own.guide.text) for own in each]
        shared = (sentence for sentence in guides[0] if all(sentence in own for own in guides))
        return replace(
            each[0],
            table=merging.without_repeats(replace(tables[0], columns=columns)),
            values=places.stacked([own.values for own in each]),
            guide=replace(each[0].guide, text=" ".join(shared)),
            source=None,
            notes=tuple(places.notes(own.notes for own in each)),
            plot=self._merged_plot([own.plot for own in each]),
        )

    def _of_any_part(self, terms: Callable[[Result], Sequence[str]]) -> list[str]:
        return list(dict.fromkeys(term for part in self._parts for term in terms(part)))

    def _default_terms(self) -> list[str]:
        return self._of_any_part(lambda part: part._default_terms())

    def _terms_named(self, names: list[Any]) -> list[str]:
        known, terms = self._terms, []
        for name in names:
            own = dict.fromkeys(term for part in self._parts for term in part._terms_named([name]))
            terms += [term for term in own if term in known] or [name]
        return terms

    def _contrasted_terms(self) -> list[str]:
        return self._of_any_part(lambda part: part._contrasted_terms())

    def _untested_terms(self) -> list[str]:
        return self._of_any_part(lambda part: part._untested_terms())

    def _shares(self) -> list[str]:
        return self._of_any_part(lambda part: part._shares())

    def _levels(self) -> list[str]:
        return self._of_any_part(lambda part: part._levels())

    def _measures(self) -> Measures:
        return {name: own for part in self._parts for name, own in part._measures().items()}

    def _scale_of(self, term: str) -> str:
        return self._parts[0]._scale_of(term)

    def _require_alike(self, rows: Integers, by: str) -> None:
        if by not in self._places.by:
            return
        labels = self._estimate.labels.iloc[rows]
        for subject, unlike in _unlike(self._parts, labels, [by]):
            terms = labels.get("covariate", labels["term"])[unlike].unique()
            raise SvygapError(
                f"{listing(terms, most=4)} cannot be compared across {quoted(by)}, since "
                f"{subject} differs between the subgroups. Code it once for all: choose a level "
                "that all have with relevel(), make a centred or scaled column with "
                "design.assign(), or state a spline's knots and bounds. test_equal() can compare "
                "the other terms."
            )

    def _as_contrast(
        self, estimate: Estimate, about: About, rules: tuple[Rule, ...], ratio: bool
    ) -> Result:
        return self._parts[0]._as_contrast(estimate, about, rules, ratio)

    def _after_pooling(self, parts: Sequence[Self]) -> Self:
        # A list, since pooling would take a tuple apart.
        return replace(self, _imputations=list(parts))
