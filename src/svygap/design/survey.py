"""`SurveyDesign`: strata, PSUs and weights, with variance by Taylor linearisation."""

from typing import Any, Self

import numpy as np
import pandas as pd

from svygap.arrays import Floats, Integers
from svygap.design import schemes
from svygap.design.base import Design
from svygap.design.replicate import ReplicateDesign
from svygap.design.units import LONELY_RULES, Units, read_units
from svygap.errors import SvygapError
from svygap.inference.statistic import Statistic
from svygap.inference.uncertainty import Linearized

_BARE_TABLE = (
    "The data were taken as independent rows of equal weight. For survey data, pass a "
    "SurveyDesign with the weights, strata and PSUs."
)


class SurveyDesign(Design):
    """A stratified cluster sample, with variance by Taylor linearisation.

    Build it on the whole sample, and then take domains with `subset`.

    Parameters
    ----------
    data
        A pandas, Polars or Arrow table. It is never changed.
    weights, strata, psu
        Column names. Left out, weights are equal (or the inverse sampling fraction, with `fpc`),
        there is one stratum, and each row is a PSU. PSU codes may repeat across strata.
    fpc
        A column with each stratum's number of PSUs in the population, or its sampling fraction.
    lonely_psu
        What a stratum with one PSU does to the variance. "error" refuses it, "certainty" adds
        nothing, "center" adds its deviation from the mean of all PSUs, and "average" adds the
        average of the other strata.

    Examples
    --------
    >>> import svygap as sg
    >>> data = sg.datasets.load("nhanes2")
    >>> sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu").df
    31
    """

    _units: Units

    def __init__(
        self,
        data: Any,
        *,
        weights: str | None = None,
        strata: str | None = None,
        psu: str | None = None,
        fpc: str | None = None,
        lonely_psu: str = "error",
    ) -> None:
        super().__init__(data, weights, strata=strata, psu=psu, fpc=fpc)
        units = read_units(self._data, strata, psu, fpc, lonely_psu)
        vars(self)["_units"] = units
        if weights is None and fpc is not None and units.fraction.all():
            vars(self)["_weights"] = 1 / units.fraction[units.stratum[units.psu]]
        if units.lonely.any():
            note = f"A stratum with one PSU ({units.lone_strata}) {LONELY_RULES[lonely_psu]}."
            vars(self)["_notes"] = (note,)

    def jackknife(self) -> ReplicateDesign:
        """The delete-one-PSU jackknife, within strata if there are any."""
        return ReplicateDesign._generated(self, schemes.Jackknife(self._units))

    def brr(self, fay: float = 0.0) -> ReplicateDesign:
        """Balanced repeated replication. A dropped PSU keeps the share `fay` of its weight."""
        return ReplicateDesign._generated(self, schemes.Balanced(self._units, fay))

    def bootstrap(
        self, replicates: int = 500, seed: int | None = None, *, kind: str = "rao-wu"
    ) -> ReplicateDesign:
        """The bootstrap of PSUs within strata.

        "rao-wu" draws n − 1 of a stratum's n PSUs. "perturbation" multiplies each PSU's weights
        by an Exp(1) draw, so that no row ever drops out. Without a `seed` one is drawn, and the
        design and its results state it.
        """
        scheme = schemes.Bootstrap(self._units, replicates, seed, kind)
        return ReplicateDesign._generated(self, scheme)

    def _uncertainty(self, statistic: Statistic, rows: Integers) -> Linearized:
        reached = np.concatenate([rows, *(step.rows for step in self._calibrations)])
        held = self._units.strata_holding(reached)
        roots = [
            self._units.deviations(self._psu_totals(influence, rows), held)
            for influence in statistic.influence()
        ]
        return Linearized.from_root(np.hstack(roots))

    def _psu_totals(self, influence: Floats, rows: Integers) -> Floats:
        """Z_hj = Σ w z in each PSU, where z is net of what calibration holds fixed."""
        contributions = influence * self._weights[rows, None]
        if not self._calibrations:
            return self._units.totals(rows, contributions)
        everywhere = np.zeros((len(self._weights), influence.shape[1]), order="F")
        everywhere[rows] = contributions
        for step in reversed(self._calibrations):
            step.remove_fit(everywhere)
        return self._units.totals(np.arange(len(everywhere)), everywhere)

    def _df_of(self, rows: Integers) -> int:
        return self._units.df(rows)

    def _structure(self) -> str:
        return self._units.describe(self._design_columns)

    def _clustered_by(self, subject: str) -> Self:
        clustered = self._by_subject(self._units, subject)
        reworded = _BARE_TABLE.replace("rows", "subjects")
        notes = tuple(reworded if note == _BARE_TABLE else note for note in self._notes)
        return clustered._replace(_notes=notes)

    def _variance_method(self) -> str:
        return "Taylor linearisation"


def as_design(design: Any) -> Design:
    """The design itself; a bare table stands for independent rows of equal weight."""
    if isinstance(design, Design):
        return design
    if not isinstance(design, pd.DataFrame) and not hasattr(design, "to_pandas"):
        raise SvygapError(
            f"Expected a SurveyDesign, a ReplicateDesign or a table; got {type(design).__name__}. "
            "The formula or variable comes first and the design second."
        )
    return SurveyDesign(design)._with_notes(_BARE_TABLE)
