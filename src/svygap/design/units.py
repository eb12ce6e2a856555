"""Strata and primary sampling units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from svygap import columns
from svygap.arrays import Booleans, Floats, Integers, distinct, renumbered
from svygap.errors import SvygapError, counted, listing, quoted, require_choice
from svygap.labels import Label

LONELY_RULES = {
    "error": "",
    "certainty": "contributes no variance",
    "center": "contributes its deviation from the mean of all PSUs",
    "average": "contributes the average variance of the other strata",
}


@dataclass(frozen=True, eq=False)
class Units:
    """Which PSU each row is in. PSUs are numbered stratum by stratum."""

    psu: Integers
    """For each row."""
    stratum: Integers
    """For each PSU."""
    names: list[Label]
    """For each stratum, like `fraction`."""
    fraction: Floats
    lonely_psu: str

    def __post_init__(self) -> None:
        if self.lonely_psu == "error" and self.lonely.any():
            where = "the data" if self.names == [None] else f"stratum {self.lone_strata}"
            otherwise = (
                "choose lonely_psu='center', 'average' or 'certainty', or merge strata, giving "
                "their PSUs different codes first so that they stay apart"
                if (self.sizes > 1).any()
                else "check that psu= names the clusters and strata= the groups of clusters"
            )
            raise SvygapError(
                f"There is only one PSU in {where}, so its variance cannot be estimated. If you "
                "filtered the rows, build the design on all of them and then use subset(). "
                f"Otherwise {otherwise}."
            )

    def merged_by(self, subjects: Integers) -> "Units":
        """The units in which each subject is a PSU, as is each row with the code −1."""
        alone = len(subjects) + np.arange(len(subjects))
        psu, stratum = _numbered(self.row_stratum, np.where(subjects < 0, alone, subjects))
        return replace(self, psu=psu, stratum=stratum)

    @property
    def lone_strata(self) -> str:
        return listing(self.names[h] for h in np.flatnonzero(self.lonely))

    @cached_property
    def sizes(self) -> Integers:
        """The number of PSUs in each stratum."""
        return np.bincount(self.stratum)

    @cached_property
    def starts(self) -> Integers:
        """The first PSU of each stratum."""
        return np.cumsum(self.sizes) - self.sizes

    @property
    def lonely(self) -> Booleans:
        """Strata with one PSU that was not sampled with certainty."""
        lonely: Booleans = (self.sizes == 1) & (self.fraction < 1)
        return lonely

    @cached_property
    def row_stratum(self) -> Integers:
        return self.stratum[self.psu]

    def psus_holding(self, rows: Integers) -> Integers:
        return distinct(self.psu[rows], len(self.stratum))

    def strata_holding(self, rows: Integers) -> Booleans:
        return np.bincount(self.row_stratum[rows], minlength=len(self.sizes)) > 0

    def strata_by_domain(self, rows: Integers, domain: Integers) -> sparse.csr_array:
        """`strata_holding` for the rows with each code in `domain`."""
        pairs = _pairs(domain, self.row_stratum[rows], len(self.sizes))
        return sparse.csr_array(
            (np.ones(len(pairs[0])), pairs), (domain.max() + 1, len(self.sizes))
        )

    def df(self, rows: Integers) -> int:
        """PSUs minus strata, among those that hold the rows: NCHS's rule."""
        psus = len(rows) if self._are_rows else len(self.psus_holding(rows))
        return psus - int(self.strata_holding(rows).sum())

    def df_by_domain(self, rows: Integers, domain: Integers) -> Floats:
        """`df` for the rows with each code in `domain`."""
        psus = domain if self._are_rows else _pairs(domain, self.psu[rows], len(self.stratum))[0]
        strata, _ = _pairs(domain, self.row_stratum[rows], len(self.sizes))
        return (np.bincount(psus) - np.bincount(strata)).astype(float)

    @property
    def _are_rows(self) -> bool:
        return len(self.stratum) == len(self.psu)

    def inflation(self, held: Booleans | sparse.csr_array) -> Floats:
        """The factor by which the "average" rule makes up for the strata with a lone PSU.

        `held` marks the strata that hold rows of the estimate, or has a row for each of several.
        """
        every, others = held @ np.ones(len(self.sizes)), held @ (~self.lonely * 1.0)
        is_made_up = (others > 0) & (self.lonely_psu == "average")
        return np.where(is_made_up, every / np.maximum(others, 1), 1.0)


