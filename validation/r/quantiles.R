source("_common.R")
suppressMessages({
  library(survey)
  library(quantreg)
})
levels <- c(0.1, 0.25, 0.5, 0.75, 0.9)

data <- example("nhanes2")
design <- svydesign(id = ~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = data)
wages <- example("wages")
wages$weight <- 1 + wages$id %% 7
by_person <- svydesign(id = ~id, weights = ~weight, data = wages)

quantiles <- function(case, formula, design) {
  found <- svyquantile(formula, design, levels)[[1]]
  data.frame(
    case, quantile = levels,
    estimate = found[, 1], conf_low = found[, 2], conf_high = found[, 3], std_error = found[, 4]
  )
}
# Zinc is in whole numbers. For tied values the interval is around the level, and not around F(q).
tied <- function(case, design) {
  at <- function(levels) svyquantile(~zinc, design, levels, ci = FALSE)[[1]][1, ]
  estimate <- at(levels)
  errors <- sapply(estimate, function(q) SE(svymean(~below, update(design, below = 1 * (zinc <= q)))))
  reach <- qt(0.975, degf(design)) * errors
  data.frame(
    case, quantile = levels, estimate,
    conf_low = at(levels - reach), conf_high = at(levels + reach), std_error = NA, row.names = NULL
  )
}
# The same values with their ties broken, in a way that svygap's tests can repeat.
design <- update(design, untied = zinc + sin(seq_along(zinc)) / 2)
jackknife <- as.svrepdesign(design, mse = TRUE)
store(rbind(
  quantiles("untied", ~untied, subset(design, !is.na(zinc))),
  quantiles("untied, Black", ~untied, subset(design, !is.na(zinc) & race == "Black")),
  quantiles("untied, jackknife", ~untied, subset(jackknife, !is.na(zinc))),
  tied("zinc", subset(design, !is.na(zinc))),
  tied("zinc, Black", subset(design, !is.na(zinc) & race == "Black")),
  tied("zinc, jackknife", subset(jackknife, !is.na(zinc))),
  quantiles("wages", ~log_wage, by_person)
), "quantiles")

formula <- log_wage ~ experience + highest_grade + unemployment + ged
coefficients <- function(weights) {
  wages$used <- weights
  c(coef(rq(formula, levels, wages, weights = used)))
}
# Perturbed weights that svygap's tests can make again without R's random numbers.
replicates <- sapply(1:10, function(r) coefficients(wages$weight * (1 + 0.7 * sin(r * wages$id))))
estimate <- coefficients(wages$weight)
store(
  data.frame(
    quantile = rep(levels, each = 5), term = c("Intercept", all.vars(formula)[-1]),
    estimate, std_error = sqrt(rowMeans((replicates - estimate)^2))
  ),
  "quantreg", "quantreg"
)
