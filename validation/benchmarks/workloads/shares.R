source("_common.R")
design <- brfss()

report(function() confint(svyby(~obese, ~state, design, svymean)))
