"""`decompose_mean`: the Peters-Belson decomposition of a mean, a proportion or category shares."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from svygap.analysis import Plan, analysis
from svygap.decompose.components import fitted_to, gap_facts, inputs_at, mean_of, split, triples
from svygap.decompose.mean.contributions import check_sets, contributions
from svygap.decompose.mean.result import MeanDecomposition
from svygap.decompose.mean.statistic import group_means, result_keys
from svygap.decompose.overlap import note_extrapolation, overlap_table
from svygap.decompose.sparse import warn_of_rare_outcome
from svygap.design.internal import InternalDesign
from svygap.design.public import Design
from svygap.design.sample import Sample
from svygap.design.selection import select_groups
from svygap.design.support import require_group_outside
from svygap.errors import SvygapError, counted, quoted
from svygap.estimate.regression.analysis import model_result
from svygap.estimate.regression.fitting import FittedModel, ModelFrame, ModelSpec
from svygap.estimate.repeated import By, Formulas, repeated
from svygap.inference.parallel import single_threaded_blas
from svygap.labels import Label
from svygap.results.deferred import Deferred
from svygap.results.titles import titled


@analysis
def decompose_mean(
    formula: Formulas,
    design: Design | pd.DataFrame,
    *,
    group: str,
    reference: Label,
    compare: Label | Iterable[Label] = None,
    family: object = "gaussian",
    link: object = None,
    offset: str | None = None,
    by: By = None,
) -> Plan[MeanDecomposition]:
    """Split the gap in a mean or proportion into what the covariates explain and the rest.

    The model is fitted to the reference group alone. Its mean prediction for a comparison group
    is what that group would be *expected* to have, given its covariates.

    Parameters
    ----------
    formula
        The outcome and covariates, without the group variable.
        A mapping from names to formulas fits each to the same rows, under the key `model`.
    design
        A design, or a table of independent rows.
    group, reference
        The column that defines the groups, and the label of the reference group.
    compare
        One label or several; by default every other level.
    family, link, offset
        As in `glm`. "multinomial" and "ordinal" give one split for each category.
    by
        A column or a list of them. Each subgroup is decomposed on its own; `contrast`,
        `test_equal` and `trend` allow for the covariance between them.

    Examples
    --------
    >>> import svygap as sg
    >>> data = sg.datasets.load("nhanes2")
    >>> design = sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu")
    >>> gap = sg.decompose_mean("diabetes ~ high_bp + region", design, group="race",
    ...                         reference="White", compare="Black", family="binomial")
    >>> gap.tidy().term.tolist()[3:]
    ['total', 'explained', 'unexplained', 'percent_explained']
    """

    def plan(formula: str, design: InternalDesign) -> Plan[MeanDecomposition]:
        spec = ModelSpec.parse(formula, design.data.columns, family, link, offset)
        require_group_outside(spec.formula, group)
        sample = select_groups(design, spec.needs, group, reference, compare)
        with single_threaded_blas():
            model = ModelFrame.of(spec, sample, sample.reference.rows)
        return Plan(
            partial(_fit, model, sample, group),
            {"by_covariate": partial(check_sets, model, sample)},
        )

    return repeated(plan, formula, design, by, roles={"group": group})


def _fit(unfitted: ModelFrame, sample: Sample, group: str) -> MeanDecomposition:
    with single_threaded_blas():
        model, spec = unfitted.fit(sample), unfitted.spec
        _check_predictions(model, sample)
        statistic = group_means(model, sample)
        joint = sample.estimate(statistic, statistic.blocks.labels)
    at = statistic.blocks.places
    places = triples(at["observed"][0], at["observed"][1:], at["predicted"])
    inputs = inputs_at(joint, places, **result_keys(model, sample))
    estimate, fieller = split(sample.by_group(inputs))

    wording = model.worded(sample.wording)
    outcome = wording.in_title(spec.formula.outcome.text)
    is_share = bool(((model.y == 0) | (model.y == 1)).all())
    unit = mean_of(outcome, is_share) if model.categories is None else "the proportion"
    facts = (
        *gap_facts(sample, group),
        spec.fact(sample.wording),
    )
    reference_model = model_result(
        model, joint.part("parameters"), sample, fitted_to(sample, group)
    )
    warn_of_rare_outcome(sample, spec.formula.outcome.evaluate(sample.data), model.categories)
    note_extrapolation(sample, model.coding)
    return MeanDecomposition(
        estimate,
        sample.about(
            titled("Peters-Belson decomposition of {}", outcome), facts, unit, wording=wording
        ),
        (fieller,),
        _reference=sample.reference.label,
        model=reference_model,
        _contributions=Deferred(partial(contributions, model, sample, facts, unit, estimate)),
        _overlap=Deferred(partial(overlap_table, sample, model.coding)),
        _spread=Deferred(partial(_spread, model, sample)),
        _is_share=is_share,
    )


def _spread(model: FittedModel, sample: Sample) -> pd.DataFrame:
    """The size of each comparison group and the variance of its outcome, for each category."""
    rows = [
        (len(y), float(np.cov(y, aweights=sample.weights[member.rows], ddof=0)))
        for member in sample.comparisons
        for y in model.y[:, member.rows]
    ]
    return pd.DataFrame(rows, columns=["n", "variance"])


def _check_predictions(model: FittedModel, sample: Sample) -> None:
    """A link such as identity or inverse can predict means that the outcome cannot have."""
    family, regression = model.spec.family, model.regression
    if isinstance(family, str):
        return
    for member in sample.comparisons:
        x, offset = model.x[member.rows], model.offset_of(member.rows)
        with np.errstate(all="ignore"):
            predicted = regression.predict(regression.parameters[None], x, offset)
        model_name = f"The {family.name} model with the {family.link.name} link"
        if not np.isfinite(predicted).all():
            raise SvygapError(
                f"{model_name} has no finite prediction for some of {quoted(member.label)}. Look "
                "for extreme covariate values in that group, or choose another link."
            )
        if outside := int(((predicted < family.lowest) | (predicted > family.highest)).sum()):
            sample.notes.warn(
                "impossible_mean",
                f"{model_name} predicts an impossible mean for {counted(outside, 'row')} of "
                f"{quoted(member.label)}. Choose a link that keeps to the outcome's range.",
            )
