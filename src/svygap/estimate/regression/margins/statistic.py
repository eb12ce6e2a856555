"""Predictive margins as a function of the weights (Graubard and Korn 1999)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from svygap import columns
from svygap.arrays import Floats, Integers, chunks, grouped
from svygap.errors import SvygapError, listing, quoted
from svygap.estimate.regression.fitting import FittedModel, ModelFrame
from svygap.formula.expression import missing_inputs
from svygap.formula.learned import State
from svygap.inference.influence import Influence, OnDemand

_RUN_ENTRIES = 1 << 18
_KEPT_ENTRIES = 1 << 22


class Counterfactuals:
    """A model's rows with some columns set to each of S settings, a run of rows at a time.

    Only the terms that read those columns are coded anew, once for each combination of the other
    columns that they read.
    """

    def __init__(self, model: ModelFrame, data: pd.DataFrame, settings: pd.DataFrame) -> None:
        self._model, self._settings, self.count = model, settings, len(settings)
        reads, changed = model.spec.formula.variables_by_term, set(settings.columns)
        terms = [term for term, own in reads.items() if changed & set(own)]
        self._coding = model.coding.of_terms(terms)
        self._columns = [model.coding.names.index(name) for name in self._coding.names]
        self._observed = self._coding.matrix(data)
        read = [name for term in terms for name in reads[term]]
        offset = model.spec.offset
        self._offset = offset if offset and changed & set(offset.variables) else None
        self._state: State = {}
        if self._offset:
            self._offset.evaluate(data, self._state)
            read += self._offset.variables
        partners = [name for name in dict.fromkeys(read) if name not in changed]
        self._kind = columns.combined_levels(data, partners)[0]
        examples = np.unique(self._kind, return_index=True)[1]
        self._partners, self._kept = data[partners].iloc[examples], None
        if self.count * len(examples) * (len(self._columns) + 1) <= _KEPT_ENTRIES:
            self._kept = self._coded(np.arange(len(examples)))
        if len(model.basis.dropped):
            for rows in self.runs(np.arange(len(data))):
                self._require_estimable(rows)

    def runs(self, rows: Integers, width: int = 1) -> Iterator[Integers]:
        """Runs for which it is cheap to hold `width` numbers for each row and setting."""
        size = _RUN_ENTRIES // (self.count * max(width, self._model.x.shape[1]))
        return (rows[run] for run in chunks(len(rows), max(size, 16)))

    def of(self, rows: Integers) -> tuple[Floats, Floats | None]:
        """The S × m × r model matrix of m rows, in the model's basis, and the S × m offset."""
        model, (change, offset) = self._model, self._changes(rows)
        x = change @ model.basis.transform[self._columns]
        x += model.x[rows]
        if self._offset:
            return x, offset
        return x, None if model.offset is None else np.tile(model.offset[rows], (self.count, 1))

    def _changes(self, rows: Integers) -> tuple[Floats, Floats]:
        coded, kind = self._kept, self._kind[rows]
        if coded is None:
            kinds, kind = np.unique(kind, return_inverse=True)
            coded = self._coded(kinds)
        own = coded[:, kind]
        return own[..., :-1] - self._observed[rows], own[..., -1]

    def _coded(self, kinds: Integers) -> Floats:
        """For each setting and kind of row, the columns that change and then the offset."""
        frame = self._settings.merge(self._partners.iloc[kinds], how="cross")
        self._require_defined(frame)
        offset = np.zeros(len(frame))
        if self._offset:
            offset = columns.finite_numbers(self._offset.evaluate(frame, self._state), "The offset")
        coded = np.column_stack([self._coding.matrix(frame), offset])
        return coded.reshape(self.count, len(kinds), -1)

    def _require_defined(self, frame: pd.DataFrame) -> None:
        needs = [r for term in self._coding.terms for r in self._coding.formula.terms[term]]
        for text, missing in missing_inputs([*needs, *filter(None, [self._offset])], frame).items():
            for setting in frame.loc[missing, self._settings.columns].head(1).to_dict("records"):
                place = ", ".join(f"{name} {quoted(value)}" for name, value in setting.items())
                raise SvygapError(
                    f"{quoted(text)} has no value at {place}, so there is no margin there. Choose "
                    "other values with at=."
                )

    def _require_estimable(self, rows: Integers) -> None:
        names = self._model.coding.names
        change = np.zeros((self.count * len(rows), len(names)))
        change[:, self._columns] = self._changes(rows)[0].reshape(len(change), -1)
        if (outside := self._model.basis.outside_span(change).any(axis=0)).any():
            raise SvygapError(
                f"The margins of {listing(self._settings)} depend on "
                f"{listing(np.array(names)[outside])}, which the model could not estimate: nobody "
                "has that combination, or other terms determine it. Merge levels, simplify the "
                "formula, or choose other values with at=."
            )


