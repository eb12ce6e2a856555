# The D1 test of mitml, on regressions of NHANES II with made-up imputations of a covariate.
# validation/test_imputation.py derives the same columns.
source("_common.R")
suppressMessages({
  library(survey)
  library(mitml)
})

data <- example("nhanes2")
row <- seq_len(nrow(data))
fit <- function(k) {
  data$filled <- ifelse(row %% 10 < 3, as.numeric((row * k) %% 7 < 3), data$high_bp)
  design <- svydesign(id = ~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = data)
  svyglm(zinc ~ filled + race + region, design)
}
fits <- lapply(1:5, fit)
values <- sapply(fits, coef)
rownames(values) <- paste0("b", seq_len(nrow(values)))
covariances <- simplify2array(lapply(fits, vcov))
dimnames(covariances) <- list(rownames(values), rownames(values), NULL)

# mitml has no design factor (d - q + 1)/d.
test <- function(case, constraints, m, df = 31) {
  found <- testConstraints(
    qhat = values[, 1:m], uhat = covariances[, , 1:m], constraints = constraints, df.com = df
  )$test
  data.frame(case, m, d1 = found[1], df_numerator = found[2], df_denominator = found[3], r = found[5])
}
store(
  rbind(
    test("all", paste0("b", 2:7), 3),
    test("filled and race", paste0("b", 2:4), 5),
    test("large sample", paste0("b", 2:4), 5, NULL),
    test("large sample", paste0("b", 2:4), 2, NULL)
  ),
  "imputation", c("survey", "mitml")
)
