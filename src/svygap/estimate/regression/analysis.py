"""`glm`: regression with design-based standard errors."""

from functools import partial

import numpy as np
import pandas as pd

from svygap.analysis import Plan, analysis
from svygap.design.internal import InternalDesign
from svygap.design.public import Design
from svygap.design.sample import Sample
from svygap.design.selection import select
from svygap.estimate.regression.fitting import FittedModel, ModelFrame, ModelSpec
from svygap.estimate.regression.margins.analysis import check_margins
from svygap.estimate.regression.result import GLMResult
from svygap.estimate.regression.statistic import AveragePredictions
from svygap.estimate.repeated import Formulas, repeated
from svygap.inference.estimate import Estimate
from svygap.inference.parallel import single_threaded_blas
from svygap.results.document import Facts
from svygap.results.titles import titled


@analysis
def glm(
    formula: Formulas,
    design: Design | pd.DataFrame,
    *,
    family: object = "gaussian",
    link: object = None,
    offset: str | None = None,
) -> Plan[GLMResult]:
    """Fit a generalised linear, multinomial or proportional-odds model to a survey.

    Parameters
    ----------
    formula
        Such as ``"high_bp ~ age + C(region)"``. Rows with a missing value leave the domain.
        A mapping from names to formulas fits each to the same rows, under the key `model`.
        A binomial outcome may be counts, as in ``"cbind(cases, n - cases) ~ age"``.
    design
        A design, or a table of independent rows.
    family
        "gaussian", "binomial", "poisson", "gamma", "multinomial", "ordinal", or a statsmodels
        family.
    link
        A name such as "log" or "probit", or a statsmodels link. By default the canonical one.
    offset
        A column or expression added to the linear predictor, such as ``"log(years)"``.

    Examples
    --------
    >>> import svygap as sg
    >>> data = sg.datasets.load("nhanes2")
    >>> design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
    >>> fit = sg.glm("diabetes ~ race + high_bp", design, family="binomial")
    >>> fit.tidy(exponentiate=True).term.tolist()
    ['Intercept', 'race[T.Black]', 'race[T.Other]', 'high_bp']
    """

    def plan(formula: str, design: InternalDesign) -> Plan[GLMResult]:
        spec = ModelSpec.parse(formula, design.data.columns, family, link, offset).with_counts()
        sample = select(design, spec.needs)
        with single_threaded_blas():
            model = ModelFrame.of(spec, sample)
        return Plan(
            partial(_fit, model, sample), {"margins": partial(check_margins, model, sample)}
        )

    return repeated(plan, formula, design)


def _fit(unfitted: ModelFrame, sample: Sample) -> GLMResult:
    with single_threaded_blas():
        model = unfitted.fit(sample)
        statistic = AveragePredictions(model, sample.weights)
        return model_result(model, sample.estimate(statistic, statistic.blocks.labels), sample)


def model_result(
    model: FittedModel, parameters: Estimate, sample: Sample, facts: Facts = ()
) -> GLMResult:
    """The result for a fitted model, given the estimate of its regression's parameters."""
    to_coefficients = model.coefficient_map()
    dropped = np.where(to_coefficients.any(axis=1), 0.0, np.nan)
    # The parameters are in orthonormal coordinates, so they all have one unit.
    estimate = parameters.on_one_scale().apply(
        lambda values: values @ to_coefficients.T + dropped, model.coefficient_labels()
    )
    title = titled("Regression of {}", sample.wording.in_title(model.spec.formula.outcome.text))
    unit = f"Coefficient ({model.spec.link_name} scale)"
    about = sample.about(
        title,
        (model.spec.fact(sample.wording), *facts),
        unit,
        wording=model.worded(sample.wording),
    )
    return GLMResult(
        estimate,
        about,
        _coding=model.coding,
        _unmeasured=model.unmeasured,
        _model=model,
        _fits=[(model, sample, about)],
    )
