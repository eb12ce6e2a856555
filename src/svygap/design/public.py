"""The designs that users build. Each holds an `InternalDesign`, which does the work."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, NoReturn, Self

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats
from svygap.design.internal import InternalDesign
from svygap.design.labelling import Labels
from svygap.design.replicates import schemes
from svygap.design.replicates.methods import read_supplied
from svygap.design.sizes import require_affordable_variance
from svygap.design.taylor.method import Taylor
from svygap.design.units import LONELY_RULES, Units, read_units
from svygap.design.user_statistic import user_result
from svygap.design.variance import VarianceMethod
from svygap.errors import Note, SvygapError, counted, quoted, warn
from svygap.registry import limits
from svygap.results import render
from svygap.results.document import Document
from svygap.results.flow import FlowTable, flow_table
from svygap.results.result import Result


class Design:
    """A weighted sample, or a domain of one. Methods return new designs."""

    _internal: InternalDesign

    def __init__(self, internal: InternalDesign) -> None:
        object.__setattr__(self, "_internal", internal)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows in the domain, including those with zero weight."""
        return self._internal.labelled_data

    @property
    def weights(self) -> pd.Series:
        """The weight of each row of `data`, after any calibration."""
        design = self._internal
        return pd.Series(design.weights[design.rows], index=design.data.index, name="weight")

    @property
    def df(self) -> float:
        """The design degrees of freedom of the domain."""
        design = self._internal
        return design.variance.df(design.rows[design.sampled])

    def subset(self, condition: Any, *, label: str | None = None) -> Self:
        """The domain in which `condition` is true. Its rows alone count, but all PSUs remain.

        `condition` is an expression such as ``"age >= 20 and sex == 'female'"``, a boolean mask,
        or a function of the data that gives one. Rows in which it is unknown are left out, and
        results count them. `label` describes the rows that are kept, such as "Aged 20 or over",
        for the flow and the methods paragraph; by default the condition is put into words.
        """
        return type(self)(self._internal.subset(condition, label))

    def flow(self) -> FlowTable:
        """The rows kept, excluded and unknown at each step from the whole sample to the domain.

        It is a `Table`, whose `plot()` draws the flow diagram. A result's `flow()` goes on to the
        rows that the analysis used.

        Examples
        --------
        >>> import svygap as sg
        >>> design = sg.SurveyDesign(sg.datasets.load("nhanes2"), weights="weight")
        >>> design.subset("zinc >= 70").flow().to_frame().unknown.tolist()
        [0, 1148]
        """
        return flow_table(self._internal.flow)

    def assign(self, **new_columns: Any) -> Self:
        """The design with new or replaced columns, computed in the order given.

        Each is an expression such as ``"bmi >= 30"``, which is missing where `bmi` is, or a
        function of the data, an array, a Series or a number.
        """
        return type(self)(self._internal.assign(new_columns))

    def label(self, /, **labels: str | None) -> Self:
        """The design with words for columns, as in ``label(BMXBMI="Body mass index")``.

        Tables, plots and sentences use them, and `tidy()` keeps the names. They take the place of
        a file's own labels, and None takes one away. A column that `assign` replaces loses its
        label.
        """
        return type(self)(self._internal.label(labels))

    def poststratify(self, by: Any, totals: Any) -> Self:
        """Scale the weights so that each level of `by` has its population total.

        `totals` is a mapping or Series from level to total. With a list of columns in `by`, its
        keys are tuples. On a subset, the totals are those of the domain.
        """
        return self.rake({tuple(by) if isinstance(by, list) else by: totals})

    def rake(self, margins: Mapping[Any, Any]) -> Self:
        """Scale the weights to match several margins at once, given as {column: {level: total}}."""
        if not isinstance(margins, Mapping) or not margins:
            raise SvygapError("Give the margins as {column: {level: total, ...}, ...}.")
        return type(self)(self._internal.calibrate(margins))

    def __repr__(self) -> str:
        return render.as_text(self._document())

    def _repr_html_(self) -> str:
        return render.as_html(self._document())

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("A design cannot be changed; assign() and subset() make new ones.")

    def _document(self) -> Document:
        design, weights = self._internal, self.weights
        rows = f"{len(weights):,}"
        if len(weights) < len(design.whole):
            rows += f" of {len(design.whole):,}"
        if (weights == 0).any():
            rows += f", {(weights == 0).sum():,} with zero weight"
        about = replace(design.about("", ()), df=(self.df, self.df))
        *structure, variance = about.all_facts
        facts = (*structure, ("Rows", f"{rows}; the weights sum to {weights.sum():,.0f}"), variance)
        return Document(type(self).__name__, facts, notes=design.notes)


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

    def __init__(
        self,
        data: Any,
        *,
        weights: str | None = None,
        strata: str | None = None,
        psu: str | None = None,
        fpc: str | None = None,
        lonely_psu: Literal["error", "certainty", "center", "average"] = "error",
    ) -> None:
        if isinstance(data, InternalDesign):
            super().__init__(data)
            return
        frame, read = _read(data, weights)
        units = read_units(frame, strata, psu, fpc, lonely_psu)
        if weights is None and fpc is not None and units.fraction.all():
            read = 1 / units.fraction[units.stratum[units.psu]]
        named = {"weights": weights, "strata": strata, "psu": psu, "fpc": fpc}
        design = _whole(frame, read, named, Taylor(units))
        if units.lonely.any():
            lone = f"A stratum with one PSU ({units.lone_strata}) {LONELY_RULES[lonely_psu]}."
            design = design.annotated([Note("lonely_psu", lone)])
        super().__init__(design)

    def jackknife(self) -> "ReplicateDesign":
        """The delete-one-PSU jackknife, within strata if there are any."""
        return self._under(schemes.Jackknife(self._units))

    def brr(self, fay: float = 0.0) -> "ReplicateDesign":
        """Balanced repeated replication. A dropped PSU keeps the share `fay` of its weight."""
        return self._under(schemes.Balanced(self._units, fay))

    def bootstrap(
        self,
        replicates: int = 500,
        seed: int | None = None,
        *,
        kind: Literal["rao-wu", "perturbation"] = "rao-wu",
    ) -> "ReplicateDesign":
        """The bootstrap of PSUs within strata.

        "rao-wu" draws n − 1 of a stratum's n PSUs. "perturbation" multiplies each PSU's weights
        by an Exp(1) draw, so that no row ever drops out. Without a `seed` one is drawn, and the
        design and its results state it.
        """
        scheme = schemes.Bootstrap(self._units, replicates, seed, kind)
        limits.REPLICATES.require("The bootstrap", replicates=scheme.count)
        return self._under(scheme)

    @property
    def _units(self) -> Units:
        assert self._internal.variance.units is not None
        return self._internal.variance.units

    def _under(self, scheme: schemes.Scheme) -> "ReplicateDesign":
        return ReplicateDesign(self._internal.replicated(scheme))


