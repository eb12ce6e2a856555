"""Formulas and their model matrices. formulaic does the coding; this module does the checking."""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import TRANSFORMS

from svygap import columns
from svygap.arrays import Floats
from svygap.errors import SvygapError, counted, listing, quoted
from svygap.formula import traps
from svygap.formula.expression import Expression

INTERCEPT = "Intercept"
_CONTEXT = {"sqrt": np.sqrt, "log1p": np.log1p, "minimum": np.minimum, "maximum": np.maximum}


class Formula:
    """`outcome ~ terms`. The outcome is an expression; the terms are in formulaic's notation."""

    def __init__(self, text: str, names: Collection[Any]) -> None:
        """`names` are the data's columns."""
        left, tilde, right = text.partition("~") if isinstance(text, str) else ("", "", "")
        if not (left.strip() and tilde and right.strip()):
            raise SvygapError(f"A formula has the form 'outcome ~ x1 + x2'; got {text!r}.")
        self.text = " ".join(text.split())
        self.outcome = Expression(left.strip(), names)
        with _explained(text):
            traps.refuse_bare_arithmetic(right)
            self.terms = formulaic.Formula(_with_dots_quoted(right.strip(), names))
        if not isinstance(self.terms, formulaic.SimpleFormula) or not len(self.terms):
            raise SvygapError(f"The formula {text!r} needs one '~', no '|', and at least one term.")
        factors = dict.fromkeys(factor for term in self.terms for factor in term.factors)
        self.computed = [Expression(f.expr) for f in factors if f.eval_method.value == "python"]
        """The factors that are functions of columns."""
        for factor in self.computed:
            traps.refuse_foreign_notation(factor)
        if self.outcome.name_of(self.outcome.tree) in {factor.expr for factor in factors}:
            raise SvygapError(
                f"The outcome {quoted(self.outcome.text)} is also a term of its own formula. Take "
                "it out of the right-hand side."
            )
        self.variables_by_term = {
            _term_name(term): [name for f in term.factors for name in _variables(f, names)]
            for term in self.terms
        }

    @property
    def covariates(self) -> list[str]:
        """The columns on the right-hand side."""
        return list(dict.fromkeys(v for used in self.variables_by_term.values() for v in used))

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys([*self.outcome.variables, *self.covariates]))

    def model_matrix(self, data: pd.DataFrame) -> tuple[Floats, "Coding"]:
        """The matrix for all the rows of a sample, and the coding that makes it for other rows."""
        for name in self.covariates:
            _require_one_kind(data[name], self.stands_in_c(name))
        with _explained(self.text):
            matrix = self.terms.get_model_matrix(
                self._for_arithmetic(data), context=_CONTEXT, output="numpy", na_action="ignore"
            )
        spec = matrix.model_spec
        coding = Coding(
            formula=self,
            names=list(spec.column_names),
            terms={_term_name(term): list(at) for term, at in spec.term_indices.items()},
            levels={
                n: list(data[n].cat.categories) for n in self.covariates if _is_factor(data[n])
            },
            spec=spec,
        )
        return coding.checked(matrix), coding

    def stands_in_c(self, variable: str) -> bool:
        """Whether the formula makes a factor of the variable with `C()`."""
        pattern = re.compile(rf"C\(`?{re.escape(variable)}`?[,)]")
        return any(pattern.match(factor.expr) for term in self.terms for factor in term.factors)

    def _for_arithmetic(self, data: pd.DataFrame) -> pd.DataFrame:
        """Quantities as floats: powers of integers overflow, and booleans add as `or`."""
        code = " ".join(factor.text for factor in self.computed)
        logic = " ".join(f.text for f in self.computed if re.search("[~&|]", f.text))
        decimals = [number for factor in self.computed for number in traps.decimals(factor)]
        floats, booleans = {}, []
        for name in (name for name in self.covariates if name in code):
            kind, is_factor = data[name].dtype.kind, self.stands_in_c(name)
            if kind == "b" and (name in logic or is_factor):
                booleans.append(name)
            elif kind in "ib" and not is_factor:
                floats[name] = data[name].astype(float)
            elif kind == "f" and decimals:
                floats[name] = columns.as_written(data[name], decimals)
        for factor in self.computed:
            traps.refuse_added_conditions(factor, booleans)
        return data.assign(**floats) if floats else data


