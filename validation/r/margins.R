# Predictive margins, trends, tests of equality and grouped binomial counts.
source("_common.R")
suppressMessages({library(survey); library(splines)})

data <- subset(example("nhanes2"), !is.na(zinc) & !is.na(diabetes))
data$race <- factor(data$race, c("White", "Black", "Other"))
data$band <- pmin(data$zinc %/% 20, 5)^2
data$cases <- data$high_bp + data$diabetes
data$trials <- data$cases + data$zinc %% 4
data$weight <- data$weight / mean(data$weight)
design <- svydesign(id = ~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = data)
jackknife <- as.svrepdesign(design, "JKn", mse = TRUE)
exact <- glm.control(1e-14, 100)
rows <- function(case, estimate, std_error) data.frame(case, estimate, std_error, row.names = NULL)

# The margins at some weights, from glm() and predict() alone.
margins <- function(formula, family, variable, at) function(w, data) {
  fit <- do.call(glm, list(formula, family, data, w, control = exact))
  sapply(at, function(value) {
    data[[variable]][] <- value
    weighted.mean(predict(fit, data, type = "response"), w)
  })
}
cases <- list(
  logistic = margins(high_bp ~ race * diabetes + zinc, quasibinomial(), "race", levels(data$race)),
  spline = margins(
    high_bp ~ ns(zinc, knots = c(80, 95), Boundary.knots = c(60, 120)) + race,
    quasibinomial("probit"), "zinc", c(60, 90, 120)
  ),
  offset = margins(cases ~ race + offset(log(zinc)), quasipoisson(), "race", levels(data$race))
)

# Taylor's variance from a numerical derivative: every stratum has two PSUs.
taylor <- function(statistic, step = 1e-3) {
  slopes <- sapply(unique(data$stratum), function(h) {
    move <- step * (data$stratum == h) * ifelse(data$psu == 1, 1, -1)
    (statistic(data$weight * (1 + move), data) - statistic(data$weight * (1 - move), data)) / (2 * step)
  })
  sqrt(rowSums(slopes^2))
}

table <- do.call(rbind, lapply(names(cases), function(name) {
  replicated <- withReplicates(jackknife, cases[[name]])
  rbind(
    rows(paste(name, "taylor"), coef(replicated), taylor(cases[[name]])),
    rows(paste(name, "jackknife"), coef(replicated), SE(replicated))
  )
}))

adjusted <- svypredmeans(svyglm(high_bp ~ diabetes + zinc, design, family = quasibinomial()), ~race)
order <- match(levels(data$race), names(adjusted))
table <- rbind(table, rows("svypredmeans", coef(adjusted)[order], SE(adjusted)[order]))

means <- svyby(~high_bp, ~band, design, svymean, covmat = TRUE)
top <- function(degree) {
  unname(coef(lm(diag(nrow(means)) ~ poly(means$band, degree, raw = TRUE)))[degree + 1, ])
}
trend <- svycontrast(means, list(linear = top(1), quadratic = top(2), cubic = top(3)))
table <- rbind(table, rows("trend", coef(trend), SE(trend)))
equal <- regTermTest(svyglm(zinc ~ race, design), ~race, df = Inf)
table <- rbind(table, rows("equal", equal$chisq, NA))

counts <- cbind(cases, trials - cases) ~ race + zinc
grouped <- function(start) suppressWarnings(do.call(svyglm, list(
  counts, design, family = quasibinomial(), start = start, control = exact
)))
fit <- grouped(coef(grouped(NULL)))
# On a replicate design, svyglm 4.1.1 gives these counts up to seven times Taylor's standard errors.
replicated <- withReplicates(jackknife, function(w, data) {
  coef(do.call(glm, list(counts, quasibinomial(), data, w, control = exact)))
})
table <- rbind(
  table,
  rows("grouped taylor", coef(fit), SE(fit)),
  rows("grouped jackknife", coef(replicated), SE(replicated))
)
store(table, "margins")
