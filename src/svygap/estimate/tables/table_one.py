"""`table_one`: the characteristics of a sample, overall and by group."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import or_

import numpy as np
import pandas as pd

from svygap.analysis import Plan, analysis
from svygap.arrays import Integers
from svygap.design.public import Design, as_design
from svygap.design.selection import select
from svygap.errors import Note, SvygapError, held_back, listing, quoted
from svygap.estimate.descriptive.cells import categories_of
from svygap.estimate.descriptive.result import EXTRA_COLUMNS
from svygap.estimate.domains import Domains, by_columns
from svygap.estimate.tables.layout import OVERALL, Entry
from svygap.estimate.tables.result import TableOne
from svygap.estimate.tables.summaries import TERMS, Variable
from svygap.inference.estimate import as_list
from svygap.inference.intervals import Rule
from svygap.inference.joint import joint
from svygap.registry import limits
from svygap.results.about import About, Footnote
from svygap.results.references import Prose
from svygap.results.sentences import series
from svygap.results.titles import Title, titled

_OWN_COLUMNS = ("variable", "category", "count", "missing", "test_p_value", *EXTRA_COLUMNS)

_SAID_OTHERWISE = frozenset({"missing_values", "few_df", "no_df", "rounded"})
"""The codes of a variable's notes that the table shows, or that are made once for all of it."""

_OF_QUARTILES_ERRORS = frozenset({"ties", "jackknife_quantiles"})
"""Those of warnings on standard errors that the table does not show."""


@analysis
def table_one(
    variables: str | Iterable[str] | Mapping[str, str],
    design: Design | pd.DataFrame,
    *,
    by: str | Iterable[str] | None = None,
) -> Plan[TableOne]:
    """The first table of a paper: each variable overall and by group, with a test between groups.

    Parameters
    ----------
    variables
        Columns or expressions, each summarised in the rows that have it. Categories, booleans and
        0/1 get counts with percentages, and other numbers a mean with its standard error. To
        choose, add ``": percent"``, ``": mean"``, ``": mean_sd"`` or ``": median"``, or give a
        mapping from each variable to one of those words.
    by
        The column that defines the groups, or a list of them. Rows without a group are left out.

    Examples
    --------
    >>> import svygap as sg
    >>> data = sg.datasets.load("nhanes2")
    >>> design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
    >>> table = sg.table_one(["diabetes", "zinc: median"], design, by="race")
    >>> table.tests().test.tolist()
    ['Rao-Scott', 'Kruskal-Wallis']
    """
    whole, keys = as_design(design), by_columns(by, _OWN_COLUMNS)
    if isinstance(variables, Mapping):
        variables = [f"{name}: {summary}" for name, summary in variables.items()]
    if not (asked := as_list(variables)) or not all(isinstance(each, str) for each in asked):
        raise SvygapError(
            'variables takes columns or expressions as text, such as ["sex", "bmi: median"].'
        )
    whole = replace(whole, variance=whole.variance.joinable())
    sample = select(whole, keys)
    for key in keys:
        categories_of(sample.data[key])
    groups = Domains.of(sample, keys)
    limits.SUBGROUPS.require(f"by={listing(keys)}", groups=len(groups))
    if any(OVERALL in labels.tolist() for _, labels in groups.keys.items()):
        raise SvygapError(
            f"A group is called {OVERALL!r}, as the table's column for everybody is. Give it "
            "another label with recode()."
        )
    with held_back() as raised:
        parsed = [Variable.of(each, whole, keys) for each in asked]
    _pass_on(raised, groups)
    terms = [(each.name, term) for each in parsed for term in TERMS[each.summary]]
    if repeated := [name for name, term in terms if terms.count((name, term)) > 1]:
        raise SvygapError(f"{quoted(repeated[0])} is among the variables twice. Keep one.")
    return Plan(partial(_fit, parsed, groups))


