"""The options that choose a summary, checked against each other and against the data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats, Integers
from svygap.decompose.causal.evidence import CLEAR, correlation_z
from svygap.decompose.causal.panel import SortedPanel
from svygap.decompose.causal.summaries import (
    AdjustedRate,
    LifeExpectancy,
    OwnSummary,
    Quantiles,
    Rate,
    Summary,
    SummaryFunction,
)
from svygap.decompose.causal.survivors import Survivors, find_survivors
from svygap.decompose.causal.system import System
from svygap.decompose.causal.years import is_person_years
from svygap.decompose.components import mean_of
from svygap.design.sample import Group
from svygap.errors import SvygapError, counted, listing, quoted, require_choice
from svygap.estimate.descriptive.standard import Standard, level_codes
from svygap.estimate.quantile.checks import quantile_levels
from svygap.inference.estimate import as_list

SummaryName = Literal["mean", "quantile", "risk_ratio", "life_expectancy"]

_OPTIONS = {
    "mean": ("standardize", "exposure"),
    "quantile": ("quantiles",),
    "risk_ratio": ("age", "breaks", "exposure"),
    "life_expectancy": ("age", "breaks", "exposure"),
}
_HAZARD_MODELS = (("poisson", "log"), ("binomial", "cloglog"))
_BAND_WIDTH, _OLDEST_START = 5, 85


@dataclass(frozen=True)
class Measure:
    """The arguments of `decompose_causal` that have these names."""

    summary: SummaryName | SummaryFunction
    quantiles: float | Iterable[float] | None
    standardize: Standard | None
    age: str | None
    breaks: Sequence[float] | None
    exposure: str | None

    def __post_init__(self) -> None:
        if not callable(self.summary):
            require_choice("summary", self.summary, _OPTIONS)
        allowed = () if callable(self.summary) else _OPTIONS[self.summary]
        for name, value in vars(self).items():
            if name != "summary" and value is not None and name not in allowed:
                users = listing(summary for summary, taken in _OPTIONS.items() if name in taken)
                raise SvygapError(f"{name}= applies only when summary is {users}; leave it out.")
        if "age" in allowed and self.age is None:
            raise SvygapError(f"summary={self.summary!r} needs age=, the column of each row's age.")
        if self.standardize is not None and not isinstance(self.standardize, Standard):
            raise SvygapError("standardize takes a Standard, such as Standard.us2000('age').")

    @property
    def draws_outcome(self) -> bool:
        """Whether the summary needs more of the outcome than its expected value."""
        return callable(self.summary) or self.summary == "quantile"

    @property
    def variables(self) -> list[str]:
        band = self.standardize.variable if self.standardize else self.age
        return [name for name in (band, self.exposure) if name is not None]

    def survivors(self, system: System) -> Survivors | None:
        """Who is left at risk, if the outcome is an event that ends follow-up."""
        if self.summary == "quantile":
            return None
        panel, outcome, sample = system.panel, system.outcome, system.panel.sample
        table, rows = sample.design.data, sample.table_rows
        names = [*(["year"] if is_person_years(table) else []), *self.variables, *outcome.parents]
        clocks = (table[n].iloc[rows] for n in names if n not in (self.exposure, *system.levels))
        implied = _implied_exposure(system)
        exposure = implied if self.exposure is None else read_exposure(sample.data, self.exposure)
        events, is_rate = system.observed[outcome.name], outcome.family == "poisson"
        found = find_survivors(panel, events, is_rate, exposure, clocks)
        if found is not None and implied is not None and self.exposure is None:
            sample.notes.add(
                "offset_as_exposure",
                f"{quoted(outcome.name)} is 0 or 1, so it was taken for an event that ends "
                "follow-up, and exp(offset) for each row's time at risk.",
            )
        if found is None and implied is not None and outcome.family == "binomial":
            _check_not_cut_short(system, implied)
        if found is None and panel.has_person_years and self.summary == "life_expectancy":
            sample.notes.warn(
                "event_before_last_row",
                f"Life expectancy takes {quoted(outcome.name)} for a death, but it is not 0 until "
                "each subject's last row and 0 or 1 there. Make the rows with person_years().",
            )
        return found

    def build(self, system: System, groups: tuple[Group, ...]) -> Summary:
        """The summary of `groups`, which are the reference and those to report."""
        if modelled := set(self.variables) & set(system.levels):
            raise SvygapError(
                f"{listing(modelled)} is modelled, so it cannot also be the age or the exposure."
            )
        panel = replace(system.panel, sample=replace(system.panel.sample, groups=groups))
        outcome = system.outcome.name
        if callable(self.summary):
            return OwnSummary(system, self.summary)
        if self.summary == "quantile":
            if system.outcome.family == "binomial":
                raise SvygapError(
                    f"{quoted(outcome)} is 0 or 1, so its quantiles say nothing. Use its mean."
                )
            levels = quantile_levels(0.5 if self.quantiles is None else self.quantiles)
            return Quantiles(panel, outcome, levels.tolist())
        known = self._exposure(system)
        exposure, is_rate = np.ones(len(panel.owner)) if known is None else known, known is not None
        if self.summary == "mean":
            is_share = system.outcome.family == "binomial" and not is_rate
            unit = f"the rate of {outcome}" if is_rate else mean_of(outcome, is_share)
            if self.standardize is None:
                everyone = np.zeros(len(exposure), dtype=np.intp)
                return Rate(panel, unit, exposure, everyone, ["all"], is_share=is_share)
            shares, variable = self.standardize.shares, self.standardize.variable
            band = level_codes(self.standardize, panel.sample.data[variable])
            _require_exposure(panel, band, [str(level) for level in shares.index], variable)
            unit = unit.replace("the ", "the standardised ", 1)
            return Rate(
                panel, unit, exposure, band, list(shares.index), shares.to_numpy(), is_share
            )
        starts, band = self._bands(panel)
        if self.summary == "risk_ratio":
            unit = f"the age-adjusted {'rate' if is_rate else 'risk'} of {outcome}"
            return AdjustedRate(panel, unit, exposure, band, list(starts))
        return LifeExpectancy(panel, f"life expectancy at {starts[0]:g}", exposure, band, starts)

    def _exposure(self, system: System) -> Floats | None:
        sample, outcome = system.panel.sample, system.outcome
        if self.summary != "mean" and system.observed[outcome.name].min() < 0:
            raise SvygapError(
                f"summary={self.summary!r} counts events, but {quoted(outcome.name)} is negative "
                "in some rows."
            )
        if self.exposure is not None:
            return read_exposure(sample.data, self.exposure)
        if system.survivors is not None and system.survivors.exposure is not None:
            return system.survivors.exposure
        has_offset = outcome.spec is not None and outcome.spec.offset is not None
        if self.summary != "mean" and (has_offset or "exposure" in sample.design.data):
            sample.notes.warn(
                "no_exposure",
                "Each row was counted as one year at risk. If some are shorter, as those of "
                "person_years() are, give their length with exposure=.",
            )
        return None

    def _bands(self, panel: SortedPanel) -> tuple[Floats, Integers]:
        """The first age of each band, and each row's band."""
        ages = columns.finite_numbers(panel.sample.data[self.age], f"The age {quoted(self.age)}")
        if self.breaks is None:
            youngest = np.floor(ages.min())
            later = np.arange(0, min(ages.max(), _OLDEST_START) + 1e-9, _BAND_WIDTH)
            starts = np.append(youngest, later[later > youngest])
        else:
            starts = columns.numbers(pd.Series(as_list(self.breaks)), "breaks")
            if not (len(starts) and np.isfinite(starts).all() and (np.diff(starts) > 0).all()):
                raise SvygapError(
                    "breaks must be the increasing first ages of the bands, the last of which is "
                    f"open; got {listing(starts)}."
                )
        band = np.searchsorted(starts, ages, side="right") - 1
        if younger := int((band < 0).sum()):
            raise SvygapError(
                f"{quoted(self.age)} is below the first break, {starts[0]:g}, in "
                f"{counted(younger, 'row')}. Leave those out with subset(), or add a band."
            )
        ends = [*(f"to under {end:g}" for end in starts[1:]), "and over"]
        names = [f"{start:g} {end}" for start, end in zip(starts, ends, strict=True)]
        _require_exposure(panel, band, names, self.age)
        panel.sample.notes.add(
            "age_bands", f"The age bands start at {listing(starts, 30)}; the last is open."
        )
        return starts, band