@dataclass(frozen=True, eq=False)
class Coding:
    """How a formula turned one sample into columns: its levels, knots and centres."""

    formula: Formula
    names: list[str]
    """The name of each column."""
    terms: dict[str, list[int]]
    """The columns of each term of the formula, such as all those of a factor or a spline."""
    levels: dict[str, list[Any]]
    """The levels of each variable that holds labels."""
    spec: Any

    def matrix(self, data: pd.DataFrame) -> Floats:
        """The same columns for other complete rows."""
        for factor in self.formula.computed:
            traps.refuse_summaries(factor)
        prepared = {}
        for name in self.formula.covariates:
            values = columns.column(data, name).reset_index(drop=True)
            if name in self.levels:
                prepared[name] = self._with_known_levels(values)
            elif columns.kind(values) == "label":
                prepared[name] = pd.Series(columns.numbers(values, quoted(name)))
            else:
                prepared[name] = columns.plain(values)
        frame = self.formula._for_arithmetic(pd.DataFrame(prepared, index=range(len(data))))
        with _explained(self.formula.text):
            return self.checked(self.spec.get_model_matrix(frame, context=_CONTEXT))

    def is_factor(self, variable: str) -> bool:
        """Whether a variable enters by its levels: it holds labels, or stands in `C()`."""
        return variable in self.levels or self.formula.stands_in_c(variable)

    def marginal_terms(self, name: str) -> list[str]:
        """A term and, if it is an interaction with a factor, the terms that it contains."""
        parts = {_term_name(term): {f.expr for f in term.factors} for term in self.formula.terms}
        if not parts[name] & self._factors:
            return [name]
        return [other for other in parts if parts[other] <= parts[name]]

    @property
    def _factors(self) -> set[str]:
        states = self.spec.encoder_state.items()
        return {factor for factor, (kind, _) in states if kind.value == "categorical"}

    def checked(self, matrix: Any) -> Floats:
        values: Floats = np.asarray(getattr(matrix, "__wrapped__", matrix), dtype=float)
        finite = np.isfinite(values)
        if not finite.all():
            names = [self.names[i] for i in np.flatnonzero(~finite.all(axis=0))]
            raise SvygapError(
                f"The term {listing(names)} is infinite or undefined in "
                f"{counted((~finite.all(axis=1)).sum(), 'row')}, as the logarithm of 0 would be. "
                "Change the term, or leave those rows out with subset()."
            )
        return values

    def _with_known_levels(self, values: pd.Series) -> pd.Series:
        known = self.levels[str(values.name)]
        codes, found = columns.levels(values)
        if unseen := [label for label in found if label not in known]:
            raise SvygapError(
                f"The model has no coefficient for {listing(unseen)} of {quoted(values.name)}; "
                f"it knows {listing(known)}."
            )
        position = np.array([known.index(label) for label in found], dtype=np.intp)
        categories = pd.Index(known, dtype=object)
        return pd.Series(pd.Categorical.from_codes(position[codes], categories, ordered=True))


def _with_dots_quoted(text: str, names: Collection[Any]) -> str:
    """Backticks for a column such as `age.grp`, which inside a function would be an attribute."""
    quoted_or_dotted = r"""'[^']*'|"[^"]*"|`[^`]*`|([^\W\d]\w*(?:\.\w+)+)"""
    return re.sub(quoted_or_dotted, lambda m: f"`{m[1]}`" if m[1] and m[1] in names else m[0], text)


def _term_name(term: Any) -> str:
    return INTERCEPT if str(term) == "1" else ":".join(factor.expr for factor in term.factors)


def _is_factor(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype)


def _variables(factor: Any, names: Collection[Any]) -> list[str]:
    match factor.eval_method.value:
        case "lookup":
            return [factor.expr]
        case "python":
            found = Expression(factor.expr).variables
            if factor.expr.startswith("Q("):  # Q("name") is another way to quote a column.
                found = [factor.expr[3:-2]]
            return [
                name
                for name in found
                if name in names or name.split(".")[0] not in {*TRANSFORMS, "int", "float"}
            ]
    return []


def _require_one_kind(values: pd.Series, is_declared: bool) -> None:
    """Refuse a column that would silently become a factor with a level for each number."""
    labels = list(values.cat.categories) if _is_factor(values) else []
    text = [label for label in labels if isinstance(label, str)]
    numeric = pd.to_numeric(pd.Series(text, dtype=object), errors="coerce").notna()
    dates = any(isinstance(label, pd.Timestamp | pd.Timedelta) for label in labels)
    is_quantity = dates or (numeric.sum() > 20 and numeric.mean() > 0.8)
    if 0 < len(text) < len(labels) or (is_quantity and not is_declared):
        odd = [label for label, ok in zip(text, numeric, strict=True) if not ok] or labels
        raise SvygapError(
            f"{quoted(values.name)} looks like a quantity, but is stored as text or dates (it "
            f"holds {listing(odd, most=3)}), so it would get {len(labels):,} separate levels. "
            "Convert it to numbers; or, if they are codes of one type, put it in C()."
        )


@contextmanager
def _explained(formula: str) -> Iterator[None]:
    """Turn formulaic's errors, and its warning about unseen levels, into ours."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except SvygapError:
        raise
    except (FormulaicError, DataMismatchWarning, SyntaxError, TypeError, ValueError) as error:
        reason = str(error).split("\n")[0]
        raise SvygapError(f"Cannot use the formula {formula!r}: {reason}") from None
