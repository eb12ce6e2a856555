import numpy as np
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from tests.support import assert_same, row


@pytest.fixture
def imputations(design):
    noise = np.random.default_rng(3).normal(size=(4, len(design.data)))
    return [design.assign(x=design.data.x + 0.5 * draw) for draw in noise]


def decomposed(design):
    return sg.decompose_mean("y ~ x + level", design, group="group", reference="a", compare="b")


def test_rubins_rules_by_formula(imputations):
    results = [sg.mean("x", design) for design in imputations]
    values, errors = np.array([r.tidy()[["estimate", "std_error"]].iloc[0] for r in results]).T
    between = (1 + 1 / 4) * values.var(ddof=1)
    total = (errors**2).mean() + between
    df = 1 / ((between / total) ** 2 / 3 + 16 / (14 * 13 * (1 - between / total)))
    ours = row(sg.pool(results), "mean")
    assert_allclose([ours.estimate, ours.std_error**2, ours.df], [values.mean(), total, df])


def test_a_pooled_decomposition_is_pooled_throughout(imputations):
    gaps = [decomposed(design) for design in imputations]
    pooled = sg.pool(gaps)
    parts = pooled.tidy().set_index("term").estimate
    assert_allclose(parts["percent_explained"], 100 * parts["explained"] / parts["total"])
    assert_allclose(pooled.by_covariate().tidy().estimate.sum(), parts["explained"])
    assert_same(pooled.model, sg.pool(gap.model for gap in gaps))
    data = imputations[0].data
    assert_allclose(
        pooled.model.predict(data), np.mean([g.model.predict(data) for g in gaps], axis=0)
    )
    means = [gap.overlap().comparison_mean for gap in gaps]
    assert_allclose(pooled.overlap().comparison_mean, np.mean(means, axis=0))
    assert "Rubin's rules" in repr(pooled)


def test_pooled_proportions_keep_their_interval(imputations):
    ours = row(sg.pool(sg.proportion("x > 2", design) for design in imputations), "proportion")
    assert ours.conf_high - ours.estimate > ours.estimate - ours.conf_low > 0


def test_only_imputations_of_one_analysis_pool(design):
    mean = sg.mean("y", design, by="group")
    standardised = sg.mean("y", design, by="group", standardize=sg.Standard.us2000("age"))
    for results, message in [
        ([mean], "at least two"),
        (mean, "at least two"),
        ([mean, sg.mean("x", design, by="group")], "not the same analysis"),
        ([mean, sg.mean("y", design, by="sex")], "same rows"),
        ([mean, standardised], "not the same analysis"),
        ([mean, sg.pool([mean, mean])], "pooled already"),
    ]:
        with pytest.raises(sg.SvygapError, match=message):
            sg.pool(results)


def test_infinite_design_degrees_of_freedom_give_rubins_own(data):
    data = data.assign(w1=data.weight * 2 * (data.psu == 1), w2=data.weight * 2 * (data.psu != 1))
    design = sg.ReplicateDesign(
        data, weights="weight", replicates=["w1", "w2"], method="brr", df=np.inf
    )
    results = [sg.mean("x", design.assign(x=data.x + shift)) for shift in (-0.1, 0, 0.1)]
    gamma = 4 / 3 * 0.01 / (4 / 3 * 0.01 + row(results[0], "mean").std_error ** 2)
    assert_allclose(row(sg.pool(results), "mean").df, 2 / gamma**2)


def test_knots_that_move_between_imputations_are_noted(imputations):
    pooled = sg.pool(sg.glm("y ~ bs(x, df=4) + center(age)", design) for design in imputations)
    (note,) = pooled.notes
    assert note.startswith("'bs(x, df=4)' has other knots")