def _implied_exposure(system: System) -> Floats | None:
    """exp(offset), under a link for which that multiplies the hazard."""
    spec = system.outcome.spec
    if spec is None or (system.outcome.family, spec.link_name) not in _HAZARD_MODELS:
        return None
    offset = spec.offset_in(system.panel.sample.data)
    return None if offset is None else np.exp(offset)


def _check_not_cut_short(system: System, exposure: Floats) -> None:
    """A chance of the event over some time is for a time that the event does not shorten."""
    if (
        system.panel.time is None
        and correlation_z(system.observed[system.outcome.name], exposure) < -CLEAR
    ):
        system.panel.sample.notes.warn(
            "follow_up_cut_short",
            f"Rows with the event {quoted(system.outcome.name)} have less time at risk, as if it "
            "ended their follow-up, which the binomial model does not allow for. Use "
            "family='poisson', and give that time as exposure=.",
        )


def read_exposure(data: pd.DataFrame, name: str) -> Floats:
    exposure = columns.finite_numbers(data[name], f"The exposure {quoted(name)}")
    if bad := int((exposure <= 0).sum()):
        raise SvygapError(
            f"The exposure {quoted(name)} is not positive in {counted(bad, 'row')}. Give those "
            "rows their time at risk, or leave them out with subset()."
        )
    return exposure


def _require_exposure(
    panel: SortedPanel, band: Integers, names: Sequence[str], variable: str | None
) -> None:
    for group in panel.sample.groups:
        for index, wave in enumerate(panel.waves):
            held = band[panel.rows_of(panel.subjects_of(group), index)]
            if len(empty := np.setdiff1d(np.arange(len(names)), held)):
                when = "" if panel.time is None else f" at {panel.time} {quoted(wave)}"
                raise SvygapError(
                    f"The group {quoted(group.label)} has no exposure{when} in the band "
                    f"{listing(names[i] for i in empty)} of {quoted(variable)}, so it has no rate "
                    "there. Use wider bands."
                )
