"""A small synthetic survey, and helpers that many tests share."""

import numpy as np
import pandas as pd

import svygap as sg


def survey_data(seed=0, strata=12, rows_per_psu=30):
    """Two PSUs in a stratum (three in the first), unequal weights, and groups "a", "b" and "c"."""
    rng = np.random.default_rng(seed)
    stratum = np.repeat([0, *np.repeat(np.arange(strata), 2)], rows_per_psu)
    psu = np.repeat([3, *[1, 2] * strata], rows_per_psu)
    n = len(psu)
    cluster = np.repeat(rng.normal(0, 0.2, n // rows_per_psu), rows_per_psu)
    group = rng.choice(["a", "b", "c"], n, p=[0.5, 0.3, 0.2])
    shift = (group != "a").astype(float)
    x = rng.normal(0.5 * shift, 1)
    level = rng.choice(["high", "low", "mid"], n)
    eta = 0.5 * x + 0.4 * (level == "low") + 0.6 * shift + cluster
    return pd.DataFrame(
        {
            "stratum": stratum,
            "psu": psu,
            "weight": rng.uniform(500, 3000, n),
            "group": group,
            "x": x,
            "age": rng.integers(20, 80, n),
            "level": level,
            "sex": rng.choice(["female", "male"], n),
            "y": 2 + eta + rng.normal(size=n),
            "binary": (rng.logistic(size=n) < eta - 1).astype(int),
            "count": rng.poisson(np.exp(0.5 * eta)),
            "positive": rng.gamma(4, np.exp(0.2 * eta) / 4),
            "grade": np.digitize(eta + rng.logistic(size=n), [0, 1.3]),
        }
    )


def design_of(data, **options):
    return sg.SurveyDesign(data, weights="weight", strata="stratum", psu="psu", **options)


def row(result, term, **keys):
    """The one row of `tidy()` with this term and these keys."""
    table = result if isinstance(result, pd.DataFrame) else result.tidy()
    for key, label in {"term": term, **keys}.items():
        table = table[table[key] == label]
    assert len(table) == 1, table
    return table.iloc[0]


def assert_same(first, second, rtol=1e-8, columns=("estimate", "std_error")):
    """Two results have the same numbers, to within `rtol` of each or of its standard error."""
    first, second = first.tidy(), second.tidy()
    assert first["term"].tolist() == second["term"].tolist()
    floor = rtol * np.nan_to_num(second["std_error"].to_numpy()) + 1e-13
    for name in columns:
        ours, theirs = first[name].to_numpy(float), second[name].to_numpy(float)
        with np.errstate(invalid="ignore"):
            close = np.abs(ours - theirs) <= floor + rtol * np.abs(theirs)
        close = np.where(np.isfinite(theirs), close, ours == theirs)
        close |= np.isnan(ours) & np.isnan(theirs)
        assert close.all(), first.assign(other=theirs).loc[~close, ["term", name, "other"]]


def assert_same_covariance(first, second, rtol):
    assert_same(first, second, rtol)
    errors = second.tidy()["std_error"].to_numpy()
    known = errors > 1e-12
    gap = (first.vcov().to_numpy() - second.vcov().to_numpy())[np.ix_(known, known)]
    assert np.abs(gap / np.outer(errors[known], errors[known])).max() < rtol


def nudged(data, step=1e-4):
    """Replicates that move each PSU's weight a little up and down against its stratum.

    Their variance is the Taylor variance with numerical derivatives in place of influence values.
    """
    columns, scale = {}, []
    for _, stratum in data.groupby("stratum"):
        size = stratum["psu"].nunique()
        inside = data.index.isin(stratum.index)
        for psu in stratum["psu"].unique():
            direction = inside * ((data["psu"] == psu) - 1 / size)
            for sign in (1, -1):
                columns[f"nudge{len(columns)}"] = data["weight"] * (1 + sign * step * direction)
                scale.append(size / (size - 1) / (2 * step**2))
    data = pd.concat([data, pd.DataFrame(columns)], axis=1)
    return sg.ReplicateDesign(
        data, weights="weight", replicates=list(columns), method="other", scale=scale
    )