def _pairs(domain: Integers, unit: Integers, count: int) -> tuple[Integers, Integers]:
    """Each domain with each of the `count` units that hold rows of it."""
    return np.divmod(distinct(domain * count + unit, (int(domain.max()) + 1) * count), count)


def read_units(
    data: pd.DataFrame, strata: str | None, psu: str | None, fpc: str | None, lonely_psu: str
) -> Units:
    """The units that the named columns describe. Without `psu`, each row is its own."""
    require_choice("lonely_psu", lonely_psu, LONELY_RULES)
    row_stratum = np.zeros(len(data), dtype=np.intp)
    names: list[Label] = [None]
    if strata is not None:
        row_stratum, names = _complete_codes(data, strata, "strata")
    within = np.arange(len(data)) if psu is None else _complete_codes(data, psu, "PSU")[0]
    row_psu, stratum = _numbered(row_stratum, within)
    fraction = np.zeros(len(names))
    if fpc is not None:
        fraction = _sampling_fractions(data, fpc, row_stratum, np.bincount(stratum), names)
    return Units(row_psu, stratum, names, fraction, lonely_psu)


def require_nested(subjects: pd.Series, units: Integers, unit: str) -> None:
    """Refuse a subject whose rows are in more than one unit."""
    codes, labels = columns.levels(subjects)
    codes, units = codes[codes >= 0], units[codes >= 0]
    home = np.zeros(len(labels), dtype=np.intp)
    home[codes] = units
    if len(split := np.unique(codes[home[codes] != units])):
        raise SvygapError(
            f"The subject {listing((labels[code] for code in split), most=5)} of "
            f"{quoted(subjects.name)} has rows in more than one {unit}. If identifiers repeat "
            "across the sample, make them unique; otherwise correct those rows."
        )


def _numbered(row_stratum: Integers, within: Integers) -> tuple[Integers, Integers]:
    """Each row's PSU and each PSU's stratum. A PSU is a pair, so codes may repeat across strata."""
    width = int(within.max()) + 1
    row_psu, pairs = renumbered(row_stratum * width + within, (int(row_stratum.max()) + 1) * width)
    return row_psu, pairs // width


def _complete_codes(data: pd.DataFrame, name: str, role: str) -> tuple[Integers, list[Label]]:
    codes, labels = columns.levels(columns.column(data, name, f"{role} column"))
    if (codes < 0).any():
        raise SvygapError(
            f"The {role} column {quoted(name)} is missing in {counted((codes < 0).sum(), 'row')}. "
            "Every row needs one: fill it in, or drop rows that are not part of the sample."
        )
    return codes, labels


def _sampling_fractions(
    data: pd.DataFrame, name: str, row_stratum: Integers, sizes: Integers, names: list[Label]
) -> Floats:
    what = f"The fpc column {quoted(name)}"
    values = columns.numbers(columns.column(data, name, "fpc column"), what)
    by_stratum = np.zeros(len(sizes))
    by_stratum[row_stratum] = values
    as_counts = (by_stratum > 1).any()
    problems = {
        "is missing or infinite in": np.unique(row_stratum[~np.isfinite(values)]),
        "varies within": np.unique(row_stratum[~np.isclose(values, by_stratum[row_stratum])]),
        "is negative in": np.flatnonzero(by_stratum < 0),
        "is below the number of sampled PSUs in": np.flatnonzero(as_counts & (by_stratum < sizes)),
    }
    for problem, strata in problems.items():
        if len(strata):
            where = (
                "the data" if names == [None] else f"stratum {listing(names[h] for h in strata)}"
            )
            raise SvygapError(
                f"{what} {problem} {where}. It must hold, throughout, either each stratum's "
                "number of PSUs in the population or its sampling fraction."
            )
    return sizes / by_stratum if as_counts else by_stratum
