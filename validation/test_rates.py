"""Rates and inequality against surveil's vignette, JAGS, the prior itself and R's svycontrast."""

import numpy as np
import pandas as pd
import pytest

import svygap as sg
from svygap.data.wonder import read_wonder
from svygap.inference.estimate import label_grid
from validation.support import data_file, example_design, r_output

BLACK = "Black or African American"
COLUMNS = {"count": "Count", "population": "Population", "time": "Year"}

# Printed in Connor Donegan's vignette on health inequalities in the R package surveil, for 1999 to
# 2017, with the unit that each is rounded to. Rates are per 100,000 and Theil's index is times 100.
PUBLISHED = {
    "rate": ("170 166 168 169 167 167 159 155 153 150 143 139 131 125 125 126 122 122 123", 1),
    "rate_difference": ("35 30 34 39 40 47 44 45 45 46 45 43 37 34 35 35 29 33 30", 1),
    "attributable_fraction": (
        ".20 .18 .20 .23 .24 .28 .28 .29 .29 .31 .31 .31 .28 .27 .28 .28 .24 .27 .25",
        0.01,
    ),
    "rate_ratio": (
        "1.3 1.2 1.3 1.3 1.3 1.4 1.4 1.4 1.4 1.4 1.5 1.4 1.4 1.4 1.4 1.4 1.3 1.4 1.3",
        0.1,
    ),
    "excess_cases": (
        "94 85 102 122 131 162 161 179 187 204 207 209 191 184 196 204 180 209 199",
        1,
    ),
}
THEIL = {
    "estimate": ".944 .797 .901 .978 .992 1.070 1.004 1.048 1.104 1.247 1.200 1.132 .908 .765 "
    ".805 .859 .678 .804 .716",
    "conf_low": ".622 .528 .637 .697 .713 .764 .692 .731 .791 .900 .841 .799 .614 .488 .521 .580 "
    ".425 .513 .449",
    "conf_high": "1.322 1.081 1.183 1.301 1.324 1.444 1.364 1.406 1.487 1.667 1.615 1.541 1.238 "
    "1.098 1.127 1.181 .962 1.112 1.039",
}
# Four Monte Carlo errors of the vignette's 2,000 draws, in posterior standard deviations.
MEAN_ERROR = 4 / np.sqrt(2000)
LIMIT_ERROR = 2.67 * MEAN_ERROR


def numbers(text):
    return np.array(text.split(), dtype=float)


@pytest.fixture(scope="module")
def texas():
    table = pd.read_csv(data_file("rates/msa.csv"))
    table = table.groupby(["Race", "Year"], as_index=False)[["Count", "Population"]].sum()
    return sg.fit_rates(table, group="Race", draws=40_000, seed=1, **COLUMNS)


def test_the_vignettes_differences(texas):
    tidy = texas.group_diff(reference="White", compare=BLACK).tidy()
    for term, (text, unit) in PUBLISHED.items():
        rows = tidy[tidy["term"] == term][["estimate", "std_error"]]
        ours, sd = rows.to_numpy().T * (1e5 if term in ("rate", "rate_difference") else 1)
        np.testing.assert_array_less(np.abs(ours - numbers(text)), unit / 2 + MEAN_ERROR * sd)

    last = tidy[tidy["time"] == 2017].set_index("term")[
        ["estimate", "conf_low", "conf_high", "std_error"]
    ]
    *excess, sd = last.loc["cumulative_excess_cases"]
    allowed = sd * np.array([MEAN_ERROR, LIMIT_ERROR, LIMIT_ERROR])
    np.testing.assert_array_less(np.abs(np.subtract(excess, [3207, 2982, 3436])), allowed)
    assert last.loc["cumulative_attributable_fraction"].round(2).tolist()[:3] == [0.27, 0.25, 0.28]


def test_the_vignettes_theil_index(texas):
    tidy = texas.theil().tidy()
    for column, text in THEIL.items():
        distance = (tidy[column] - numbers(text) / 100).abs() / tidy["std_error"]
        assert distance.max() < (MEAN_ERROR if column == "estimate" else LIMIT_ERROR)


def test_the_wonder_export_holds_the_vignettes_counts():
    export = read_wonder(data_file("rates/msa-crc-incidence-50-79.txt"))
    assert len(export) == 304
    assert export["Count"].isna().sum() == (export["Count Flag"] == "Suppressed").sum() == 52
    table = pd.read_csv(data_file("rates/msa.csv")).query("Race != 'Hispanic'")
    both = table.merge(export.query("Ethnicity == 'Non-Hispanic'"), on=["MSA", "Race", "Year"])
    assert len(both) == len(table)
    assert both["Count_x"].tolist() == both["Count_y"].tolist()

    export["Group"] = export["Race"] + ", " + export["Ethnicity"]
    rates = sg.fit_rates(export, group="Group", area="MSA", suppressed_below=16, seed=1, **COLUMNS)
    assert rates.diagnostics()["effective_draws"].min() > 3000
    parts = rates.theil().tidy().pivot(index="time", columns="term", values="estimate")
    np.testing.assert_allclose(parts["between"] + parts["within"], parts["theil"], rtol=1e-12)


