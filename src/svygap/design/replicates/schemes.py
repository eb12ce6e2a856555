"""Replicates made from a design: a factor for each PSU, produced a block at a time."""

import numbers
import secrets
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from svygap.arrays import Floats, Integers
from svygap.design.replicates.hadamard import balanced_columns, patterns
from svygap.design.units import Units
from svygap.errors import Note, SvygapError, counted, quoted, require_choice, require_count


class Scheme(ABC):
    """A way to vary the PSUs' weights as sampling them afresh would."""

    units: Units
    count: int
    description: str
    method: str
    settings: dict[str, object]
    seed: int | None = None
    notes: tuple[Note, ...] = ()

    @abstractmethod
    def on(self, units: Units) -> "Scheme":
        """The same scheme for other units."""

    @abstractmethod
    def factors(self, replicates: range) -> Floats:
        """What multiplies the weights of each PSU (columns) in each replicate (rows)."""

    @abstractmethod
    def scales(self) -> Floats:
        """The constants c_r of the variance formula."""

    @cached_property
    def _damping(self) -> Floats:
        """For each PSU, √(1 − f_h), or 0 for a lone PSU that is to stay as it is."""
        units = self.units
        still = (units.sizes == 1) & (units.lonely_psu != "center")
        return np.where(still, 0.0, np.sqrt(1 - units.fraction))[units.stratum]


class Jackknife(Scheme):
    """Drop one PSU and scale up the rest of its stratum; for a lone PSU, the rest of the sample."""

    method = "jackknife"

    def __init__(self, units: Units) -> None:
        self.units, self.settings = units, {}
        self._dropped: Integers = np.flatnonzero(self._damping > 0)
        self.count = len(self._dropped)
        if self.count == 0 or len(units.stratum) == 1:
            raise SvygapError("The jackknife needs a stratum with at least two sampled PSUs.")
        stratified = "stratified " if len(units.sizes) > 1 else ""
        self.description = f"{stratified}jackknife, {counted(self.count, 'replicate')}"

    def on(self, units: Units) -> Scheme:
        return Jackknife(units)

    def factors(self, replicates: range) -> Floats:
        units = self.units
        factors = np.ones((len(replicates), len(units.stratum)))
        for factor, psu in zip(factors, self._dropped[replicates], strict=True):
            start, size = units.starts[units.stratum[psu]], units.sizes[units.stratum[psu]]
            peers = factor[start : start + size] if size > 1 else factor
            peers[:] = len(peers) / (len(peers) - 1)
            factor[psu] = 0.0
        return factors

    def scales(self) -> Floats:
        stratum = self.units.stratum[self._dropped]
        size, everyone = self.units.sizes[stratum], len(self.units.stratum)
        scale = np.where(size > 1, (size - 1) / size, ((everyone - 1) / everyone) ** 2)
        scales: Floats = scale * (1 - self.units.fraction[stratum])
        return scales


class Balanced(Scheme):
    """Balanced repeated replication, for strata of any size.

    A stratum with n PSUs takes m = ⌈log₂ n⌉ Hadamard columns, whose signs spell one of 2^m equally
    frequent patterns. Pattern j favours PSU j: the factors are 1 + a(1[PSU is j] − 1/n), with
    a² = 2^m n/(n − 1). Patterns past n leave the stratum alone. For n = 2 these are the usual
    half-samples, and for any n the factors are non-negative and the variance of a total is exact.
    """

    def __init__(self, units: Units, fay: float) -> None:
        require_fay(fay)
        self.units, self._fay = units, fay
        self._bits = np.ceil(np.log2(np.maximum(units.sizes, 2))).astype(np.intp)
        self._columns, self.count = balanced_columns(self._bits)
        self.method = "fay" if fay else "brr"
        name = f"Fay's BRR (ρ = {fay:g})" if fay else "balanced repeated replication"
        self.description = f"{name}, {counted(self.count, 'replicate')}"
        self.settings = {"fay": fay}
        if large := int((units.sizes > 2).sum()):
            self.notes = (
                Note(
                    "large_strata",
                    f"BRR: in {counted(large, 'stratum', 'strata')} with more than two PSUs, each "
                    "replicate raises the weight of one PSU and lowers the others' in place of "
                    "taking a half-sample. The variance of a total stays exact.",
                ),
            )

    def on(self, units: Units) -> Scheme:
        return Balanced(units, self._fay)

    def factors(self, replicates: range) -> Floats:
        units = self.units
        size, bits = units.sizes[units.stratum], self._bits[units.stratum]
        pattern = patterns(self._columns, replicates)[:, units.stratum]
        favoured = pattern == np.arange(len(size)) - units.starts[units.stratum]
        reach = np.sqrt(2.0**bits * size / np.maximum(size - 1, 1))
        shift = np.where(size > 1, reach * (favoured - (pattern < size) / size), 2.0 * favoured - 1)
        factors: Floats = 1 + (1 - self._fay) * self._damping * shift
        return factors

    def scales(self) -> Floats:
        return np.full(self.count, 1 / (self.count * (1 - self._fay) ** 2))


