"""The methods paragraph, alone and in a report."""

import pytest
from matplotlib.figure import Figure

import svygap as sg
from svygap.results.sentences import running
from tests.report.support import Page, save_a_dot, stored
from tests.support import nudged


def paragraph(result):
    return result.methods().prose.text


@pytest.mark.parametrize(
    ("formula", "family", "words"),
    [
        ("y ~ age + I(age**2)", "gaussian", "a linear regression of y on age and age squared"),
        ("y > 2 ~ sex:age", "binomial", "of y over 2 on the interaction of sex with age"),
        ("count ~ log(age)", "poisson", "a Poisson regression of count on the logarithm of age"),
        ("y ~ ns(age, 3)", "gaussian", "a natural cubic spline in age (3 degrees of freedom)"),
        ("y ~ 0 + C(grade)", "gaussian", "on grade in categories, without an intercept"),
    ],
)
def test_a_model_in_words(design, formula, family, words):
    assert words in paragraph(sg.glm(formula, design.label(age="Age"), family=family))


def test_named_models_share_a_sentence(design):
    text = paragraph(sg.glm({"crude": "y ~ x", "full": "y ~ x + sex"}, design))
    assert (
        text.count("The model") == 1 and "The models were a linear regression of y on x (" in text
    )
    assert "; and a linear regression of y on x and sex (" in text


@pytest.mark.parametrize("label", ["BMI", "HbA1c", "Hispanic origin", "Healthy Eating Index", "C"])
def test_names_keep_their_capitals_within_a_sentence(label):
    assert running(label) == label and running(f"High or low {label}") == f"high or low {label}"


def test_the_design_in_words(data, design):
    raked = design.rake({"sex": {"female": 1, "male": 1}, "binary": {0: 1, 1: 1}}).brr(0.3)
    text = paragraph(sg.mean("y", raked, by="sex"))
    assert "25 primary sampling units (PSUs) in 12 strata" in text
    assert "raked to the population totals of sex and binary" in text
    assert "The weighted mean of y was estimated by sex." in text
    assert "replication (Rust and Rao 1996): Fay's balanced repeated replication" in text
    assert "replicate weights supplied with the data" in paragraph(sg.mean("y", nudged(data)))
    assert "independent and of equal weight" in paragraph(sg.mean("y", data))
    assert "sampling weights (weight), 12 strata (stratum), 25 PSUs (psu)" in repr(design)


def test_only_the_us_standard_is_called_so(design):
    standard = sg.Standard.us2000("age")
    other = sg.Standard("age", dict.fromkeys(standard.shares.index, 1))
    assert "2000 US standard" in paragraph(sg.mean("y", design, standardize=standard))
    assert "2000 US" not in paragraph(sg.mean("y", design, standardize=other))


def test_a_paragraph_prints_with_the_works_that_it_cites(design):
    methods = sg.proportion("binary", design).methods()
    text, cited = repr(methods).split("\n\n")
    assert [entry.split()[0] for entry in cited.splitlines()] == ["Binder", "Korn", "Parker"]
    assert all(reference.citation in text for reference in methods.prose.references)


def test_a_report_says_each_design_and_flow_once(design, tmp_path, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", save_a_dot)
    older = design.assign(part="where(x > 0, y, nan)").subset("age >= 40")
    results = [sg.mean("y", older), sg.mean("part", older), sg.glm("y ~ x", older.jackknife())]
    text = Page(sg.write_report(results, tmp_path)).text
    for once in ("primary sampling units", "The population of interest", "done in Python"):
        assert text.count(once) == 1
    assert text.count("Taylor linearisation (Binder 1983)") == 2
    assert len(list(tmp_path.glob("figures/*flow*.png"))) == 1
    for result, record in zip(results, stored(tmp_path), strict=True):
        assert record["methods"] == paragraph(result)
        assert record["flow"][-1]["kept"] == result.tidy().get("n", [len(older.data)])[0]


def test_the_variant_of_the_intervals_is_stated(design):
    words = "without adjusting the effective sample size for the degrees of freedom"
    nhis = sg.proportion("binary", design, variant="nhis")
    assert words in paragraph(nhis) and words in " ".join(nhis.table().footnotes)
    assert words not in paragraph(sg.proportion("binary", design))


@pytest.mark.parametrize(
    "tabulate",
    [lambda d: sg.crosstab("sex", "high", d), lambda d: sg.table_one("high", d, by="sex")],
)
def test_a_pooled_table_says_how_it_was_pooled(design, tabulate):
    each = [tabulate(own.assign(high="z > 0")) for own in _imputed(design)]
    pooled = sg.pool(each)
    footnotes = " ".join(pooled.table().footnotes)
    assert "Counts are averages over 2 imputations, rounded" in footnotes
    assert all("extension is svygap's own" in text for text in (paragraph(pooled), footnotes))
    assert "Any joint test" not in paragraph(pooled) and "svygap's own" not in paragraph(each[0])


def test_sample_sizes_that_are_averages_are_called_so(design):
    pooled = sg.pool(sg.mean("y", design.subset("z > 0")) for design in _imputed(design))
    assert "Counts are averages over 2 imputations" in " ".join(pooled.table().footnotes)


def _imputed(design):
    return (design.assign(z=design.data["x"] + shift) for shift in (0, 0.5))


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("x.astype(int)", "x (as an integer)"),
        ("grade.astype(bool)", "grade (as type bool)"),
        ("x.astype(float)", "x"),
        ("I((x > 0).astype(int))", "x over 0"),
    ],
)
def test_a_conversion_that_changes_values_is_named(design, term, words):
    assert f"of y on {words}." in paragraph(sg.glm(f"y ~ {term}", design))
