# Means, totals, ratios and proportions, calibration, and Rubin's rules.
source("_common.R")
suppressMessages({
  library(survey)
  library(mitools)
})
options(survey.replicates.mse = TRUE)

data <- example("nhanes2")
data$race <- factor(data$race, c("White", "Black", "Other"))
data$region <- factor(data$region, c("Northeast", "Midwest", "South", "West"))
design_of <- function(data) {
  svydesign(id = ~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = data)
}
design <- design_of(data)
known <- subset(design, !is.na(zinc))

table <- NULL
add <- function(case, estimate, std_error = as.numeric(unlist(SE(estimate))), other = NA) {
  if (!is.null(attributes(estimate)) && !is.vector(estimate)) {
    force(std_error)
    estimate <- coef(estimate)
  }
  table <<- rbind(table, data.frame(case, estimate = as.numeric(estimate), std_error, other))
}

means <- svyby(~zinc, ~race, known, svymean, deff = "replace", covmat = TRUE)
add("mean", means, other = means$DEff.zinc)
add("contrast", svycontrast(means, c(-1, 1, 0)))
add("relative", svycontrast(means, quote(Black / White)))
totals <- svyby(~zinc, ~race, known, svytotal, deff = "replace")
add("total", totals, other = totals$DEff.zinc)
add("ratio", svyby(~high_bp, ~race, known, svyratio, denominator = ~zinc))
add("categories", svymean(~region, design))
standard <- svystandardize(known, ~region, ~1, c(4, 3, 2, 1))
add("standardised", svymean(~zinc, standard))
interval <- svyciprop(~high_bp, design, method = "beta")
add("korn_graubard", as.numeric(confint(interval)), NA)

race <- data.frame(race = levels(data$race), Freq = c(100, 15, 5) * 1e6)
region <- data.frame(region = levels(data$region), Freq = c(25, 30, 40, 25) * 1e6)
control <- list(maxit = 500, epsilon = 1e-13)
both <- function(case, design) {
  add(case, svymean(~zinc, design, na.rm = TRUE))
  add(case, svytotal(~high_bp, design))
}
jackknife <- as.svrepdesign(design, type = "JKn")
both("poststratify", postStratify(design, ~race, race))
both("poststratify_jackknife", postStratify(jackknife, ~race, race))
both("rake_jackknife", rake(jackknife, list(~race, ~region), list(race, region), control))
# Calibrating weights that are raked already gives the regression residuals under those weights.
raked <- rake(design, list(~race, ~region), list(race, region), control)
margins <- c(120e6, race$Freq[-1], region$Freq[-1])
both("rake", calibrate(design_of(transform(data, weight = weights(raked))), ~ race + region, margins))
both("rake_function", raked)
both("jackknife", jackknife)
unstratified <- svydesign(id = ~ I(stratum * 10 + psu), weights = ~weight, data = data)
both("jackknife_unstratified", as.svrepdesign(unstratified, type = "JK1"))

# Zinc filled in by five fixed rules, which stand in for imputations.
filled <- lapply(1:5, function(m) {
  design_of(transform(data, zinc = ifelse(is.na(zinc), 70 + (seq_along(zinc) * m) %% (20 + 3 * m), zinc)))
})
fits <- lapply(filled, function(d) svyglm(zinc ~ race + high_bp, d))
pooled <- MIcombine(lapply(fits, coef), lapply(fits, vcov))
# With df.complete, mitools leaves 1 + 1/m out of the share of missing information. Barnard and Rubin's
# own formula follows from its large-sample degrees of freedom, which are (m - 1)/share^2.
observed <- 32 / 34 * 31 * (1 - sqrt(4 / pooled$df))
add("pool", as.numeric(coef(pooled)), sqrt(diag(vcov(pooled))), 1 / (1 / pooled$df + 1 / observed))

store(table, "descriptive", c("survey", "mitools"))