def _fit(variables: Sequence[Variable], groups: Domains) -> TableOne:
    keys, sample = list(groups.keys), groups.sample
    estimates, tables, rules, compared = [], list[pd.DataFrame](), list[Rule](), []
    for index, variable in enumerate(variables):
        places = _places(variable, groups)
        with held_back():
            parts = [(variable.part(variable.cells.by([])), np.zeros(1, dtype=int))]
            parts += [(variable.part(variable.cells), places)] if keys else []
            compared.append(variable.compared() if len(places) > 1 else None)
        _pass_on(variable.cells.sample.notes, groups)
        sample.notes.release(
            Note(note.code, f"For the column {OVERALL!r}: {note}", is_warning=note.is_warning)
            for note in variable.cells.sample.check_together(keys)
        )
        for part, own in parts:
            rules += [rule.moved(sum(map(len, tables))) for rule in part.rules]
            estimates.append(part.estimate)
            place = np.repeat(own, len(part.sizes) // len(own))
            labels = part.estimate.labels.astype(object).assign(variable=variable.name)
            tables.append(labels.join(part.sizes).assign(_entry=index, _place=place))

    table = pd.concat(tables, ignore_index=True)
    labels = table.reindex(columns=["variable", "category", *keys, "term"]).astype(object)
    labels.loc[table["_place"] == 0, keys] = OVERALL
    estimate = joint(estimates, labels)
    sample.note_df(estimate)
    sizes = np.array([len(groups.codes), *(np.bincount(groups.codes) if keys else ())], float)
    return TableOne(
        estimate,
        _about(variables, groups),
        tuple(rules),
        _table=table.reindex(columns=["_entry", "_place", "n", "count"]),
        _entries=tuple(Entry(each.name, each.summary) for each in variables),
        _compared=tuple(compared),
        _groups=groups.keys,
        _sizes=sizes,
    )


def _places(variable: Variable, groups: Domains) -> Integers:
    """The table's columns, after that for everybody, of the groups that have the variable."""
    rows = np.searchsorted(groups.sample.positions, variable.cells.sample.positions)
    return np.unique(groups.codes[rows]) + 1


def _pass_on(notes: Iterable[Note], groups: Domains) -> None:
    """Make a variable's notes the table's."""
    of_quartiles = {}  # The groups' note takes the place of everybody's.
    for note in notes:
        if note.code in _OF_QUARTILES_ERRORS:
            of_quartiles[note.code] = Note(note.code, note)
        elif note.code not in _SAID_OTHERWISE:
            groups.sample.notes.release([note])
    groups.sample.notes.extend(of_quartiles.values())


def _about(variables: Sequence[Variable], groups: Domains) -> About:
    about = groups.sample.about("")
    every = [about, *(variable.cells.sample.about("") for variable in variables)]
    by = " and ".join(map(about.wording.running.variable, groups.keys))
    # Only a row without a group is left out of the table.
    *steps, last = groups.sample.flow.steps
    flow = replace(groups.sample.flow, steps=(*steps, replace(last, words=f"classified by {by}")))
    uncoded = dict.fromkeys(
        part.words
        for variable in variables
        for part in variable.cells.sample.flow.steps[-1].excluded.parts
        if part.is_uncoded and part.words not in (own.words for own in last.excluded.parts)
    )
    of_groups = Title(by and f", by {by}", by and f", by {series(groups.keys)}")
    template = "For {}, a value outside the categories counts as missing."
    return replace(
        about,
        flow=flow,
        facts=(
            *about.facts,
            *[Footnote("Uncategorised", series(uncoded), template)] * bool(uncoded),
        ),
        title=titled("Characteristics of the sample{}", of_groups),
        methods=Prose(f"The summaries are given overall{by and ' and'}{groups.in_words}."),
        wording=reduce(or_, (each.wording for each in every)),
        recipes={name: own for each in every for name, own in each.recipes.items()},
    )
