"""What results say of themselves."""

import pickle

import pytest

import svygap as sg
from svygap.design.public import as_design
from svygap.design.selection import select
from svygap.results import account, references
from svygap.results.about import Fact
from svygap.results.references import Reference, citing


def test_about_holds_typed_values(design):
    about = sg.mean("y", design.subset("age > 30").bootstrap(20, seed=7), by="sex").about
    assert (about.specification.analysis, about.specification.options["by"]) == ("mean", "sex")
    assert about.design.columns == {"weights": "weight", "strata": "stratum", "psu": "psu"}
    assert about.design.rows == len(design.data)
    assert (about.variance.method, about.domain, about.seed) == ("bootstrap", ("age > 30",), 7)


@pytest.mark.filterwarnings("ignore:With only")
def test_the_degrees_of_freedom_are_those_of_the_rows(design):
    result = sg.mean("y", design.assign(few="stratum < 4"), by="few")
    low, high = sorted(result.tidy()["df"])
    assert low < high < design.df
    assert f"linearisation, {low:g} to {high:g} degrees of freedom" in repr(result)


def test_a_description_states_its_own_methods(design):
    work = Reference("Roe 2001", "Roe A. A title. 2001.")
    fact = Fact("Trim", "{5%}", "The tails of {} were cut.")
    about = select(as_design(design), ["y"]).about("T", (fact,), methods=citing("As in {}.", work))
    result = pickle.loads(pickle.dumps(sg.Result(sg.mean("y", design)._estimate, about)))
    methods = account.methods(result)
    assert "As in Roe 2001. The tails of {5%} were cut." in methods.text
    assert methods.references == (work, references.BINDER_1983)


def test_a_users_text_cites_nothing(design):
    result = sg.mean("Cox 1972", design.assign(**{"Cox 1972": "y"}).subset("`Cox 1972` > -99"))
    assert account.methods(result).references == (references.BINDER_1983,)


@pytest.mark.filterwarnings("ignore::svygap.errors.SvygapWarning")
@pytest.mark.parametrize(
    ("function", "variable", "kept", "dropped"),
    [
        (sg.proportion, "binary", "weighted proportion", "Korn"),
        (sg.quantile, "y", "smallest value", "Woodruff"),
        (sg.mean, "y", "weighted mean", "design effect"),
    ],
)
def test_a_contrast_keeps_the_method_alone(design, function, variable, kept, dropped):
    result = function(variable, design, by="group")
    assert dropped in account.methods(result).text
    contrast = result.contrast("a", "b")
    text = account.methods(contrast).text
    assert kept in text and "'a' minus 'b'" in text
    assert dropped not in text + repr(contrast)


def test_a_contrast_of_gaps_keeps_the_caveat(design):
    gap = sg.decompose_mean("y ~ x", design, group="group", reference="a")
    contrast = gap.contrast("b", "c")
    assert "discrimination" in contrast.about.caveat
    cited = account.methods(contrast).references
    assert references.GRAUBARD_2005 in cited and references.FIELLER_1954 not in cited


def test_a_pooled_result_cites_its_rules_and_its_test(design):
    pooled = sg.pool(sg.mean("y", design.assign(y=design.data["y"] + k / 9)) for k in range(3))
    cited = [str(reference) for reference in account.methods(pooled).references]
    assert cited[1:3] == ["Rubin 1987", "Barnard and Rubin 1999"]
    assert cited[3:] == ["Li, Raghunathan and Rubin 1991", "Reiter 2007"]
