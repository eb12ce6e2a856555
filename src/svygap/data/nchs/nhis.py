"""From the files of the National Health Interview Survey, 2019 onward, to a survey design."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, overload

import pandas as pd

from svygap import columns as design_columns
from svygap.data.nchs import codes, surveys, tables
from svygap.data.nchs.files import ADDRESSES, Files, Folder
from svygap.data.nchs.periods import PooledPeriods
from svygap.design.public import SurveyDesign, as_design
from svygap.errors import Note, Notes, SvygapError, counted, listing, quoted, require_choice

_DESIGN = ("PSTRAT", "PPSU")
_LETTERS = {"adult": "A", "child": "C"}
_FIRST_YEAR = 2019
_LAST_YEAR_OF_DESIGN = 2025

Years = int | Iterable[int]
Columns = str | Iterable[str] | None
Interviewed = Literal["adult", "child"]


@overload
def nhis(
    years: Years,
    *,
    sample: Interviewed = ...,
    pool: bool = ...,
    columns: Columns = ...,
    imputed_income: Literal[False] = ...,
    folder: Folder = ...,
) -> SurveyDesign: ...
@overload
def nhis(
    years: Years,
    *,
    sample: Interviewed = ...,
    pool: bool = ...,
    columns: Columns = ...,
    imputed_income: Literal[True],
    folder: Folder = ...,
) -> list[SurveyDesign]: ...
@overload
def nhis(
    years: Years,
    *,
    sample: Interviewed = ...,
    pool: bool = ...,
    columns: Columns = ...,
    imputed_income: bool,
    folder: Folder = ...,
) -> SurveyDesign | list[SurveyDesign]: ...
def nhis(
    years: Years,
    *,
    sample: Interviewed = "adult",
    pool: bool = True,
    columns: Columns = None,
    imputed_income: bool = False,
    folder: Folder = None,
) -> SurveyDesign | list[SurveyDesign]:
    """The design of one or several years of NHIS, from 2019 on.

    Pooled weights are divided by the number of years. Adults of 2019 who were interviewed again in
    2020 count once: with both years, 2020 takes NCHS's partial weight.

    Parameters
    ----------
    years
        A year or several.
    sample
        "adult" or "child".
    pool
        Whether to scale the weights so that the years together stand for one population. With
        False each year keeps its own full weight, as totals by year need.
    columns
        The variables to keep besides those of the design. By default, all: about 600 a year.
    imputed_income
        Whether to return one design for each of NCHS's imputations of family income, to analyse in
        turn and combine with `svygap.pool`. Otherwise income is the first imputation.
    folder
        Where to look for the files, subfolders included; by default, SVYGAP_DATA. Files that are
        not there are downloaded from CDC, once, into the cache.

    Returns
    -------
    SurveyDesign, or a list of them
        The data have NCHS's columns and codes, and also `year` and `weight`, the pooled weight.
        Their `attrs` hold the "labels", the "files" read and the variables "absent" from a year.

    Examples
    --------
    >>> import svygap as sg
    >>> designs = sg.nchs.nhis([2023, 2024], imputed_income=True)  # doctest: +SKIP
    >>> sg.pool([sg.mean("POVRATTC_A", design) for design in designs])  # doctest: +SKIP
    """
    notes = Notes()
    chosen = _read_years(years, notes)
    require_choice("sample", sample, _LETTERS)
    tables.require_flag("pool", pool)
    tables.require_flag("imputed_income", imputed_income)
    wanted = tables.wanted_columns(columns)
    weight = f"WTFA_{_LETTERS[sample]}"
    always = ["HHX", *_DESIGN, weight]
    partial = pool and sample == "adult" and {2019, 2020} <= set(chosen)
    divisor = len(chosen) if pool else 1

    source = Files(folder)
    held: dict[str, set[int]] = {}
    people, incomes = [], []
    for year in chosen:
        file = _Year.read(year, sample, weight, wanted, source)
        table = file.table
        weights = file.partial_weights(source) if partial and year == 2020 else table[weight]
        if imputed_income:
            incomes.append(file.incomes(source))
            table = table.assign(**incomes[-1][0])
        for name in (*file.names, *table):
            held.setdefault(name, set()).add(year)
        if wanted is not None:
            table = table[[name for name in table if name in (*always, *wanted)]]
        people.append(table.assign(year=year, weight=weights / divisor))

    kept = tables.kept_columns(wanted, always, held)
    data = pd.concat(people, ignore_index=True)[[*kept, "year", "weight"]].copy()
    absent = tables.absent_columns({name: held[name] for name in kept}, chosen)
    labels = {"year": "Survey year", "weight": "Sampling weight"}
    data.attrs = {"labels": labels, "files": source.used, "absent": dict(absent)}
    followed = {(2019, 2020): ""} if sample == "adult" else {}
    periods = PooledPeriods("year", "SRVY_YR", dict.fromkeys(chosen, 1.0), pool, followed)
    remarks = [Note("weight", _description(chosen, weight, divisor, partial)), *notes]
    income = [n for n in kept if n.startswith(("POVRATTC", "RATCAT", "FAMINCTC", "INCGRP"))]
    if income and not imputed_income:
        remarks.append(
            Note(
                "first_imputation",
                f"Income ({', '.join(income)}) is the first of NCHS's imputations. To analyse it, "
                "load with imputed_income=True and pool the results.",
            )
        )
    caveats = [*periods.caveats(absent), *codes.of_nhis(periods)]
    plain = as_design(SurveyDesign(data, weights="weight", strata="PSTRAT", psu="PPSU"))
    used = {"name": weight, "years": tuple(chosen), "divisor": divisor, "partial": partial}
    survey = surveys.of_nhis(chosen, sample, weight, divisor, partial)
    design = SurveyDesign(replace(plain.annotated(remarks, caveats), weight=used, survey=survey))
    if imputed_income:
        return [design.assign(**imputed) for imputed in _imputations(incomes, people)]
    return design


@dataclass(frozen=True)
class _Year:
    """The sample adults or children of one year, and the files that add to them."""

    year: int
    sample: str
    path: Path
    table: pd.DataFrame
    names: list[str]
    """All columns of the file, of which `table` may hold only some."""

    @classmethod
    def read(
        cls, year: int, sample: str, weight: str, wanted: list[str] | None, source: Files
    ) -> "_Year":
        path = _find(sample, year, source)
        names, only = [], None
        if wanted is not None:
            names = tables.column_names(path)
            only = [n for n in names if n in ("SRVY_YR", "HHX", *_DESIGN, weight, *wanted)]
        table = _read(path, year, [*_DESIGN, weight], only or None)
        table[weight] = design_columns.numbers(table[weight], f"{quoted(weight)} in {path}")
        return cls(year, sample, path, table, names or list(table))

    def partial_weights(self, source: Files) -> pd.Series:
        """WTSA_P, which stands for all adults of 2020 without those followed back from 2019."""
        path = _find("adultpart", self.year, source)
        partial = _read(path, self.year, ["HHX_2020", "WTSA_P"])
        households = self._households()
        if not partial["HHX_2020"].is_unique or not partial["HHX_2020"].isin(households).all():
            raise self._mismatch(path, "a row for each adult who was new in 2020")
        return households.map(partial.set_index("HHX_2020")["WTSA_P"]).fillna(0.0)

    def incomes(self, source: Files) -> list[pd.DataFrame]:
        """The income columns in each imputation, in the order of the people."""
        path = _find(f"{self.sample}inc", self.year, source)
        long = _read(path, self.year, ["HHX"])
        number = f"IMPNUM_{_LETTERS[self.sample]}"
        long = long.rename(columns={"IMPNUM": number})  # its name until 2020
        tables.require_columns(long, [number], path)
        long = long.drop(columns=["SRVY_YR", "RECTYPE", *_DESIGN], errors="ignore")
        households = self._households()
        imputations = [part.set_index("HHX") for _, part in long.groupby(number)]
        if len(imputations) > 1 and all(part.index.is_unique for part in imputations):
            aligned = [part.reindex(households).set_axis(self.table.index) for part in imputations]
            if all(part[number].notna().all() for part in aligned):
                return aligned
        raise self._mismatch(path, "a row for each person in each of several imputations")

    def _households(self) -> pd.Series:
        tables.require_columns(self.table, ["HHX"], self.path)
        if not self.table["HHX"].is_unique:
            raise SvygapError(f"{self.path} has several rows for one HHX. Use NCHS's own file.")
        return self.table["HHX"]

    def _mismatch(self, path: Path, expected: str) -> SvygapError:
        return SvygapError(
            f"{path} does not match {self.path} on HHX: it should have {expected}. Use NCHS's own "
            f"files of {self.year}, unchanged."
        )


def _find(kind: str, year: int, source: Files) -> Path:
    name = f"{kind}{year % 100:02d}"
    return source.find(
        f"{ADDRESSES['nhis']}/{year}",
        [f"{name}csv.zip"],
        unpacked=[f"{name}.csv"],
        hint=f"Check that NCHS has released this file for {year}.",
    )


def _read(
    path: Path, year: int, required: list[str], only: list[str] | None = None
) -> pd.DataFrame:
    table = tables.read_table(path, required, only)
    if "SRVY_YR" in table and (table["SRVY_YR"] != year).any():
        raise SvygapError(
            f"{path} is not from {year}: its SRVY_YR is {listing(table['SRVY_YR'].unique())}. "
            "Keep NCHS's file names."
        )
    return table


def _read_years(given: object, notes: Notes) -> list[int]:
    texts = [str(year).strip() for year in tables.as_list(given)]
    if not texts or not all(text.isdecimal() and int(text) < 2100 for text in texts):
        raise SvygapError(f"Give years such as 2024 or [2023, 2024]; got {quoted(given)}.")
    years = sorted(map(int, texts))
    if years[0] < _FIRST_YEAR:
        raise SvygapError(
            f"nhis() reads the survey as redesigned in {_FIRST_YEAR}; got {years[0]}. Open earlier "
            "files with svygap.read() and build a SurveyDesign on them."
        )
    if repeated := sorted({year for year in years if years.count(year) > 1}):
        raise SvygapError(f"The years repeat {listing(repeated)}. Give each once.")
    if years[0] <= _LAST_YEAR_OF_DESIGN < years[-1]:
        notes.warn(
            "redesigned_sample",
            f"Strata and PSUs are taken to be the same before and after {_LAST_YEAR_OF_DESIGN}, "
            f"when the sample design of 2016 was due to end. Check NCHS's advice for {years[-1]}.",
        )
    return years


def _imputations(
    incomes: list[list[pd.DataFrame]], people: list[pd.DataFrame]
) -> list[pd.DataFrame]:
    """The income columns that were kept, in each imputation: the k-th of all years go together."""
    if len(counts := {len(year) for year in incomes}) > 1:
        raise SvygapError(
            f"The years have different numbers of imputations ({listing(sorted(counts))}). Use "
            "NCHS's own income files, unchanged."
        )
    names = list({n: None for i, p in zip(incomes, people, strict=True) for n in i[0] if n in p})
    # A column that is imputed in some years keeps its reported values in the others.
    years = [
        [table.reindex(columns=names).assign(**income)[names] for income in imputed]
        for imputed, table in zip(incomes, people, strict=True)
    ]
    return [pd.concat(parts, ignore_index=True) for parts in zip(*years, strict=True)]


def _description(years: list[int], weight: str, divisor: int, partial: bool) -> str:
    pooled = (
        f", divided by {counted(divisor, 'year')}"
        if divisor > 1
        else ", not pooled" * (len(years) > 1)
    )
    text = f"The weight is NHIS's {weight} in {', '.join(map(str, years))}{pooled}."
    if partial:
        text += " In 2020 it is WTSA_P, which is 0 for adults who were also interviewed in 2019."
    return text
