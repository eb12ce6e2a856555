"""From NCHS's own files to a paper in Word. Running this writes paper.docx."""

import svygap as sg

design = sg.nchs.nhanes(["1999-2000", "2001-2002", "2003-2004"], files=["BMX"]).assign(
    sex="recode(RIAGENDR, {2: 'Women', 1: 'Men'})",
    race="recode(RIDRETH1, {3: 'White', 4: 'Black', 1: 'Mexican American'})",
    education="recode(DMDEDUC2, {1: '<12 y', 2: '<12 y', 3: '12 y', 4: '>12 y', 5: '>12 y'})",
    obesity="BMXBMI >= 30",
)
design = design.label(RIDAGEYR="Age", INDFMPIR="Income-to-poverty ratio", BMXBMI="Body mass index")
adults = design.subset("RIDAGEYR >= 20", label="Aged 20 or over")
adults = adults.subset("not fillna(RIDEXPRG == 1, False)", label="Not pregnant")
adults = adults.subset("notna(race)", label="White, Black or Mexican American")
age = "obesity ~ ns(RIDAGEYR, df=3)"
models = {"Age-adjusted": age, "Fully adjusted": f"{age} + education + INDFMPIR"}
groups = {"group": "race", "reference": "White", "compare": "Black"}
described = ["RIDAGEYR", "sex", "education", "INDFMPIR", "BMXBMI: median", "obesity"]
model = sg.glm(models["Fully adjusted"] + " + race * sex", adults, family="binomial")
prevalence = sg.proportion("obesity", adults, by=["race", "cycle"])
gaps = sg.decompose_mean(models, adults, family="binomial", by="sex", **groups)
results = {
    "Participants": sg.table_one(described, adults, by="race"),
    "Adjusted prevalence": model.margins("race", by="sex"),
    "Prevalence by cycle": prevalence,
    "Trend": prevalence.trend("cycle"),
    "The Black-White gap": gaps,
    "Does the gap differ by sex?": gaps.test_equal("sex"),
}
sg.write_report(results, "paper.docx", title="Racial gaps in obesity, NHANES 1999-2004")
