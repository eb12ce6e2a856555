"""A design as the rest of the package sees it. Users see `SurveyDesign` and `ReplicateDesign`."""

import ast
import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Booleans, Floats, Integers
from svygap.design import description
from svygap.design.calibration import Calibration, read_calibration
from svygap.design.caveats import Caveat
from svygap.design.flow import Cut
from svygap.design.labelling import Labels
from svygap.design.replicates.methods import Generated, Replication, Supplied
from svygap.design.replicates.schemes import Bootstrap, Scheme
from svygap.design.uncoded import uncoded
from svygap.design.units import require_nested
from svygap.design.unknown import Undefined, unknown_rows_warning
from svygap.design.variance import ByDomain, VarianceMethod
from svygap.errors import Note, SvygapError, counted, quoted, warn
from svygap.formula.expression import Expression
from svygap.formula.syntax import name_of
from svygap.formula.values import as_condition
from svygap.inference.statistic import Statistic
from svygap.inference.uncertainty import Uncertainty
from svygap.results.about import About, Specification, Structure
from svygap.results.flow import Count, Flow, Step
from svygap.results.wording import Wording
from svygap.stored_numbers import with_sas_zeros


@dataclass(frozen=True, eq=False)
class InternalDesign:
    """A weighted sample, or a domain of one, with its variance method."""

    whole: pd.DataFrame
    """The whole sample, as it was given."""
    data: pd.DataFrame
    """The rows of the domain, with the assigned columns."""
    rows: Integers
    """Their positions in the whole sample, which is how every other array is indexed."""
    weights: Floats
    columns: Mapping[str, str]
    """The names of the columns read for the design, by argument."""
    variance: VarianceMethod
    domain: tuple[str, ...] = ()
    calibrations: tuple[Calibration, ...] = ()
    remarks: tuple[Note, ...] = ()
    """Notes on the data and the domain that every result carries."""
    caveats: tuple[Caveat, ...] = ()
    recipes: Mapping[str, tuple[Expression, ...]] = field(default_factory=dict)
    """For each assigned column, the expressions behind it."""
    conditions: tuple[Expression, ...] = ()
    """The expressions behind the domain."""
    weight: Mapping[str, object] | None = None
    """Which of NCHS's weights a loader chose, and for which cycles or years."""
    survey: description.Survey | None = None
    cuts: tuple[Cut, ...] = ()
    """What each narrowing to the domain left out."""
    is_bare: bool = False
    """Whether a table was passed in place of a design."""
    specification: Specification | None = None
    """The analysis that the design has been handed to."""
    also_needs: tuple[Expression | str, ...] = ()
    """What a row must have besides the needs of that analysis, since those beside it do."""
    labels: Labels = field(default_factory=Labels)
    subject: str | None = None
    """The column that says whose each row is, in an analysis of repeated measures."""

    @property
    def person(self) -> str | None:
        """That column, if `person_years` made the rows."""
        name = self.whole.attrs.get("person_years")
        return name if isinstance(name, str) and name in self.data.columns else None

    @property
    def sampled(self) -> Booleans:
        """Which rows of the domain have a positive weight."""
        return self.weights[self.rows] > 0

    @property
    def named_beside(self) -> frozenset[str]:
        """The regressors and the covariates of all the models that are fitted side by side."""
        needs = (need for need in self.also_needs if isinstance(need, Expression))
        return frozenset(name for need in needs for name in (need.text, *need.variables))

    @property
    def notes(self) -> tuple[Note, ...]:
        """All that a result on this design says of it."""
        bare = Note(
            "no_design",
            f"The data were taken as independent {'subjects' if 'psu' in self.columns else 'rows'} "
            "of equal weight. For survey data, pass a SurveyDesign with the weights, strata and "
            "PSUs.",
        )
        return (*[bare] * self.is_bare, *self.remarks, *self.variance.notes)

    @property
    def wording(self) -> Wording:
        """The reader's words for the columns."""
        return self.wording_for(())

    @property
    def flow(self) -> Flow:
        """From the whole sample to the domain's rows with a positive weight."""
        survey, labels = self.survey, self.labels
        zero = int(np.count_nonzero(self.weights == 0))
        weighted, unweighted = survey.sampled if survey else ("weight above zero", "zero weight")
        steps = Step(weighted, Count(unweighted, zero)), *(cut.step(labels) for cut in self.cuts)
        source, noun = (survey.name, "participants") if survey else ("whole sample", "observations")
        noun = "person-year records" if self.person else noun
        return Flow(source, noun, len(self.weights), steps)

    def uncertainty(
        self, statistic: Statistic, rows: Integers, domains: ByDomain | None = None
    ) -> Uncertainty:
        """The uncertainty of a statistic of the given rows of the whole sample."""
        return self.variance.uncertainty(statistic, rows, self.weights, self.calibrations, domains)

    def annotated(self, remarks: Iterable[Note] = (), caveats: Iterable[Caveat] = ()) -> Self:
        return replace(self, remarks=(*self.remarks, *remarks), caveats=(*self.caveats, *caveats))

    def behind(self, expressions: Iterable[Expression]) -> tuple[Expression, ...]:
        """The expressions, and those from which `assign` made their columns."""
        given = list(expressions)
        earlier = (e for own in given for n in own.variables for e in self.recipes.get(n, ()))
        return tuple(dict.fromkeys([*given, *earlier]))

    def uncoded(
        self, needs: Iterable[Expression | str], among: Booleans | None = None
    ) -> frozenset[str]:
        """Their parts that are missing in some rows only because categories left a value out."""
        return uncoded(needs, self.recipes, self.data, self.sampled if among is None else among)

    def subset(self, condition: Any, label: str | None = None) -> Self:
        if label is not None and not (isinstance(label, str) and label.strip()):
            raise SvygapError(
                "label= takes words for the rows that the subset keeps, such as 'Aged 20 or "
                f"over'; got {label!r:.60}."
            )
        described = condition if isinstance(condition, str) else "a mask"
        expressions = []
        if isinstance(condition, str):
            expressions = [Expression(condition, self.data.columns)]
            condition = expressions[0].evaluate(self.data)
        elif callable(condition):
            condition = condition(columns.copy_of(self.data))
        truth = as_condition(self._aligned(condition, "The mask"))
        keep = truth.to_numpy(dtype=bool, na_value=False)
        sampled = self.sampled
        unknown, notes, lacking = truth.isna().to_numpy() & sampled, [], []
        if unknown.any():
            read = dict.fromkeys(name for each in expressions for name in each.variables)
            lacking = [name for name in read if columns.is_missing(self.data[name])[unknown].any()]
            rows, behind = counted(unknown.sum(), "row"), self.behind(expressions)
            text = f"Left out: {rows} in which the subset ({described}) is unknown."
            found = behind and unknown_rows_warning(behind, self.recipes, self.data, truth, sampled)
            notes = [warn("lost_to_subset", found) if found else Note("unknown_subset", text)]
        if not (keep & sampled).any():
            raise SvygapError(
                f"The subset ({described}) is empty: no row with a positive weight meets it. "
                "Check its labels and limits against the data."
            )
        excluded = int((sampled & ~keep & ~unknown).sum())
        cut = Cut(
            next(iter(expressions), None),
            label,
            excluded,
            int(unknown.sum()),
            tuple(lacking),
            uncoded=self.uncoded(expressions),
        )
        return replace(
            self,
            cuts=(*self.cuts, cut),
            data=self.data.loc[keep],
            rows=self.rows[keep],
            domain=(*self.domain, described),
            conditions=self.conditions + self.behind(expressions),
            remarks=(*self.remarks, *notes),
        )

    def assign(self, new_columns: Mapping[str, Any]) -> Self:
        data, recipes = columns.copy_of(self.data), dict(self.recipes)
        assigned, undefined = replace(self, data=data, recipes=recipes), []
        replaced = [name for name in new_columns if name in data]
        labels = self.labels.without(replaced, self.domain)
        for name, values in new_columns.items():
            if name in self.columns.values():
                raise SvygapError(
                    f"{quoted(name)} defines the design and cannot be replaced in it. Use another "
                    "name, or build a new design."
                )
            if isinstance(values, str):
                expression = Expression(values, data.columns)
                values, recipes[name] = expression.evaluate(data), assigned.behind([expression])
                undefined += Undefined.find(expression, values, data, self.rows)
                if name == expression.text:  # As an analysis makes a column of its variable.
                    words = self.wording_for([expression]).variable(name)
                    labels = replace(labels, current={**labels.current, name: words})
            elif callable(values):
                values = values(columns.copy_of(data))
            if np.ndim(values):
                values = self._aligned(values, f"The column {quoted(name)}")
                values = with_sas_zeros(values).array.copy()
            data[name] = values
        return replace(assigned, caveats=(*self.caveats, *undefined), labels=labels)

    def label(self, labels: Mapping[str, object]) -> Self:
        return replace(self, labels=self.labels.given(labels, self.data))

    @property
    def labelled_data(self) -> pd.DataFrame:
        """A copy of the domain's rows, whose `attrs` pass the labels on to another design."""
        data = columns.copy_of(self.data)
        if self.labels.current or "labels" in data.attrs:
            data.attrs["labels"] = dict(self.labels.current)
        return data

    def wording_for(self, needs: Iterable[Expression | str]) -> Wording:
        """The words for the domain, for labelled columns, and for what an analysis needs."""
        return self.labels.wording(needs, self.domain, self.data.columns)

    def calibrate(self, margins: Mapping[Any, Any]) -> Self:
        sampled = self.sampled
        step = read_calibration(self.data.loc[sampled], self.rows[sampled], self.weights, margins)
        weights = self.weights.copy()
        weights[step.rows] = step.weights
        return replace(self, weights=weights, calibrations=(*self.calibrations, step))

    def replicated(self, scheme: Scheme) -> Self:
        """The design, with its domain and calibration, under a scheme of replication."""
        weights = self.weights.copy()
        for step in reversed(self.calibrations):
            weights[step.rows] = step.earlier_weights
        return replace(self, variance=Generated(scheme, weights))

    def with_replicates(self, count: int, seed: int) -> Self:
        """For a statistic without influence values: a bootstrap, unless there are replicates."""
        if isinstance(self.variance, Replication) or self.variance.units is None:
            return self
        return self.replicated(Bootstrap(self.variance.units, count, seed, "rao-wu"))

    def clustered_by(self, subject: str) -> Self:
        """The design for repeated measures: the subject is the PSU, unless there are PSUs."""
        units = self.variance.units
        if units is None:  # Supplied replicates were made by those who knew the clusters.
            return replace(self, subject=subject)
        inside = columns.column(self.data, subject, "subject column")
        if "psu" in self.columns:
            require_nested(inside, units.psu[self.rows], "PSU")
            return replace(self, subject=subject)
        if "fpc" in self.columns:
            raise SvygapError(f"With fpc=, build the design with psu={quoted(subject)} yourself.")
        require_nested(inside, units.row_stratum[self.rows], "stratum")
        # Subjects outside the domain stay in the design.
        labels = np.full(len(units.psu), None, dtype=object)
        if subject in self.whole:
            labels[:] = self.whole[subject].to_numpy(object)
        labels[self.rows] = inside.to_numpy(object)
        variance = self.variance.on(units.merged_by(pd.factorize(labels)[0]))
        named = {**self.columns, "psu": subject}
        return replace(self, variance=variance, columns=named, subject=subject)

    def about(self, title: str, variables: Iterable[str]) -> About:
        """What the design gives to the description of a result that uses these columns."""
        units, steps, variance = self.variance.units, self.calibrations, self.variance.summary
        supplied = self.variance.names if isinstance(self.variance, Supplied) else ()
        line = description.in_a_line(self.survey, self.columns, units, supplied)
        wording = self.wording
        calibrated = [description.calibrated(step, wording.running) for step in steps]
        structure = Structure(
            "; ".join([line, *calibrated]),
            columns=dict(self.columns),
            rows=len(self.weights),
            strata=None if units is None else len(units.sizes),
            lonely_psu=None if units is None else units.lonely_psu,
            calibrations=tuple(
                (s.description, tuple(tuple(t.tolist()) for t in s.totals)) for s in steps
            ),
            weight=self.weight,
            total_weight=float(f"{self.weights.sum():.10g}"),
            methods=description.in_prose(self.survey, self.columns, units, calibrated, wording),
        )
        used = {*variables, *(name for each in self.conditions for name in each.variables)}
        return About(
            title,
            specification=self.specification,
            design=structure,
            variance=variance,
            domain=self.domain,
            flow=self.flow,
            wording=wording,
            recipes={n: tuple(map(_form, own)) for n, own in self.recipes.items() if n in used},
            orders=columns.orders(self.data, used),
            seed=variance.seed,
        )

    def keeps_apart(self, name: object) -> bool:
        """Whether no stratum has two labels of a column, within the domain."""
        if (units := self.variance.units) is None or name not in self.data.columns:
            return False
        codes = columns.levels(columns.column(self.data, str(name)))[0]
        known = codes >= 0
        stratum, codes = units.stratum[units.psu[self.rows[known]]], codes[known]
        example = np.zeros(len(units.sizes), dtype=np.intp)
        example[stratum] = codes
        return bool((example[stratum] == codes).all())

    def _aligned(self, values: Any, what: str) -> pd.Series:
        """Values for the domain's rows, from values for those or for the whole sample."""
        index = self.data.index
        if not isinstance(values, pd.Series):
            if np.ndim(values) != 1:
                raise SvygapError(f"{what} must have one value for each row.")
            values = pd.Series(values)
            if len(values) not in (len(index), len(self.weights)):
                raise SvygapError(f"{what} has {len(values):,} values for {len(index):,} rows.")
            return values if len(values) == len(index) else values.iloc[self.rows]
        if values.index.equals(index):
            return values
        if values.index.equals(self.whole.index):
            return values.iloc[self.rows]
        if values.index.is_unique and self.whole.index.is_unique and index.isin(values.index).all():
            return values.reindex(index)
        raise SvygapError(
            f"{what} has an index that does not match the data's. Compute it from design.data, "
            "or pass a plain array in the order of the rows."
        )


def _form(expression: Expression) -> str:
    """The expression apart from the names of its columns, such as `column_1 >= 50`."""
    tree, names = copy.deepcopy(expression.tree), expression.variables
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and (name := name_of(node)) in names:
            node.id = f"column_{names.index(name) + 1}"
    return ast.unparse(tree)
