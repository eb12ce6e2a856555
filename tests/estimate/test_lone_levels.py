"""A coefficient that one PSU determines, or that is infinite, has no standard error."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from tests.support import design_of, row

MODELS = {
    "glm": lambda terms, d: sg.glm(f"y ~ {terms}", d),
    "fay": lambda terms, d: sg.glm(f"y ~ {terms}", d.brr(fay=0.3)),
    "cox": lambda terms, d: sg.cox(f"Surv(age, age > 0) ~ {terms}", d),
    "quantreg": lambda terms, d: sg.quantreg(f"y ~ {terms}", d),
}


@pytest.mark.filterwarnings("ignore:.*beyond the quantile")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("rows", [[100], [100, 101, 102, 103, 104]])
def test_a_level_within_one_psu(data, name, rows):
    design = design_of(data.assign(rare=data.index.isin(rows))[data.psu < 3])
    with pytest.warns(sg.SvygapWarning, match="'rare' rests on the rows of one PSU"):
        fit = MODELS[name]("x + rare", design)
    assert np.isnan(row(fit, "rare")[["std_error", "p_value"]].astype(float)).all()
    assert row(fit, "x").std_error > 0


def test_a_lone_base_level_and_the_remedies(data):
    data["level"] = data.level.mask(data.index == 100, "first")
    design = design_of(data)
    with pytest.warns(sg.SvygapWarning, match="Merge that level .* subset"):
        fit = sg.glm("y ~ level", design)
    assert fit.tidy().std_error.isna().all()
    others = design.subset("level != 'first'")
    means = sg.mean("y", others, by="level").tidy()
    assert_allclose(sg.glm("y ~ 0 + level", others).tidy().std_error, means.std_error)
    merged = design.assign(level="where(level == 'first', 'low', level)")
    means = sg.mean("y", merged, by="level").tidy()
    assert_allclose(sg.glm("y ~ 0 + level", merged).tidy().std_error, means.std_error)


def test_an_infinite_coefficient(data):
    design = design_of(data.assign(binary=data.binary * (data.level != "low")))
    with pytest.warns(sg.SvygapWarning, match="is infinite"):
        fits = [
            sg.glm("binary ~ level", design, family="binomial"),
            sg.cox("Surv(age, binary) ~ level", design),
        ]
    for fit in fits:
        assert np.isnan(row(fit, "level[T.low]").p_value)
        assert row(fit, "level[T.mid]").std_error > 0
