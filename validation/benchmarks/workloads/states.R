source("_common.R")
design <- brfss()
model <- obese ~ age + poverty + female + insured + smokes + race + factor(state)

report(function() SE(svyglm(model, design, family = quasibinomial())))
