"""From the files of continuous NHANES to a survey design."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from svygap.data.nchs import tables
from svygap.data.nchs.cycles import Cycle, file_names, read_cycles, stem
from svygap.data.nchs.files import ADDRESSES, Files, Folder
from svygap.data.nchs.merge import Component, merge
from svygap.data.nchs.mortality import read_mortality
from svygap.data.nchs.weights import Weighting, read_weighting, weight_columns
from svygap.design.survey import SurveyDesign
from svygap.errors import Notes, SvygapError, counted, listing

_DESIGN = ("SDMVSTRA", "SDMVPSU")
_MORTALITY = ("ELIGSTAT", "MORTSTAT", "PERMTH_INT", "PERMTH_EXM")

File = str | Mapping[str, str]


def nhanes(
    cycles: str | Iterable[str],
    files: File | Iterable[File] = (),
    *,
    weights: str | Mapping[str, str] = "exam",
    pool: bool = True,
    mortality: bool = False,
    columns: str | Iterable[str] | None = None,
    folder: Folder = None,
) -> SurveyDesign:
    """The design of one or several NHANES cycles, with everyone in their demographic files.

    Parameters
    ----------
    cycles
        From "1999-2000" to "2017-2018", "2017-2020" (to March 2020) and "2021-2023".
    files
        NCHS's names without the mark of the cycle, such as ``["BMX", "SMQ"]``. DEMO is always
        included. A file whose name changes can be given as ``{cycle: exact name, ...}``.
    weights
        "exam", "interview", "fasting", "dietary", or the name of a subsample's weight, such as
        "WTSA2YR". Its forms for 1999-2002 and 2017-2020 are found from it. ``{cycle: exact name,
        ...}`` serves a weight whose name changes in another way.
    pool
        Whether to scale the weights so that the cycles together stand for one population. With
        False each cycle keeps its own weight, as totals by cycle need.
    mortality
        Whether to add the linked mortality files, with follow-up to the end of 2019.
    columns
        The variables to keep besides those of the design. By default, all.
    folder
        Where to look for the files, subfolders included; by default, SVYGAP_DATA. Files that are
        not there are downloaded from CDC, once, into the cache.

    Returns
    -------
    SurveyDesign
        Its data have NCHS's columns and codes, and also `cycle` and `weight`, the pooled weight.
        Their `attrs` hold the "labels", the "files" read, and the variables "absent" from a cycle.

    Examples
    --------
    >>> import svygap as sg
    >>> design = sg.nchs.nhanes(["2015-2016", "2017-2018"], ["BMX"])  # doctest: +SKIP
    >>> sg.mean("BMXBMI", design.subset("RIDAGEYR >= 20"))  # doctest: +SKIP
    """
    notes = Notes()
    chosen = read_cycles(cycles)
    _check_cycles(chosen, pool, mortality, notes)
    weighting = read_weighting(weights, chosen, notes, pool)
    named = _component_names(files, chosen)
    wanted = tables.wanted_columns(columns)

    source = Files(folder)
    demo = {cycle: _demographics(cycle, source) for cycle in chosen}
    others = [
        Component(name, {c: _table(c, names, demo[c], source, notes) for c, names in each.items()})
        for name, each in named.items()
    ]
    linked = []
    if mortality:
        linked.append(Component("MORT", {c: _deaths(c, demo[c], source) for c in chosen}))
    merged = merge([Component("DEMO", demo), *others, *linked], wanted, notes)
    weight = weighting.pooled(merged.data, merged.held)
    for component in others:
        _check_weight_suits(component, demo, weighting, notes)

    always = [*_DESIGN, *weighting.names.values(), *(_MORTALITY if mortality else ())]
    wanted = wanted and [name for name in wanted if name != "SEQN"]
    kept = tables.kept_columns(wanted, always, merged.held)
    variables = {name: merged.held[name] for name in kept if not name.startswith("WT")}
    periods = [cycle.name for cycle in chosen]
    data = merged.data[["SEQN", *kept]].assign(
        cycle=pd.Categorical(merged.data["cycle"], categories=periods), weight=weight
    )
    data.attrs = {
        "labels": {name: merged.labels[name] for name in kept if name in merged.labels},
        "files": source.used,
        "absent": tables.absent_columns(variables, periods, "cycles", notes),
    }
    design = SurveyDesign(data, weights="weight", strata="SDMVSTRA", psu="SDMVPSU")
    return design._with_notes(weighting.description(), *notes)


def _check_cycles(cycles: list[Cycle], pool: bool, mortality: bool, notes: Notes) -> None:
    tables.require_flag("pool", pool)
    tables.require_flag("mortality", mortality)
    if mortality and (unlinked := [c.name for c in cycles if c.letter in "PL"]):
        raise SvygapError(
            f"There is no public linked mortality file for {listing(unlinked)}. Take cycles from "
            "'1999-2000' to '2017-2018'."
        )
    if pool and len(cycles) > 1 and cycles[-1].name == "2021-2023":
        notes.warn(
            "NCHS advises against pooling 2021-2023 with earlier cycles: nobody was surveyed from "
            "April 2020 to July 2021. Load them with pool=False, and compare them with by='cycle'."
        )


def _component_names(files: Any, cycles: list[Cycle]) -> dict[str, dict[Cycle, list[str]]]:
    """For each component but DEMO, the names that its file may have in each cycle."""
    named: dict[str, dict[Cycle, list[str]]] = {}
    for file in tables.as_list(() if files is None else files):
        names = file_names(file, cycles)
        first = names[next(iter(names))][0]
        if first != file_names("DEMO", cycles)[next(iter(names))][0]:
            name = stem(first if isinstance(file, Mapping) else file)
            if named.setdefault(name, names) != names:
                raise SvygapError(f"files gives {name} twice, in different ways. Keep one.")
    return named


def _read(cycle: Cycle, names: list[str], source: Files) -> tuple[Path, pd.DataFrame]:
    hint = (
        f"Check the name in NCHS's list of files for {cycle.name}. If it changes between cycles, "
        "or some lack the file, give it as {cycle: name, ...}."
    )
    path = source.find(f"{ADDRESSES['nhanes']}/{cycle.start}/DataFiles", names, hint=hint)
    return path, _by_person(tables.read_table(path, ["SEQN"]), path)


def _by_person(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    if not table["SEQN"].is_unique:
        raise SvygapError(
            f"{path} has several rows per person ({counted(len(table), 'row')} for "
            f"{counted(table['SEQN'].nunique(), 'person', 'people')}), and merging it would count "
            "them several times. Open it with svygap.read(), reduce it to one value per SEQN, and "
            "add that with design.assign(name=design.data['SEQN'].map(values))."
        )
    return table.astype({"SEQN": "int64"}).set_index("SEQN")


def _demographics(cycle: Cycle, source: Files) -> pd.DataFrame:
    path, table = _read(cycle, file_names("DEMO", [cycle])[cycle][:1], source)
    tables.require_columns(table, ["SDDSRVYR", *_DESIGN], path)
    if (table["SDDSRVYR"] != cycle.release).any():
        raise SvygapError(
            f"{path} is not from {cycle.name}: its SDDSRVYR is "
            f"{listing(table['SDDSRVYR'].unique())}, not {cycle.release}. Keep NCHS's file names."
        )
    return table


def _table(
    cycle: Cycle, names: list[str], demo: pd.DataFrame, source: Files, notes: Notes
) -> pd.DataFrame:
    path, table = _read(cycle, names, source)
    known = table.index.isin(demo.index)
    if not known.any():
        raise SvygapError(
            f"{path} is not from {cycle.name}: none of its people are in that cycle's DEMO file. "
            "Keep NCHS's file names."
        )
    if not known.all():
        strangers = counted((~known).sum(), "row")
        notes.warn(f"Left out of {path.name}: {strangers} of people not in {cycle.name}.")
    return table.loc[known]


def _deaths(cycle: Cycle, demo: pd.DataFrame, source: Files) -> pd.DataFrame:
    name = f"NHANES_{cycle.name.replace('-', '_')}_MORT_2019_PUBLIC.dat"
    path = source.find(ADDRESSES["mortality"], [name])
    table = read_mortality(path)
    tables.require_columns(table, ["SEQN"], path)
    if lacking := (~demo.index.isin(table["SEQN"])).sum():
        raise SvygapError(
            f"{path} lacks {counted(lacking, 'person', 'people')} of {cycle.name}, but NCHS's file "
            "lists everyone. Delete it and download it again."
        )
    return _by_person(table, path)


def _check_weight_suits(
    component: Component, demo: dict[Cycle, pd.DataFrame], weighting: Weighting, notes: Notes
) -> None:
    """Warn if a file covers a narrower sample than the one that the weight stands for."""
    own: dict[str, list[str]] = {}
    examined_only = False
    for cycle, table in component.tables.items():
        used = weighting.names[cycle]
        carried = [name for name in weight_columns(table) if name not in demo[cycle]]
        if carried and used.removesuffix(f"_{component.name}") not in carried:
            own[cycle.name] = carried
        if used.startswith("WTINT") and "RIDSTATR" in demo[cycle]:
            unexamined = demo[cycle].index[demo[cycle]["RIDSTATR"] == 1]
            examined_only |= len(unexamined) > 0 and not unexamined.isin(table.index).any()
    if own:
        names = list(dict.fromkeys(name for carried in own.values() for name in carried))
        notes.warn(
            f"{component.name} carries its own subsample weight in {', '.join(own)} "
            f"({listing(names)}), which is not the one in use. To analyse its variables, take the "
            f"weight of the smallest sample involved, such as weights={names[0]!r}."
        )
    elif examined_only:
        notes.warn(
            f"{component.name} holds examined people only, but the weight is the interview's. To "
            "analyse its variables, use weights='exam'."
        )