class Bootstrap(Scheme):
    """Rao and Wu's bootstrap, or Exp(1) perturbation, of the PSUs in each stratum."""

    method = "bootstrap"

    def __init__(self, units: Units, replicates: int, seed: int | None, kind: str) -> None:
        require_count("replicates", replicates, least=2)
        require_choice("kind", kind, ("rao-wu", "perturbation"))
        self.units, self.count, self._kind = units, int(replicates), kind
        self.seed: int = settled_seed(seed)
        self.settings = {"kind": kind, "replicates": self.count}
        name = "Rao-Wu bootstrap" if kind == "rao-wu" else "perturbation bootstrap"
        self.description = f"{name}, {counted(self.count, 'replicate')} (seed {self.seed})"
        if kind == "perturbation" and len(units.sizes) > 1:
            self.notes = (
                Note(
                    "unstratified_bootstrap",
                    "The perturbation bootstrap treats PSUs as unstratified, so it overstates the "
                    "variance by whatever stratification gains, and greatly so for a total.",
                ),
            )
        # Each run of replicates has its own random stream, so any block can be made alone.
        self._run = 64 if len(units.stratum) <= 4096 else 1

    def on(self, units: Units) -> Scheme:
        return Bootstrap(units, self.count, self.seed, self._kind)

    def factors(self, replicates: range) -> Floats:
        first, last = replicates[0] // self._run, replicates[-1] // self._run
        runs = np.vstack([self._draw(run) for run in range(first, last + 1)])
        skipped = replicates[0] - first * self._run
        factors: Floats = runs[skipped : skipped + len(replicates)]
        factors -= 1
        factors *= self._damping
        factors += 1
        return factors

    def _draw(self, run: int) -> Floats:
        units, generator = self.units, np.random.default_rng([self.seed, run])
        size, shape = units.sizes[units.stratum], (self._run, len(units.stratum))
        if self._kind == "perturbation":
            return generator.exponential(size=shape)
        # Each PSU but a stratum's first stands for one of its n − 1 draws.
        drawing = np.delete(units.stratum, units.starts)
        drawn = units.starts[drawing] + generator.integers(
            units.sizes[drawing], size=(self._run, len(drawing))
        )
        drawn += shape[1] * np.arange(self._run)[:, None]
        times = np.bincount(drawn.ravel(), minlength=shape[0] * shape[1]).reshape(shape)
        factors: Floats = times * (size / np.maximum(size - 1, 1))
        if len(lone := units.starts[units.sizes == 1]):
            factors[:, lone] = 2.0 * generator.integers(2, size=(self._run, len(lone)))
        return factors

    def scales(self) -> Floats:
        return np.full(self.count, 1 / self.count)


def require_fay(fay: object) -> None:
    if not isinstance(fay, numbers.Real) or not 0 <= float(fay) < 1:
        raise SvygapError(f"fay must be at least 0 and below 1, such as 0.3; got {quoted(fay)}.")


def settled_seed(seed: int | None) -> int:
    """The user's seed, or a new one that can be stated and used again."""
    if seed is None:
        return secrets.randbelow(10**9)
    require_count("seed", seed, least=0)
    return int(seed)
