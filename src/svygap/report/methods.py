"""The methods paragraph of each kind of result. Its particulars are the result's own facts."""

from svygap.decompose.causal.result import CausalDecomposition
from svygap.decompose.longitudinal.result import CoefficientCurves, LongitudinalDecomposition
from svygap.decompose.mean.contributions_result import Contributions
from svygap.decompose.mean.result import MeanDecomposition
from svygap.decompose.quantile.result import QuantileDecomposition
from svygap.decompose.result import Decomposition
from svygap.decompose.survival.result import SurvivalDecomposition
from svygap.estimate.descriptive.result import Descriptive, Proportions
from svygap.estimate.quantile.quantreg_result import QuantileRegressionResult
from svygap.estimate.quantile.result import QuantileResult
from svygap.estimate.regression.result import GLMResult
from svygap.estimate.survival.cox_result import CoxResult
from svygap.estimate.survival.curves import SurvivalCurves
from svygap.inequality.change import PercentChange
from svygap.inequality.differences import GroupDifferences
from svygap.inequality.dispersion import Indices
from svygap.inequality.result import RateResult
from svygap.results.result import Result
from svygap.version import __version__

_SPLIT = (
    "The total gap is observed minus reference, the explained part is expected minus reference, "
    "and the unexplained part is observed minus expected."
)

# A kind comes before the kinds that it is a case of.
_METHODS: dict[type[Result], str] = {
    MeanDecomposition: (
        "The gap was decomposed by the Peters-Belson method for survey data (Graubard et al. "
        "2005). A regression was fitted to the reference group alone, and its mean prediction for "
        f"a comparison group is the value expected from that group's covariates. {_SPLIT}"
    ),
    QuantileDecomposition: (
        "The gap in quantiles was decomposed by the Peters-Belson method with quantile regression "
        "(Hong et al. 2024; Koenker and Bassett 1978). The reference group's regressions, applied "
        f"to a comparison group's covariates, give that group's expected quantiles. {_SPLIT}"
    ),
    SurvivalDecomposition: (
        "The gap in risk was decomposed by the Peters-Belson method for censored outcomes (Eberly "
        "et al. 2013). A proportional-hazards model (Cox 1972) was fitted to the reference group "
        f"alone, and gives the risk expected from a comparison group's covariates. {_SPLIT} The "
        "standardised mortality ratio (smr) is observed over expected events in all follow-up."
    ),
    LongitudinalDecomposition: (
        "The gap was decomposed over time by the Peters-Belson method with varying coefficients "
        "(Lee et al. 2025). For each time a linear model was fitted to each group, and the "
        "reference group's coefficients give a comparison group's expected value. "
        f"{_SPLIT} Intervals hold for each time separately."
    ),
    CausalDecomposition: (
        "The gap was decomposed by the parametric g-formula (Jackson and VanderWeele 2018; "
        "Sudharsanan and Bijlsma), with models fitted to all groups together. In the natural "
        "course each group keeps its own distribution of the mediators; in the counterfactual it "
        "takes the reference group's, given the other covariates. The total gap is that of the "
        "natural course, the unexplained part is the gap in the counterfactual, and the explained "
        "part is their difference. A causal reading assumes that the models are right, that no "
        "confounder of mediator and outcome is left out, that the groups overlap in their "
        "mediators, and that changing a mediator is a well-defined intervention."
    ),
    Contributions: (
        "The explained part of a Peters-Belson decomposition (Graubard et al. 2005) was divided "
        "among the terms of the model, in proportion to each term's share of the gap in the "
        "linear predictor (Yun 2004). A factor or a spline counts as one term."
    ),
    CoefficientCurves: ("For each time a linear model was fitted to each group (Lee et al. 2025)."),
    Proportions: (
        "Proportions were estimated as weighted shares, with the intervals of Korn and Graubard "
        "1998, and were judged by the presentation standards of the National Center for Health "
        "Statistics."
    ),
    Descriptive: (
        "Estimates were formed from weighted totals. The design effect is the variance over that "
        "of a simple random sample of the same size."
    ),
    QuantileResult: (
        "A quantile is the smallest value whose share of the weight reaches its level. Intervals "
        "invert those for that share (Woodruff 1952)."
    ),
    GLMResult: "The regression was fitted by maximising the weighted likelihood.",
    QuantileRegressionResult: (
        "Conditional quantiles were estimated by weighted quantile regression (Koenker and "
        "Bassett 1978)."
    ),
    CoxResult: (
        "A proportional-hazards model (Cox 1972) was fitted by maximising the weighted partial "
        "likelihood."
    ),
    SurvivalCurves: (
        "Survival was estimated by the weighted product-limit method (Kaplan and Meier 1958), "
        "with intervals on the log-log scale."
    ),
    GroupDifferences: (
        "Each group's rate was compared with the reference group's by their difference and ratio. "
        "Excess cases are those beyond what the reference group's rates would give, and the "
        "attributable fraction is their share of the group's cases."
    ),
    Indices: "The groups' rates and shares of the population were summarised in indices.",
    PercentChange: "Each rate was compared with that of the period before and of the first period.",
    RateResult: "A rate was estimated for each group and period.",
}
_LOCAL_LINEAR = (
    " Within a kernel, the coefficients and the covariates' means could change linearly with time "
    "(Fan and Zhang 2008)."
)
_PREDICTED = "Survival was predicted from a proportional-hazards model (Cox 1972)."