class ReplicateDesign(Design):
    """A sample that comes with replicate weights.

    `SurveyDesign.jackknife`, `.brr` and `.bootstrap` also return one.

    Parameters
    ----------
    data
        A pandas, Polars or Arrow table. It is never changed.
    weights
        The column of full-sample weights.
    replicates
        The columns of replicate weights: a list, or a regular expression for their whole names.
    method
        "brr", "fay", "sdr" (successive differences), "bootstrap", "jackknife" or "other".
    fay
        Fay's coefficient, for ``method="fay"``.
    scale
        For "jackknife" and "other": what multiplies each squared deviation, as one number or one
        for each replicate. It is 1 for a paired jackknife (JK2), (R − 1)/R for one without strata
        (JK1), and (n − 1)/n for a stratum whose n PSUs are dropped in turn (JKn).
    center
        Take deviations from the full-sample "estimate" or from the "mean" of the replicates.
    df
        The degrees of freedom; by default the number of replicates less one. A tiny domain
        has no more than its replicates can measure.
    """

    def __init__(
        self,
        data: Any,
        *,
        weights: str | None = None,
        replicates: Any = None,
        method: Literal["brr", "fay", "sdr", "bootstrap", "jackknife", "other"] | None = None,
        fay: float | None = None,
        scale: Any = None,
        center: Literal["estimate", "mean"] = "estimate",
        df: float | None = None,
    ) -> None:
        if isinstance(data, InternalDesign):
            super().__init__(data)
            return
        if weights is None:
            raise SvygapError("Give weights=, the column of full-sample weights.")
        frame, read = _read(data, weights)
        source = read_supplied(
            frame, (weights, read), replicates, method, fay=fay, scale=scale, center=center, df=df
        )
        named = {"weights": weights, **{f"replicate {name}": name for name in source.names}}
        design = _whole(frame, read, named, source)
        if source.doubt:
            design = design.annotated([warn("replicates_misfit", source.doubt)])
        if method == "jackknife" and df is None and source.constants.min() < 1 - 1.5 / source.count:
            assumed = (
                f"The degrees of freedom were taken as {source.stated_df:g}, the replicates less "
                "one. A stratified jackknife has fewer, its PSUs less its strata: state them "
                "with df=."
            )
            design = design.annotated([Note("assumed_df", assumed)])
        super().__init__(design)

    def estimate(self, function: Callable[[pd.DataFrame, Floats], Any]) -> Result:
        """Any statistic, with its replicate variance.

        `function(data, weights)` gets the rows of the domain and an array of their weights, and
        returns a number, a sequence, a dict or a Series. It runs on several threads at once.

        Examples
        --------
        >>> import numpy as np, svygap as sg
        >>> data = sg.datasets.load("nhanes2")
        >>> design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
        >>> share = design.jackknife().estimate(lambda d, w: np.average(d.high_bp, weights=w))
        >>> round(float(share.tidy().estimate[0]), 4)
        0.3687
        """
        require_affordable_variance(self._internal, len(self._internal.rows))
        with limits.computing("estimate"):
            return user_result(self._internal, function)


