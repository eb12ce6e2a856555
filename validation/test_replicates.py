"""Replicate designs against R's survey on identical weights, and on real replicate files."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import svygap as sg
from validation.support import data_file, example_design, r_output

OPTIONS = {
    "brr": {},
    "fay": {"fay": 0.3},
    "sdr": {},
    "bootstrap": {},
    "jackknife": {"scale": [0.5, 2 / 3] * 10, "df": 10},
    "other": {"scale": 0.07},
}


# These weights are arbitrary, so that one set serves every method.
@pytest.mark.filterwarnings("ignore:The replicate")
@pytest.mark.parametrize("center", ["estimate", "mean"])
@pytest.mark.parametrize("method", OPTIONS)
def test_supplied_weights(method, center):
    data = sg.datasets.load("nhanes2").dropna(subset="zinc")
    unit = data.stratum * 2 + data.psu
    for r in range(1, 21):
        data[f"w{r}"] = data.weight * (0.4 + (unit * r * 7 + r**2) % 23 / 18)
    design = sg.ReplicateDesign(
        data, weights="weight", replicates=r"w\d+", method=method, center=center, **OPTIONS[method]
    )
    results = sg.mean("zinc", design), sg.glm("high_bp ~ zinc", design, family="binomial")
    ours = pd.concat([result.tidy() for result in results])
    theirs = r_output("replicates").query("method == @method and center == @center")
    # About the full-sample estimate we divide a bootstrap's squares by R, and R's survey by R − 1.
    factor = np.sqrt(20 / 19) if (method, center) == ("bootstrap", "estimate") else 1
    assert_allclose(ours.estimate, theirs.estimate, rtol=1e-8)
    assert_allclose(ours.std_error * factor, theirs.std_error, rtol=1e-8)


@pytest.mark.parametrize(
    ("make", "arguments"),
    [
        (lambda design: design.brr(), "type='BRR'"),
        (lambda design: design.brr(fay=0.3), "type='Fay', rho=0.3"),
        (
            lambda design: design.bootstrap(40, seed=1),
            "type='other', scale=1/40, rscales=rep(1,40)",
        ),
    ],
)
def test_generated_weights(make, arguments, tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("needs R with the package survey")
    design = make(example_design("nhanes").subset("notna(high_cholesterol)"))
    block = design._internal.variance.block(
        range(design._internal.variance.count), design._internal.rows
    )
    design.data.to_csv(tmp_path / "data.csv")
    np.savetxt(tmp_path / "weights.txt", block.T)
    script = f"""if (!requireNamespace("survey", quietly=TRUE)) quit(status=3)
        data <- read.csv("data.csv")
        design <- survey::svrepdesign(data=data, weights=~weight, mse=TRUE, {arguments},
            repweights=as.matrix(read.table("weights.txt")))
        fit <- survey::svyglm(high_cholesterol ~ sex, design, family=quasibinomial(),
            control=glm.control(1e-14, 100))
        cat(format(survey::SE(fit), digits=15))"""
    run = subprocess.run(
        ["Rscript", "-e", script], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    if run.returncode == 3:
        pytest.skip("needs the R package survey")
    ours = sg.glm("high_cholesterol ~ sex", design, family="binomial").tidy()
    assert_allclose(
        ours.std_error, np.array(run.stdout.split(), float), rtol=1e-8, err_msg=run.stderr
    )


def test_statas_brr_mean():
    data = pd.read_csv(data_file("replicate/nhanes2brr.csv"))
    design = sg.ReplicateDesign(
        data, weights="finalwgt", replicates=r"brr_\d+", method="brr", center="mean"
    )
    height = sg.mean("height", design).tidy().iloc[0]
    assert (round(height.estimate, 4), round(height.std_error, 5)) == (168.4599, 0.14663)


@pytest.mark.parametrize(
    ("file", "weights", "pattern", "options", "constant", "y", "x"),
    [
        ("nhanes2brr", "finalwgt", r"brr_\d+", {"method": "brr"}, 1 / 32, "height", "age"),
        (
            "nhanes2jknife",
            "finalwgt",
            r"jkw_\d+",
            {"method": "jackknife", "scale": 0.5, "df": 31},
            0.5,
            "height",
            "age",
        ),
        ("acs_m", "pwgtp", r"pwgtp\d+", {"method": "sdr"}, 4 / 80, "agep", "sporder"),
        (
            "recs_2015",
            "NWEIGHT",
            r"BRRWT\d+",
            {"method": "fay", "fay": 0.5},
            4 / 96,
            "TOTALDOL",
            "TOTSQFT_EN",
        ),
    ],
)
def test_real_files_against_least_squares_in_each_replicate(
    file, weights, pattern, options, constant, y, x
):
    data = pd.read_csv(data_file(f"replicate/{file}.csv"))
    design = sg.ReplicateDesign(data, weights=weights, replicates=pattern, **options)
    matrix = np.column_stack([np.ones(len(data)), data[x]])

    def fitted(w):
        return np.linalg.solve(matrix.T * w @ matrix, matrix.T * w @ data[y].to_numpy())

    columns = data.filter(regex=f"^{pattern}$").to_numpy().T
    deviations = np.array([fitted(w) for w in columns]) - fitted(data[weights].to_numpy())
    ours = sg.glm(f"{y} ~ {x}", design).tidy()
    assert_allclose(ours.std_error, np.sqrt(constant * (deviations**2).sum(axis=0)), rtol=1e-8)


@pytest.mark.filterwarnings("error::svygap.errors.SvygapWarning")
@pytest.mark.parametrize(
    ("file", "weights", "pattern", "options", "groups"),
    [
        ("replicate/nhanes2brr.csv", "finalwgt", r"brr_\d+", {"method": "brr"}, "region race"),
        (
            "replicate/nhanes2jknife.csv",
            "finalwgt",
            r"jkw_\d+",
            {"method": "jackknife", "scale": 0.5},
            "region race",
        ),
        ("replicate/acs_m.csv", "pwgtp", r"pwgtp\d+", {"method": "sdr"}, "st hicov"),
        (
            "replicate/recs_2015.csv",
            "NWEIGHT",
            r"BRRWT\d+",
            {"method": "fay", "fay": 0.5},
            "Region HousingUnitType",
        ),
        (
            "surveys/hints6_extract.csv.gz",
            "PERSON_FINWT0",
            r"PERSON_FINWT[1-9]\d*",
            {"method": "jackknife", "scale": 0.98},
            "VAR_STRATUM RaceEthn5",
        ),
    ],
)
def test_real_files_are_doubted_only_when_misdescribed(file, weights, pattern, options, groups):
    data = pd.read_csv(data_file(file))
    named = {"weights": weights, "replicates": pattern}
    for rows in (data, *(rows for by in groups.split() for _, rows in data.groupby(by))):
        sg.ReplicateDesign(rows, **named, **options)
    with pytest.warns(sg.SvygapWarning, match="average 2 times"):
        sg.ReplicateDesign(data.assign(**{weights: data[weights] / 2}), **named, **options)
    with pytest.warns(sg.SvygapWarning, match="do not vary as"):
        sg.ReplicateDesign(data, **named, method="other", scale=3)


RECS = {"weights": "NWEIGHT", "replicates": r"BRRWT\d+", "method": "fay", "fay": 0.5}
ACS = {"weights": "pwgtp", "replicates": r"pwgtp\d+", "method": "sdr"}
HINTS = {
    "weights": "PERSON_FINWT0",
    "replicates": r"PERSON_FINWT[1-9]\d*",
    "method": "jackknife",
    "scale": 0.98,
}


@pytest.mark.filterwarnings("error::svygap.errors.SvygapWarning")
@pytest.mark.parametrize("restore_total", [False, True])
@pytest.mark.parametrize(
    ("file", "options", "change"),
    [
        ("surveys/hints6_extract.csv.gz", HINTS, lambda w: w.clip(upper=w.quantile(0.99))),
        ("surveys/hints6_extract.csv.gz", HINTS, lambda w: w.clip(upper=w.quantile(0.95))),
        ("replicate/recs_2015.csv", RECS, lambda w: w.clip(upper=w.quantile(0.95))),
        ("replicate/acs_m.csv", ACS, lambda w: w * np.where(w.index % 15, 1, 2)),
    ],
)
def test_a_main_weight_changed_in_a_few_rows(file, options, change, restore_total):
    data = pd.read_csv(data_file(file))
    before = data[options["weights"]]
    after = change(before)
    data[options["weights"]] = after = after * (before.sum() / after.sum() if restore_total else 1)
    with pytest.warns(sg.SvygapWarning, match="each row's replicates by the same factor"):
        sg.ReplicateDesign(data, **options)
    names = data.filter(regex=f"^{options['replicates']}$").columns
    data[names] = data[names].mul(after / before, axis=0)
    sg.ReplicateDesign(data, **options)


def test_recs_control_totals_and_coefficient():
    data = pd.read_csv(data_file("replicate/recs_2015.csv")).assign(one=1)
    design = sg.ReplicateDesign(data, **RECS)
    for result in (sg.total("one", design), sg.proportion("Region", design)):
        assert (result.tidy().std_error == 0).all()
    assert design.subset(data.index < 2).df == 1
    for fay in (0.3, 0.4, 0.6):
        with pytest.warns(sg.SvygapWarning, match=r"call for method='fay', fay=0\.5\."):
            sg.ReplicateDesign(data, **RECS | {"fay": fay})


def test_whole_number_weights_keep_their_small_errors():
    data = pd.read_csv(data_file("replicate/acs_m.csv")).assign(one=lambda d: 1.0 * (d.index > 0))
    totals = data.one @ data.filter(regex=r"^pwgtp\d+$") - data.one @ data.pwgtp
    ours = sg.total("one", sg.ReplicateDesign(data, **ACS)).tidy().std_error
    assert_allclose(ours, np.sqrt(4 * np.mean(totals**2)))


def test_only_tiny_domains_lose_degrees_of_freedom():
    data = pd.read_csv(data_file("replicate/nhanes2jknife.csv"))
    design = sg.ReplicateDesign(
        data, weights="finalwgt", replicates=r"jkw_\d+", method="jackknife", scale=0.5
    )
    assert design.subset("jkw_1 == 0 or jkw_2 == 0").df == 1
    for by in ("region", "race"):
        assert (sg.mean("height", design, by=by).tidy().df == 61).all()