_UNEXPLAINED = (
    "“Unexplained” does not by itself mean discrimination. It is what these variables and this "
    "model do not account for, which takes in causes that were left out or poorly measured. Nor "
    "does “explained” mean fair: differences in the covariates can themselves result from "
    "discrimination."
)
_SENTENCES = {
    "Gap": "The gap is {}.",
    "Model": "The model was {}.",
    "Outcome": "The outcome's model was {}.",
    "Mediator": "A mediator's model was {}.",
    "Confounder": "A confounder's model was {}.",
    "Expected": "Expected survival was formed by this method: {}.",
    "Missed visits": "Some visits were missed, at random given the covariates: {}.",
    "At risk": "In each course, the people at risk at any time were {}.",
    "Recipe": "The published recipe was followed, with {}.",
    "Computed by": "The result was computed by {}.",
    "Standardised to": "The standard population was {}.",
    "Priors": "The priors were: {}.",
    "Design": "The sample design was: {}.",
    "Domain": "The analysis was confined to the domain {}, keeping the whole sample's design.",
    "Posterior": "Estimates and credible intervals are posterior {}.",
}


def methods(result: Result) -> str:
    """What was done, in words for the methods section of a paper."""
    facts = result._about.facts
    sentences = [
        _method(result),
        *(_SENTENCES[name].format(text) for name, text in facts if name in _SENTENCES),
        *_uncertainty(result),
        f"The analysis used svygap {__version__}.",
    ]
    return " ".join(filter(None, sentences))


def caveat(result: Result) -> str:
    """What a decomposition must not be taken to show."""
    return _UNEXPLAINED if isinstance(result, Decomposition | Contributions) else ""


def _method(result: Result) -> str:
    facts = dict(result._about.facts)
    if isinstance(result, SurvivalCurves) and "Model" in facts:
        return _PREDICTED
    text = next((text for kind, text in _METHODS.items() if isinstance(result, kind)), "")
    if isinstance(result, LongitudinalDecomposition | CoefficientCurves):
        text += _LOCAL_LINEAR * (", local-linear with " in facts["Model"])
    if isinstance(result, Indices) and "theil" in result._terms:
        text += " Theil's index (Theil 1972) is zero when cases are shared out like people."
    if "Posterior" in facts:
        text += " Counts were smoothed over time by a Bayesian random-walk model (Donegan 2021)."
    return text


def _uncertainty(result: Result) -> list[str]:
    variance, sentences = dict(result._about.facts).get("Variance"), []
    if variance is not None:
        source = "Binder 1983" if variance.startswith("Taylor") else "Rust and Rao 1996"
        sentences.append(f"Standard errors are design-based ({source}): {variance}.")
    if isinstance(result, Decomposition):
        sentences.append(
            "They allow for the estimation of the models. The interval for the percentage "
            "explained follows Fieller 1954, and is unbounded if the gap may be zero."
        )
    if result._about.imputations > 1:
        sentences.append(
            f"Results from {result._about.imputations} imputations were combined by Rubin's "
            "rules, with the degrees of freedom of Barnard and Rubin 1999."
        )
    return sentences
