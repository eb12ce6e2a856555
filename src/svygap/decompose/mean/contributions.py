"""Each term's contribution to the explained part of a gap in means (Yun 2004)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from svygap.arrays import Numbers
from svygap.decompose.mean.contributions_result import Contributions, set_owners
from svygap.decompose.mean.statistic import GroupTotals, group_means, result_keys
from svygap.decompose.result import gap_scale
from svygap.design.sample import Sample
from svygap.errors import SvygapError, listing
from svygap.estimate.regression.fitting import FittedModel, ModelFrame
from svygap.formula.choices import choices
from svygap.formula.model import INTERCEPT
from svygap.inference.blocks import Blocks
from svygap.inference.estimate import Estimate, label_grid
from svygap.inference.intervals import t_quantile
from svygap.inference.statistic import Stacked
from svygap.results.document import Facts
from svygap.results.plots.chart import REST, TOTAL
from svygap.results.sentences import series
from svygap.results.titles import titled
from svygap.results.wording import Wording

_OFFSET = "(offset)"


def contributions(
    model: FittedModel, sample: Sample, facts: Facts, unit: str, gap: Estimate
) -> Contributions:
    """Term k gets the share Δx̄_k′β_k / Δx̄′β of the explained part."""
    covariates = _inseparable_terms(model)
    wording = model.worded(sample.wording)
    wording |= Wording(
        {name: series(map(wording.variable, own)) for name, own in covariates.items()}
    )
    if joined := [wording.variable(name) for name, terms in covariates.items() if len(terms) > 1]:
        sample.notes.add(
            "joined_terms",
            f"The terms in {listing(joined)} are shown together, since their separate shares "
            "would depend on a factor's base level or on the order of the terms.",
        )
    groups = [member.rows for member in sample.groups]
    total = partial(GroupTotals, groups=groups, weights=sample.weights)
    offset = np.zeros(len(model.x)) if model.offset is None else model.offset
    totals = {"weight": np.ones((len(offset), 1)), "offset": offset[:, None], "x": model.x}
    statistic = Stacked(
        {"means": group_means(model, sample), **{name: total(v) for name, v in totals.items()}}
    )
    joint = sample.estimate(statistic, statistic.blocks.labels)
    # The means share one unit and the parameters another; each total has its own.
    scales, at = np.arange(len(joint.values)), statistic.blocks.places
    scales[at["observed"]] = scales[at["predicted"]] = at["observed"].min()
    scales[at["parameters"]] = at["parameters"].min()
    joint = joint.on_one_scale(scales)

    shares, keys = _Division(model, covariates, statistic.blocks), result_keys(model, sample)
    if not shares.is_exact:
        _note_unstable(joint.apply(shares.index_gap, label_grid(**keys)), sample)
    estimate = joint.apply(shares, label_grid(**keys, covariate=covariates, term=["explained"]))
    outcome = wording.in_title(model.spec.formula.outcome.text)
    title = titled("Contributions to the explained part of the gap in {}", outcome)
    about = sample.about(title, facts, f"Explained gap in {unit}", wording=wording)
    if np.isin(model.y, (0, 1)).all():
        about = replace(about, shares=("explained",))
    return Contributions(
        sample.by_group(estimate),
        about,
        _members=_members(model),
        _beside=sample.design.named_beside,
        _choices=tuple(
            replace(
                choice, terms=frozenset(n for n, own in covariates.items() if choice.terms & {*own})
            )
            for choice in choices(model.coding)
        ),
        _gap=gap.take(gap.find(term=[TOTAL, REST])),
        _gap_scale=gap_scale(sample.reference.label, unit, about.wording, bool(about.shares)),
    )


def check_sets(
    model: ModelFrame, sample: Sample, sets: Mapping[str, str | Iterable[str]] | None = None
) -> None:
    """Refuse what `by_covariate` would."""
    set_owners(_members(model), {} if sets is None else sets, sample.design.named_beside)


def _members(model: ModelFrame) -> dict[str, dict[str, list[str]]]:
    variables, covariates = model.spec.formula.variables_by_term, _inseparable_terms(model)
    return {name: {t: variables.get(t, []) for t in terms} for name, terms in covariates.items()}


@dataclass(frozen=True)
class _Division:
    """The contributions as a function of the `group_means` and the covariates' totals."""

    model: FittedModel
    covariates: dict[str, list[str]]
    blocks: Blocks

    @property
    def is_exact(self) -> bool:
        """Whether Δx̄′β is the explained part itself, as in a linear model with an intercept."""
        family = self.model.spec.family
        is_linear = (
            not isinstance(family, str) and family.is_canonical and family.name == "gaussian"
        )
        return is_linear and INTERCEPT in self.model.coding.terms

    def __call__(self, values: Numbers) -> Numbers:
        explained, pulls = self._pulls(values)
        if not self.is_exact:
            pulls = pulls * (explained / pulls.sum(axis=-1))[..., None]
        return pulls.reshape(len(values), -1)

    def index_gap(self, values: Numbers) -> Numbers:
        return np.asarray(self._pulls(values)[1].sum(axis=-1).reshape(len(values), -1))

    def _pulls(self, values: Numbers) -> tuple[Numbers, Numbers]:
        """The explained part by group and category, and each covariate's Δx̄_k′β_k in each."""
        model, basis, count = self.model, self.model.basis, len(values)
        parts = self.blocks.split(values)
        reference, expected = parts["observed"][:, :1], parts["predicted"]

        def gaps(name: str) -> Numbers:
            means = parts[name] / parts["weight"]
            return np.asarray(means[:, 1:] - means[:, :1])

        column_gaps = gaps("x") @ np.linalg.inv(basis.transform[basis.kept])
        slopes = parts["parameters"] @ model.coefficient_map().T
        if model.spec.family == "ordinal":  # It has thresholds last in place of an intercept first.
            slopes = np.hstack([0 * slopes[:, :1], slopes[:, : len(basis.transform) - 1]])
        slopes = slopes.reshape(count, 1, -1, len(basis.transform))[..., basis.kept]

        terms = model.coding.terms
        inside = [
            np.isin(basis.kept, [column for term in block for column in terms.get(term, [])])
            for block in self.covariates.values()
        ]
        pulls = (column_gaps[:, :, None] * slopes) @ np.transpose(inside).astype(float)
        pulls = pulls + gaps("offset")[:, :, None] * np.array(
            [name == _OFFSET for name in self.covariates]
        )
        if model.spec.family == "multinomial":
            # ∂p_k = p_k (∂η_k − Σ_j p_j ∂η_j), at the mean of the two groups' predicted shares.
            pulls = np.concatenate([0 * pulls[:, :, :1], pulls], axis=2)
            pulls = pulls - ((reference + expected)[..., None] / 2 * pulls).sum(2, keepdims=True)
        return expected - reference, np.broadcast_to(pulls, (*expected.shape, len(self.covariates)))


