import pytest

import svygap as sg
from tests.cli.support import DESIGN, SURVEY, assert_same_numbers, survey_design

GAP = f"{DESIGN} --group origin --reference White --format csv"


@pytest.mark.filterwarnings("ignore::svygap.SvygapWarning")
def test_subgroups_and_named_models_give_the_numbers_of_python(svygap):
    models = '{crude = "bmi ~ 1", "with age" = "bmi ~ AGE"}'
    outcome = svygap(f"decompose mean {SURVEY} '{models}' {GAP} --recode 'old = AGE > 45' --by old")
    expected = sg.decompose_mean(
        {"crude": "bmi ~ 1", "with age": "bmi ~ age"},
        survey_design().assign(old="age > 45"),
        group="origin",
        reference="White",
        by="old",
    )
    assert_same_numbers(outcome.out, expected)


def test_each_named_formula_is_checked_for_code(svygap):
    models = '{crude = "bmi ~ age", other = "bmi ~ age.sum()"}'
    alone = svygap(f"estimate glm {SURVEY} 'bmi ~ age.sum()' {DESIGN}")
    assert alone.status != 0
    assert svygap(f"estimate glm {SURVEY} '{models}' {DESIGN}") == alone
