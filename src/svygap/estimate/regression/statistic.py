"""A regression's parameters, and its average predictions, as functions of the weights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from svygap.arrays import Floats, Integers, chunks
from svygap.estimate.domains import mean_influence
from svygap.estimate.regression.fitting import FittedModel
from svygap.inference.blocks import Blocks


@dataclass(frozen=True, eq=False)
class Scenario:
    """Rows of the sample to average over, with their own or counterfactual covariates."""

    rows: slice | Integers
    x: Floats
    """The model matrix of those rows, in the coordinates of the model's basis."""
    offset: Floats | None

    @classmethod
    def as_observed(cls, model: FittedModel, rows: slice | Integers) -> "Scenario":
        return cls(rows, model.x[rows], model.offset_of(rows))


class AveragePredictions:
    """The block `predicted`: Σ w m(x; θ)/Σ w, by scenario and category; and θ, as `parameters`.

    A replicate refits the model once, however many scenarios there are.
    """

    def __init__(
        self, model: FittedModel, weights: Floats, scenarios: Sequence[Scenario] = ()
    ) -> None:
        self._regression, self._fitted = model.regression, model.rows
        self._weights, self._scenarios, self._categories = weights, scenarios, len(model.y)
        parameters = model.regression.parameters
        self.blocks = Blocks(
            {"predicted": (len(scenarios), self._categories), "parameters": parameters.shape}
        )
        self.value: Floats = self._values(parameters[None], weights[None])[0]

    def replicate(self, weights: Floats) -> Floats:
        return self._values(self._regression.refit(weights[:, self._fitted]), weights)

    def influence(self) -> Iterator[Floats]:
        regression = self._regression
        for scenario in self._scenarios:
            # z = 1[P] (m − mean_P m)/W_P + 1[fitted] mean_P(∂m/∂θ)′ J⁻¹ s
            rows, x, offset = scenario.rows, scenario.x, scenario.offset
            predicted = regression.predict(regression.parameters[None], x, offset)[0]
            influence = mean_influence(predicted, rows, self._weights)
            shares = self._weights[rows] / self._weights[rows].sum()
            picks = np.eye(self._categories)
            gradients = [regression.gradient(x, offset, np.outer(pick, shares)) for pick in picks]
            influence[self._fitted] += regression.influence(np.column_stack(gradients))
            yield influence
        identity = np.eye(len(regression.parameters))
        for part in chunks(len(identity), 8):
            influence = np.zeros((len(self._weights), part.stop - part.start))
            influence[self._fitted] = regression.influence(identity[:, part])
            yield influence

    def _values(self, parameters: Floats, weights: Floats) -> Floats:
        means = np.zeros((len(weights), len(self._scenarios), self._categories))
        for index, scenario in enumerate(self._scenarios):
            own = weights[:, scenario.rows]
            for part in chunks(len(scenario.x), max(256, (1 << 15) // len(weights))):
                offset = None if scenario.offset is None else scenario.offset[part]
                predicted = self._regression.predict(parameters, scenario.x[part], offset)
                means[:, index] += np.einsum("bkm,bm->bk", predicted, own[:, part])
            means[:, index] /= own.sum(axis=1, keepdims=True)
        return self.blocks.join(predicted=means, parameters=parameters)