def _inseparable_terms(model: ModelFrame) -> dict[str, list[str]]:
    """The terms, joined wherever separate shares would hang on a base level or on their order."""
    coding, basis = model.coding, model.basis
    terms = [term for term in coding.terms if term != INTERCEPT]
    if not terms and model.offset is None:
        raise SvygapError("The formula has no covariates, so there is nothing to divide.")
    links = [set(coding.marginal_terms(term)) for term in terms]
    for relation in basis.relations.T:
        pull = np.abs(relation) * basis.sizes
        involved = pull > 1e-6 * pull.max()
        links.append({term for term in terms if involved[coding.terms[term]].any()})
    blocks: list[set[str]] = []
    for link in links:
        touching = [block for block in blocks if block & link]
        blocks = [block for block in blocks if block not in touching] + [link.union(*touching)]
    ordered = (
        [t for t in terms if t in block] for term in terms for block in blocks if term in block
    )
    named = {" + ".join(block): block for block in ordered}
    return named if model.offset is None else {**named, _OFFSET: [_OFFSET]}


def _note_unstable(index_gap: Estimate, sample: Sample) -> None:
    weak = np.abs(index_gap.values) < t_quantile(index_gap.df, 0.95) * index_gap.std_error
    if weak.any():
        sample.notes.add(
            "unstable_shares",
            f"For {listing(index_gap.labels['group'][weak].unique())}, the terms' effects may "
            "cancel on the scale of the linear predictor. Their shares divide by that sum, so the "
            "contributions are unstable; a linear model gives exact ones.",
        )
