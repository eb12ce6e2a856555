# Each replicate method on weights that svygap can form too. The factors follow a fixed rule.
source("_common.R")
suppressMessages(library(survey))

data <- example("nhanes2")
data <- data[!is.na(data$zinc), ]
unit <- data$stratum * 2 + data$psu
weights <- sapply(1:20, function(r) data$weight * (0.4 + ((unit * r * 7 + r^2) %% 23) / 18))

methods <- list(
  brr = list(type = "BRR"),
  fay = list(type = "Fay", rho = 0.3),
  sdr = list(type = "successive-difference"),
  bootstrap = list(type = "bootstrap"),
  jackknife = list(type = "JKn", scale = 1, rscales = rep(c(0.5, 2 / 3), 10)),
  other = list(type = "other", scale = 0.07, rscales = rep(1, 20))
)

table <- NULL
for (method in names(methods)) for (center in c("estimate", "mean")) {
  design <- do.call(svrepdesign, c(methods[[method]], list(
    data = data, weights = data$weight, repweights = weights, combined.weights = TRUE,
    mse = center == "estimate"
  )))
  fit <- svyglm(high_bp ~ zinc, design, family = quasibinomial(), control = glm.control(1e-14, 100))
  for (result in list(svymean(~zinc, design), fit)) {
    table <- rbind(table, data.frame(method, center, estimate = coef(result), std_error = as.numeric(SE(result))))
  }
}
store(table, "replicates")
