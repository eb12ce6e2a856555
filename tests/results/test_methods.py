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
