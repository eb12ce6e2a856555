"""What all designs share: the data, domains, new columns and calibration."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats, Integers
from svygap.design.calibration import Calibration, read_calibration
from svygap.design.caveats import Caveat
from svygap.design.units import Units, require_nested
from svygap.design.unknown import Undefined, unknown_rows_warning
from svygap.errors import SvygapError, counted, quoted, warn
from svygap.formula.expression import Expression
from svygap.formula.values import as_condition
from svygap.inference.statistic import Statistic
from svygap.inference.uncertainty import Uncertainty
from svygap.results import render
from svygap.results.document import Document, Facts
from svygap.stored_numbers import with_sas_zeros


class Design(ABC):
    """A weighted sample, or a domain of one. Methods return new designs."""

    _data: pd.DataFrame
    """The rows of the domain."""
    _rows: Integers
    """Their positions in the whole sample, which is how every other array is indexed."""
    _weights: Floats
    _whole: pd.DataFrame
    """The whole sample, as it was given."""
    _design_columns: dict[str, Any]
    """The names of the columns read for the design, by argument."""
    _domain: tuple[str, ...] = ()
    _calibrations: tuple[Calibration, ...] = ()
    _notes: tuple[str, ...] = ()
    """Remarks that every result on this design carries."""
    _caveats: tuple[Caveat, ...] = ()
    _recipes: Mapping[Any, tuple[Expression, ...]] = {}
    """For each assigned column, the expressions behind it."""
    _conditions: tuple[Expression, ...] = ()
    """The expressions behind the domain."""

    def __init__(self, data: Any, weights: Any, **design_columns: Any) -> None:
        frame = columns.own_frame(data)
        if len(frame) == 0:
            raise SvygapError("The data have no rows.")
        named = {"weights": weights, **design_columns}
        vars(self).update(
            _data=frame,
            _rows=np.arange(len(frame)),
            _weights=np.ones(len(frame)) if weights is None else _read_weights(frame, weights),
            _whole=frame,
            _design_columns={role: name for role, name in named.items() if name is not None},
        )

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows in the domain, including those with zero weight."""
        return columns.copy_of(self._data)

    @property
    def weights(self) -> pd.Series:
        """The weight of each row of `data`, after any calibration."""
        return pd.Series(self._weights[self._rows], index=self._data.index, name="weight")

    @property
    def df(self) -> float:
        """The design degrees of freedom of the domain."""
        return self._df_of(self._rows[self._weights[self._rows] > 0])

    def subset(self, condition: Any) -> Self:
        """The domain in which `condition` is true. Its rows alone count, but all PSUs remain.

        `condition` is an expression such as ``"age >= 20 and sex == 'female'"``, a boolean mask,
        or a function of the data that gives one. Rows in which it is unknown are left out, and
        results count them.
        """
        described = condition if isinstance(condition, str) else "a mask"
        expressions = []
        if isinstance(condition, str):
            expressions = [Expression(condition, self._data.columns)]
            condition = expressions[0].evaluate(self._data)
        elif callable(condition):
            condition = condition(self.data)
        truth = as_condition(self._aligned(condition, "The mask"))
        keep = truth.to_numpy(dtype=bool, na_value=False)
        sampled = self._weights[self._rows] > 0
        unknown, notes = truth.isna().to_numpy(), []
        if (unknown & sampled).any():
            rows, behind = counted(unknown.sum(), "row"), self._behind(expressions)
            notes = [f"Left out: {rows} in which the subset ({described}) is unknown."]
            found = behind and unknown_rows_warning(
                behind, self._recipes, self._data, truth, sampled
            )
            if found:
                warn(found)
                notes = [found]
        if not (keep & sampled).any():
            raise SvygapError(
                f"The subset ({described}) is empty: no row with a positive weight meets it. "
                "Check its labels and limits against the data."
            )
        return self._replace(
            _data=self._data.loc[keep],
            _rows=self._rows[keep],
            _domain=(*self._domain, described),
            _conditions=self._conditions + self._behind(expressions),
            _notes=(*self._notes, *notes),
        )

    def assign(self, **new_columns: Any) -> Self:
        """The design with new or replaced columns, computed in the order given.

        Each is an expression such as ``"bmi >= 30"``, which is missing where `bmi` is, or a
        function of the data, an array, a Series or a number.
        """
        return self._assigned(new_columns)

    def _assigned(self, new_columns: Mapping[str, Any]) -> Self:
        data, recipes = self.data, dict(self._recipes)
        assigned, undefined = self._replace(_data=data, _recipes=recipes), []
        for name, values in new_columns.items():
            if name in self._design_columns.values():
                raise SvygapError(
                    f"{quoted(name)} defines the design and cannot be replaced in it. Use another "
                    "name, or build a new design."
                )
            if isinstance(values, str):
                expression = Expression(values, data.columns)
                values, recipes[name] = expression.evaluate(data), assigned._behind([expression])
                undefined += Undefined.find(expression, values, data, self._rows)
            elif callable(values):
                values = values(columns.copy_of(data))
            if np.ndim(values):
                values = self._aligned(values, f"The column {quoted(name)}")
                values = with_sas_zeros(values).array.copy()
            data[name] = values
        return assigned._with_caveats(*undefined)

    def poststratify(self, by: Any, totals: Any) -> Self:
        """Scale the weights so that each level of `by` has its population total.

        `totals` is a mapping or Series from level to total. With a list of columns in `by`, its
        keys are tuples. On a subset, the totals are those of the domain.
        """
        return self._calibrate({tuple(by) if isinstance(by, list) else by: totals})

    def rake(self, margins: Mapping[Any, Any]) -> Self:
        """Scale the weights to match several margins at once, given as {column: {level: total}}."""
        if not isinstance(margins, Mapping) or not margins:
            raise SvygapError("Give the margins as {column: {level: total, ...}, ...}.")
        return self._calibrate(margins)

    def __repr__(self) -> str:
        return render.as_text(self._document())

    def _repr_html_(self) -> str:
        return render.as_html(self._document())

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("A design cannot be changed; assign() and subset() make new ones.")

    @abstractmethod
    def _uncertainty(self, statistic: Statistic, rows: Integers) -> Uncertainty:
        """The uncertainty of a statistic of the given rows of the whole sample."""

    @abstractmethod
    def _df_of(self, rows: Integers) -> float:
        """The degrees of freedom of an estimate from the given rows of the whole sample."""

    @abstractmethod
    def _structure(self) -> str:
        """The sample's structure in a few words."""

    @abstractmethod
    def _variance_method(self) -> str: ...

    @abstractmethod
    def _clustered_by(self, subject: str) -> Self:
        """The design for repeated measures: the subject is the PSU, unless there are PSUs."""

    def _by_subject(self, units: Units, subject: str) -> Self:
        """The design with `units`, or with subjects in their place if they are single rows."""
        inside = columns.column(self._data, subject, "subject column")
        if "psu" in self._design_columns:
            require_nested(inside, units.psu[self._rows], "PSU")
            return self
        if "fpc" in self._design_columns:
            raise SvygapError(f"With fpc=, build the design with psu={quoted(subject)} yourself.")
        require_nested(inside, units.stratum[units.psu[self._rows]], "stratum")
        # Subjects outside the domain stay in the design.
        labels = np.full(len(units.psu), None, dtype=object)
        if subject in self._whole:
            labels[:] = self._whole[subject].to_numpy(object)
        labels[self._rows] = inside.to_numpy(object)
        return self._replace(
            _units=units.merged_by(pd.factorize(labels)[0]),
            _design_columns={**self._design_columns, "psu": subject},
        )

    def _facts(self) -> Facts:
        parts = [self._structure(), *(step.description for step in self._calibrations)]
        facts = [("Design", "; ".join(parts))]
        if self._domain:
            several = len(self._domain) > 1
            facts.append(("Domain", " and ".join(f"({d})" if several else d for d in self._domain)))
        return tuple(facts)

    def _document(self) -> Document:
        weights = self._weights[self._rows]
        rows = f"{len(weights):,}"
        if len(weights) < len(self._weights):
            rows += f" of {len(self._weights):,}"
        if (weights == 0).any():
            rows += f", {(weights == 0).sum():,} with zero weight"
        facts = (
            *self._facts(),
            ("Rows", f"{rows}; the weights sum to {weights.sum():,.0f}"),
            ("Variance", f"{self._variance_method()}, {self.df:g} degrees of freedom"),
        )
        return Document(type(self).__name__, facts, notes=self._notes)

    def _replace(self, **changes: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def _with_notes(self, *notes: str) -> Self:
        return self._replace(_notes=(*self._notes, *notes))

    def _with_caveats(self, *caveats: Caveat) -> Self:
        return self._replace(_caveats=(*self._caveats, *caveats))

    def _behind(self, expressions: Iterable[Expression]) -> tuple[Expression, ...]:
        """The expressions, and those from which `assign` made their columns."""
        given = list(expressions)
        earlier = (e for own in given for n in own.variables for e in self._recipes.get(n, ()))
        return tuple(dict.fromkeys([*given, *earlier]))

    def _calibrate(self, margins: Mapping[Any, Any]) -> Self:
        sampled = self._weights[self._rows] > 0
        step = read_calibration(
            self._data.loc[sampled], self._rows[sampled], self._weights, margins
        )
        weights = self._weights.copy()
        weights[step.rows] = step.weights
        return self._replace(_weights=weights, _calibrations=(*self._calibrations, step))

    def _aligned(self, values: Any, what: str) -> pd.Series:
        """Values for the domain's rows, from values for those or for the whole sample."""
        index = self._data.index
        if not isinstance(values, pd.Series):
            if np.ndim(values) != 1:
                raise SvygapError(f"{what} must have one value for each row.")
            values = pd.Series(values)
            if len(values) not in (len(index), len(self._weights)):
                raise SvygapError(f"{what} has {len(values):,} values for {len(index):,} rows.")
            return values if len(values) == len(index) else values.iloc[self._rows]
        if values.index.equals(index):
            return values
        if values.index.equals(self._whole.index):
            return values.iloc[self._rows]
        if (
            values.index.is_unique
            and self._whole.index.is_unique
            and index.isin(values.index).all()
        ):
            return values.reindex(index)
        raise SvygapError(
            f"{what} has an index that does not match the data's. Compute it from design.data, "
            "or pass a plain array in the order of the rows."
        )


def _read_weights(data: pd.DataFrame, name: Any) -> Floats:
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