class AdjustedMeans:
    """Σ w m(x_s; θ)/Σ w for each subgroup, setting s and category. A row counts by its trials."""

    def __init__(
        self, model: FittedModel, rows: Counterfactuals, domain: Integers, weights: Floats
    ) -> None:
        self._regression, self._rows, self._domain = model.regression, rows, domain
        self._members = grouped(domain + 1)[1:]
        self._sizes = np.ones(len(weights)) if model.trials is None else model.trials
        self._weights = weights * self._sizes
        self.shape = len(self._members), rows.count, len(model.y)
        self.value: Floats = self._values(model.regression.parameters[None], weights[None])[0]

    def replicate(self, weights: Floats) -> Floats:
        return self._values(self._regression.refit(weights), weights)

    def influence(self) -> Iterator[Influence]:
        # z = 1[P] (m − mean_P m)/W_P + mean_P(∂m/∂θ)′ J⁻¹ s
        totals = np.array([self._weights[rows].sum() for rows in self._members])
        of_fit = self._regression.influence_on_demand(self._gradients(totals))
        means, parameters = self.value.reshape(self.shape), self._regression.parameters[None]

        def of_rows(rows: Integers) -> Floats:
            values = of_fit.of_rows(rows).reshape(len(rows), *self.shape)
            for run in self._rows.runs(np.flatnonzero(self._domain[rows] >= 0), self.shape[2]):
                own, domain = rows[run], self._domain[rows[run]]
                centered = self._predicted(parameters, own)[0].T - means[domain]
                values[run, domain] += centered * (self._sizes[own] / totals[domain])[:, None, None]
            return values.reshape(len(rows), -1)

        yield OnDemand(len(self.value), of_rows)

    def _predicted(self, parameters: Floats, rows: Integers) -> Floats:
        """b × k × S × m."""
        x, offset = self._rows.of(rows)
        flat = x.reshape(-1, x.shape[2]), None if offset is None else offset.ravel()
        with np.errstate(all="ignore"):
            predicted = self._regression.predict(parameters, *flat)
        return predicted.reshape(len(parameters), -1, *x.shape[:2])

    def _gradients(self, totals: Floats) -> Floats:
        count = len(self._regression.parameters)
        gradients, picks = np.zeros((*self.shape, count)), np.eye(self.shape[2])
        for domain, members in enumerate(self._members):
            for rows in self._rows.runs(members):
                (x, offset), shares = self._rows.of(rows), self._weights[rows] / totals[domain]
                for at, category in np.ndindex(self.shape[1:]):
                    gradients[domain, at, category] += self._regression.gradient(
                        x[at],
                        None if offset is None else offset[at],
                        np.outer(picks[category], shares),
                    )
        return gradients.reshape(-1, count).T

    def _values(self, parameters: Floats, weights: Floats) -> Floats:
        means = np.zeros((len(weights), *self.shape))
        for domain, members in enumerate(self._members):
            total = np.zeros(len(weights))
            for rows in self._rows.runs(members, len(weights) * self.shape[2]):
                own = weights[:, rows] * self._sizes[rows]
                means[:, domain] += np.einsum(
                    "bksm,bm->bsk", self._predicted(parameters, rows), own
                )
                total += own.sum(axis=1)
            with np.errstate(all="ignore"):
                means[:, domain] /= total[:, None, None]
        return means.reshape(len(weights), -1)
