"""The variance method of a design. `taylor/` and `replicates/` have the two kinds."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from svygap.arrays import Floats, Integers
from svygap.design.calibration import Calibration
from svygap.design.units import Units
from svygap.errors import Note, Notes
from svygap.inference.estimate import Estimate
from svygap.inference.statistic import Statistic
from svygap.inference.uncertainty import Uncertainty
from svygap.results.about import Variance


@dataclass(frozen=True, eq=False)
class ByDomain:
    """The domain of each row, and of each value of a statistic that is repeated in every domain."""

    of_rows: Integers
    of_values: Integers


class VarianceMethod(ABC):
    """How a statistic gets its uncertainty. `rows` are always positions in the whole sample."""

    @property
    @abstractmethod
    def units(self) -> Units | None:
        """The strata and PSUs, unless only supplied replicates know them."""

    @property
    @abstractmethod
    def summary(self) -> Variance:
        """What a result says of the method."""

    @property
    def notes(self) -> tuple[Note, ...]:
        """Remarks on the method that every result carries."""
        return ()

    @abstractmethod
    def uncertainty(
        self,
        statistic: Statistic,
        rows: Integers,
        weights: Floats,
        steps: Sequence[Calibration],
        domains: ByDomain | None = None,
    ) -> Uncertainty:
        """`weights` are the whole sample's, after the `steps` of calibration."""

    @abstractmethod
    def on(self, units: Units) -> Self:
        """The same method for other PSUs."""

    def joinable(self) -> Self:
        """The method, such that estimates from separate analyses know their covariances."""
        return self

    def df(self, rows: Integers) -> float:
        assert self.units is not None
        return self.units.df(rows)

    def df_by_domain(self, rows: Integers, domain: Integers) -> Floats:
        """`df` for the rows with each code in `domain`."""
        assert self.units is not None
        return self.units.df_by_domain(rows, domain)

    def marks(self, rows: Integers, tokens: Integers) -> Floats:
        """Numbers that tell rows of different PSUs apart, whatever the labels of those.

        A unit is known by the `tokens` of its rows, which add up alike in any order.
        """
        assert self.units is not None
        psu = self.units.psu[rows]
        units = self.units.stratum[psu], psu
        return np.array([np.bincount(unit, tokens)[unit] for unit in units], dtype=float)

    def without_rounding(
        self, estimate: Estimate, weights: Floats, values_at: Callable[[Floats], Floats]
    ) -> Estimate:
        """The estimate, less any variance that is only the rounding of a file's weights."""
        return estimate

    def caution_quantiles(self, rows: Integers, notes: Notes) -> None:
        """Say so if the method does not suit a statistic that moves in steps."""
        return
