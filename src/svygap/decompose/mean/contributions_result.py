"""The result of `by_covariate`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from svygap.decompose.mean.gap_bar import gap_bar
from svygap.decompose.result import CAVEAT
from svygap.errors import SvygapError, listing, quoted, require_choice, suggestion
from svygap.formula.choices import Choice
from svygap.inference.estimate import Estimate, as_list
from svygap.results import account, plots, references
from svygap.results.findings import Paragraphs, place, shortened, stated
from svygap.results.measures import Measure
from svygap.results.plots import Chart, Scale
from svygap.results.references import Prose, citing
from svygap.results.result import Result
from svygap.results.sentences import series
from svygap.results.supplement import Plot, Supplement
from svygap.results.wording import Wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Contributions(Result):
    """The explained part, divided among the terms of the formula."""

    _members: dict[str, dict[str, list[str]]]
    """For each covariate of `tidy()`, its terms of the formula and their variables."""
    _beside: frozenset[str]
    """What other models of the same call have, which a set may name too."""
    _choices: tuple[Choice, ...]
    """Each with the covariates of `tidy()` for its terms."""
    _gap: Estimate
    """The total and the unexplained part."""
    _gap_scale: Scale

    _METHOD = citing(
        "The explained part of a Peters-Belson decomposition ({}) was divided among the terms of "
        "the model, in proportion to each term's share of the gap in the linear predictor ({}). A "
        "factor or a spline counts as one term.",
        references.GRAUBARD_2005,
        references.YUN_2004,
    )
    _CAVEAT = CAVEAT

    def plot(self, ax: "Axes | None" = None, *, kind: str = "intervals") -> "Axes":
        """Draw each contribution with its 95% interval, in one style for each group.

        ``kind="bar"`` draws each gap as a bar, split into the contributions and what they leave
        unexplained. There, terms in the same variables, such as age and age², are one part.
        """
        return plots.draw(self._chart(kind=kind), ax)

    def _chart(self, *, kind: str = "intervals") -> Chart:
        require_choice("kind", kind, ("intervals", "bar"))
        if kind == "bar":
            parts = self._by_variable()
            return gap_bar(parts.tidy(), self._gap, self._gap_scale, parts.about.wording)
        scale, wording = self._plot_scale("explained"), self._about.wording
        return Chart(self.tidy(), scale, wording, rows=self._keys[1:], series=["group"])

    def _plots(self) -> tuple[Plot, ...]:
        return (self._bar("-bar"), *super()._plots())

    def _bar(self, suffix: str) -> Plot:
        caption = (
            "The gap, split into each covariate's part and the unexplained rest. Parts lie to the "
            "side of zero that their sign gives, and add up to the total"
        )
        return Plot.of(partial(self._chart, kind="bar"), caption, suffix)

    def _in_sets(self, sets: Any) -> "Contributions":
        owner = set_owners(self._members, sets, self._beside)
        labels = self._estimate.labels
        labels = labels.assign(covariate=labels["covariate"].map(owner))
        target = labels.groupby(list(labels), sort=False).ngroup().to_numpy()
        adds = np.eye(target.max() + 1)[target]
        estimate = self._estimate.apply(
            lambda values: values @ adds,
            labels.drop_duplicates(),
            np.array([self._estimate.df[column > 0].min() for column in adds.T]),
        )
        about = replace(
            self._about.after("by_covariate", sets=owner),
            methods=Prose("The contributions of the terms in each set were added up."),
        )
        choices = (replace(c, terms=frozenset(owner[n] for n in c.terms)) for c in self._choices)
        return replace(self, _estimate=estimate, _about=about, _members={}, _choices=tuple(choices))

    def _meanings(self) -> dict[str, pd.Series]:
        """A coding moves contributions between the terms that depend on it, but not their sum."""
        names = self._estimate.labels["covariate"]
        shared = (choice for choice in self._choices if len(choice.terms) > 1)
        return {c.subject: names.map(dict.fromkeys(c.terms, c.value)) for c in shared}

    def _by_variable(self) -> "Contributions":
        """Terms in the same variables as one, since age and age² mean nothing apart."""
        together: dict[frozenset[str], list[str]] = {}
        for name, terms in self._members.items():
            if list(terms) == [name]:
                together.setdefault(frozenset(terms[name]), []).append(name)
        sets = {" + ".join(names): names for names in together.values() if len(names) > 1}
        is_by_term = sum(map(len, together.values())) == len(self._members)
        if not (sets and is_by_term):
            return self
        wording = self._about.wording
        words = {name: series(map(wording.variable, own)) for name, own in sets.items()}
        return account.amended(self._in_sets(sets), wording=wording | Wording(words))

    def _measure(self, term: str) -> Measure:
        return Measure("the contribution to the explained part")

    def _finding(self) -> Paragraphs:
        shown = self._by_variable()
        tidy, wording = shown.tidy().dropna(subset="estimate"), shown.about.wording
        others = [key for key in self._keys if key not in ("group", "covariate")]
        sentences = []
        for _, values in tidy.groupby(["group", *others], sort=False)["estimate"]:
            row = tidy.loc[values.abs().idxmax()]
            where = ", ".join(
                filter(None, [wording.named("group", row["group"]), place(row, others, wording)])
            )
            sentences.append(
                f"For {where}, the contribution furthest from zero is that of "
                f"{place(row, ['covariate'], wording)}: {stated(row, self._unit_of('explained'))}."
            )
        return shortened(sentences)


def in_sets(parts: Contributions, sets: object) -> Contributions:
    return parts._in_sets(sets)  # noqa: SLF001


def as_supplement(parts: Contributions) -> Supplement:
    """The contributions as a table and a figure that go with their decomposition."""
    shown = parts._by_variable()  # noqa: SLF001
    suffix, caption = "-by-covariate", "Each covariate's contribution to the explained part"
    guide = citing("The explained part is divided by Yun's method ({}).", references.YUN_2004)
    table = shown.table(percent=bool(shown.about.shares))
    own = Supplement.of_estimates(suffix, caption, table, shown.tidy(), guide, shown.notes)
    scale = table.footnotes[:1] if shown.about.shares else ()
    own = replace(own, table=replace(own.table, footnotes=scale))
    return replace(own, plot=shown._bar(suffix), source=parts)  # noqa: SLF001


def set_owners(
    members: dict[str, dict[str, list[str]]], sets: Any, beside: frozenset[str]
) -> dict[str, str]:
    """The set that each covariate belongs to; one that no set names stays on its own."""
    if not isinstance(sets, Mapping):
        raise SvygapError("Give sets as {'socioeconomic': ['poverty', 'education'], ...}.")
    by_term: dict[str, set[str]] = {name: set() for name in members}
    by_variable: dict[str, set[str]] = {name: set() for name in members}
    elsewhere = {name.replace(" ", "") for name in beside}
    for label, names in sets.items():
        for name in as_list(names):
            spelt, found = str(name).replace(" ", ""), False
            for covariate, terms in members.items():
                if spelt in (term.replace(" ", "") for term in terms):
                    by_term[covariate].add(label)
                elif any(name in variables for variables in terms.values()):
                    by_variable[covariate].add(label)
                else:
                    continue
                found = True
            if not found and not elsewhere.issuperset(spelt.split(":")):
                known = [term for terms in members.values() for term in terms]
                raise SvygapError(
                    f"The formula has no term {quoted(name)}. {suggestion(name, known)}"
                )
    owners = {}
    for covariate in members:
        claims = by_term[covariate] or by_variable[covariate]
        if len(claims) > 1 or (not claims and covariate in sets):
            raise SvygapError(
                f"{quoted(covariate)} must be in exactly one set, but the sets "
                f"{listing(sorted(claims or [covariate]))} leave that unclear. List it once."
            )
        owners[covariate] = next(iter(claims), covariate)
    return owners
