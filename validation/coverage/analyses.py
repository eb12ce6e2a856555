"""The analyses under study, each with its true answers in the population."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

import svygap as sg
from validation.coverage import population as model

GROUPS = {"group": "group", "reference": "A"}
QUANTILES = (0.1, 0.5, 0.9)
YEARS = (5, 9)
TIMES = (0.3, 0.5, 0.7)

VARIANCES = {
    "Taylor": lambda design, seed: design,
    "jackknife": lambda design, seed: design.jackknife(),
    "BRR": lambda design, seed: design.brr(),
    "Fay": lambda design, seed: design.brr(fay=0.3),
    "bootstrap": lambda design, seed: design.bootstrap(100, seed),
}


@dataclass(frozen=True)
class Analysis:
    run: Callable
    """From a design to a result."""
    truth: Callable
    """From the reference and one comparison group to {point: (reference, observed, expected)}."""
    key: str | None = None
    """The column of `tidy()` that holds the points."""
    variances: tuple[str, ...] = tuple(VARIANCES)
    rows: Callable = lambda people, rng: people
    has_naive_test: bool = False
    has_smr: bool = False

    def true_values(self, people):
        """A Series indexed by group, point and term."""
        values = {}
        for group in "BC":
            own = people[people.group == group]
            for point, triple in self.truth(people[people.group == "A"], own).items():
                reference, observed, expected = triple
                values[group, point, "explained"] = expected - reference
                values[group, point, "unexplained"] = observed - expected
                share = 100 * (expected - reference) / (observed - reference)
                values[group, point, "percent_explained"] = share
            if self.has_smr:
                values[group, -1, "smr"] = own.died.sum() / own.hazard_0.sum()
        return pd.Series(values).rename_axis(["group", "point", "term"])


def _summaries(name, summary, points=(0,)):
    """The truth where a summary of a column and of its `_0` twin gives it."""
    return lambda reference, own: {
        point: tuple(
            summary(values, point) for values in (reference[name], own[name], own[f"{name}_0"])
        )
        for point in points
    }


def _means(name):
    return _summaries(name, lambda values, _: values.mean())


def _shares(name):
    return _summaries(name, lambda values, category: (values == category).mean(), (0, 1, 2))


def _mean_gap(outcome, family):
    return partial(sg.decompose_mean, f"{outcome} ~ x + poor", family=family, **GROUPS)


def _trajectories(reference, own):
    def level(people, time):
        return model.slope(time) * people.x.mean() + people.z.mean()

    def expected(time):
        return level(reference, time) + model.slope(time) * (own.x.mean() - reference.x.mean())

    is_b = own.group.iloc[0] == "B"
    return {
        t: (level(reference, t), level(own, t) + is_b * model.gap(t), expected(t)) for t in TIMES
    }


def _smoking(reference, own):
    # The split is observed − counterfactual and the rest, which mirrors Peters-Belson's.
    base, natural = reference.ill.mean(), own.ill.mean()
    return {0: (base, natural, base + natural - own.ill_0.mean())}


_quantile_gap = partial(sg.decompose_quantile, "y ~ x + poor", quantiles=QUANTILES, **GROUPS)
_quantiles = _summaries("y", np.quantile, QUANTILES)
_gap_over_time = partial(
    sg.decompose_longitudinal, "size ~ x", time="time", subject="person", times=TIMES, **GROUPS
)

ANALYSES = {
    "mean": Analysis(_mean_gap("y", "gaussian"), _means("y"), has_naive_test=True),
    "proportion": Analysis(_mean_gap("binary", "binomial"), _means("binary"), has_naive_test=True),
    "multinomial": Analysis(_mean_gap("choice", "multinomial"), _shares("choice"), "category"),
    "ordinal": Analysis(_mean_gap("grade", "ordinal"), _shares("grade"), "category"),
    "quantile": Analysis(
        _quantile_gap, _quantiles, "quantile", ("Taylor", "BRR", "Fay", "bootstrap")
    ),
    "quantile-plugin": Analysis(
        partial(_quantile_gap, method="plugin"), _quantiles, "quantile", ("Fay",)
    ),
    "survival": Analysis(
        partial(sg.decompose_survival, "Surv(years, died) ~ x + poor", times=YEARS, **GROUPS),
        _summaries("survival", lambda values, time: (values <= time).mean(), YEARS),
        "time",
        has_naive_test=True,
        has_smr=True,
    ),
    "longitudinal": Analysis(_gap_over_time, _trajectories, "time", rows=model.with_visits),
    "longitudinal-common": Analysis(
        partial(_gap_over_time, bandwidth=0.11),
        _trajectories,
        "time",
        ("Taylor",),
        model.with_visits,
    ),
    "causal": Analysis(
        partial(
            sg.decompose_causal,
            "ill ~ group + smoker + x",
            mediators=sg.Model("smoker ~ group + x", "binomial"),
            family="binomial",
            **GROUPS,
        ),
        _smoking,
    ),
}