def as_design(design: object) -> InternalDesign:
    """What a user's design holds; a bare table stands for independent rows of equal weight."""
    if isinstance(design, InternalDesign):
        return design
    if isinstance(design, Design):
        return design._internal  # noqa: SLF001
    if not isinstance(design, pd.DataFrame) and not hasattr(design, "to_pandas"):
        raise SvygapError(
            f"Expected a SurveyDesign, a ReplicateDesign or a table; got {type(design).__name__}. "
            "The formula or variable comes first and the design second."
        )
    return replace(as_design(SurveyDesign(design)), is_bare=True)


def _whole(
    frame: pd.DataFrame, weights: Floats, named: Mapping[str, str | None], variance: VarianceMethod
) -> InternalDesign:
    given = {role: name for role, name in named.items() if name is not None}
    rows, labels = np.arange(len(frame)), Labels.carried_by(frame)
    return InternalDesign(frame, frame, rows, weights, given, variance, labels=labels)


def _read(data: object, weights: str | None) -> tuple[pd.DataFrame, Floats]:
    frame = columns.own_frame(data)
    if len(frame) == 0:
        raise SvygapError("The data have no rows.")
    return frame, np.ones(len(frame)) if weights is None else _read_weights(frame, weights)


def _read_weights(data: pd.DataFrame, name: str) -> Floats:
    what = f"The weight column {quoted(name)}"
    weights = columns.numbers(columns.column(data, name, "weight column"), what)
    problems = {
        "missing": np.isnan(weights),
        "negative": weights < 0,
        "infinite": np.isinf(weights),
    }
    for problem, bad in problems.items():
        if bad.any():
            raise SvygapError(
                f"{what} is {problem} in {counted(bad.sum(), 'row')}. Give people who are not in "
                "the weighted sample a weight of 0, and correct any other such value."
            )
    if not weights.any():
        raise SvygapError(f"{what} is zero in every row. Choose the weight of this sample.")
    return weights