def test_the_partial_year_of_a_provisional_export():
    ohio = read_wonder(data_file("wonder/deaths_by_state.csv")).query("`Residence State` == 'Ohio'")
    names = {"count": "Deaths", "population": "Population", "time": "Year Code"}
    with pytest.warns(sg.SvygapWarning, match="counts for 2025 are partial"):
        sg.fit_rates(ohio[list(names.values())], **names, seed=1)
    rates = sg.fit_rates(ohio.query("`Year Code` < 2025"), **names, seed=1)
    assert rates.tidy()["estimate"].iloc[-1] == pytest.approx(1076.1e-5, rel=1e-3)


def test_the_standard_population_is_that_of_nci():
    ages = pd.read_csv(data_file("rates/us2000_single_ages.csv"))["population"]
    shares = sg.Standard.us2000("age", range(86)).shares
    np.testing.assert_allclose(shares, ages / ages.sum(), rtol=1e-14)


@pytest.mark.filterwarnings("ignore:.*taken as unobserved")
@pytest.mark.parametrize("case", r_output("trend")["case"].unique())
def test_the_posterior_is_that_of_jags(case):
    jags = r_output("trend").query("case == @case")
    first, options = jags.iloc[0], {}
    if pd.notna(first["below"]):
        options = {"suppressed_below": int(first["below"]), "zeros_shown": bool(first["least"])}
    rates = sg.fit_rates(
        jags, count="count", population="population", time="time", family=first["family"],
        draws=40_000, seed=1, **options,
    )  # fmt: skip
    sampling = rates.diagnostics().iloc[0]
    error = np.sqrt(1 / jags["effective"].to_numpy() + 1 / sampling["effective_draws"])
    draws = rates._estimate.uncertainty.samples
    for level in (0.025, 0.25, 0.75, 0.975):
        share = (draws < jags[f"q{level * 1000:03.0f}"].to_numpy()).mean(axis=0)
        np.testing.assert_array_less(
            np.abs(share - level), 4 * error * np.sqrt(level * (1 - level))
        )
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - jags["mean"]), 4 * error * jags["sd"])
    assert sampling["sigma"] == pytest.approx(first["sigma"], rel=0.05)


@pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")
@pytest.mark.parametrize(
    ("family", "below"), [("poisson", None), ("binomial", None), ("poisson", 10)]
)
def test_intervals_cover_rates_drawn_from_the_default_prior(family, below):
    rng, series, times, n = np.random.default_rng(1), 400, [1, 2, 3, 4, 6, 7, 8, 11], 10_000
    steps = (
        rng.normal(size=(series, 7)) * np.abs(rng.normal(size=(series, 1))) * np.diff(times) ** 0.5
    )
    odds = np.exp(np.hstack([rng.normal(-6, 5, (series, 1)), steps]).cumsum(axis=1)).ravel()
    truth = odds if family == "poisson" else odds / (1 + odds)
    count = rng.poisson(n * truth) if family == "poisson" else rng.binomial(n, truth)
    table = label_grid(Area=range(series), Year=times).assign(
        Count=np.where(count < (below or 0), np.nan, count), Population=n
    )
    rates = sg.fit_rates(
        table, area="Area", family=family, suppressed_below=below, draws=1000, seed=1, **COLUMNS
    )
    for level in (0.5, 0.95):
        tidy = rates.tidy(level)
        covered = (tidy["conf_low"] <= truth) & (truth <= tidy["conf_high"])
        by_series = covered.groupby(tidy["area"]).mean()
        print(f"{family}, suppressed below {below}: {by_series.mean():.3f} at {level}")
        assert abs(by_series.mean() - level) < 3 * by_series.sem()


@pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")
@pytest.mark.parametrize("method", ["taylor", "jackknife"])
@pytest.mark.parametrize("analysis", ["nested", "crude", "standardised"])
def test_survey_measures_are_those_of_svycontrast(method, analysis):
    design = example_design("nhanes2" if analysis == "nested" else "nhanes")
    design = design.jackknife() if method == "jackknife" else design
    if analysis == "nested":
        design = design.subset("not (region == 'West' and race == 'Other')")
        ours = sg.survey_rates("high_bp", design, group="race", area="region").theil().tidy()
    else:
        design = design.subset("age_group != '0-19'").assign(period="1 + (sex == 'male')")
        rates = sg.survey_rates(
            "high_cholesterol", design, group="race", age="age_group", time="period"
        )
        crude = sg.survey_rates("high_cholesterol", design, group="race", time="period")
        if analysis == "standardised":
            rates = rates.standardize({"20-39": 0.4, "40-59": 0.35, "60+": 0.25})
        results = [
            rates.group_diff("White", "Black"),
            (crude if analysis == "crude" else rates).percent_change(),
            rates.indices(["Hispanic", "Black", "Other", "White"]),
        ]
        ours = pd.concat(result.tidy() for result in results)
        ours = ours[(ours["time"] == 2) & (ours["group"].fillna("Black") == "Black")]
    theirs = r_output("inequality").query("method == @method and analysis == @analysis")
    columns = ["estimate", "std_error"]
    np.testing.assert_allclose(
        ours.set_index("term").loc[theirs["term"], columns], theirs[columns], rtol=1e-6
    )
