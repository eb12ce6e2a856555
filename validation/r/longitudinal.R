# The plug-in bandwidth from KernSmooth, and the decomposition over time from lm and svrepdesign.
source("_common.R")
suppressMessages(library(survey))
wages <- example("wages")

# Samples of several sizes and shapes, from a sequence that any language can repeat.
simulated <- function(n, shape) {
  time <- 12 + 28 * ((1:n * sqrt(2)) %% 1)^(if (shape == "skewed") 2 else 1)
  noise <- qnorm((((1:n)^2 * sqrt(3)) %% 1) * 0.998 + 0.001)
  y <- switch(shape, growth = time^3 / 20 + 5 * time * noise, wave = sin(time / 3) + noise, skewed = time + noise)
  KernSmooth::dpill(time, y)
}
cases <- expand.grid(n = c(100, 600, 5000), case = c("growth", "wave", "skewed"), stringsAsFactors = FALSE)
cases$dpill <- mapply(simulated, cases$n, cases$case)
for (race in c("White", "Black", "Hispanic")) {
  own <- wages[wages$race == race, ]
  cases[nrow(cases) + 1, ] <- list(nrow(own), race, KernSmooth::dpill(own$experience, own$log_wage))
}
store(cases, "longitudinal_bandwidths", "KernSmooth")

# An artificial design, with weights, strata and PSUs that follow from the identifier.
wages <- transform(wages, weight = 1 + id %% 5, stratum = id %% 11, psu = id %% 3)
design <- svydesign(id = ~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = wages)
design <- as.svrepdesign(design, type = "JKn", mse = TRUE)
x <- model.matrix(~ unemployment + highest_grade, wages)
bandwidths <- c(White = 1.5, Black = 1, Hispanic = 2)

constant <- function(w, rows, group, time, bandwidth) {
  k <- w[rows] * dnorm(wages$experience[rows], time, bandwidth)
  list(
    p = sum(w[rows]) / sum(w[group]),
    mu = c(1, weighted.mean(x[rows, 2], k), weighted.mean(x[rows, 3], w[rows])),
    b = lm.wfit(x[rows, ], wages$log_wage[rows], k)$coefficients
  )
}

linear <- function(w, rows, group, time, bandwidth) {
  u <- wages$experience[rows] - time
  k <- w[rows] * dnorm(u, 0, bandwidth)
  once <- w / ave(w, wages$id, FUN = length)  # A man has one weight, and his ged may change.
  since <- wages$experience[group] - time
  list(
    p = lm.wfit(cbind(1, since), 1 * rows[group], w[group] * dnorm(since, 0, bandwidth))$coefficients[[1]],
    mu = c(1, lm.wfit(cbind(1, u), x[rows, 2], k)$coefficients[[1]], weighted.mean(x[rows, 3], once[rows])),
    b = lm.wfit(cbind(x[rows, ], x[rows, ] * u), wages$log_wage[rows], k)$coefficients[1:3]
  )
}

parts <- function(w, smoother, race, time) {
  fits <- lapply(c(R = "White", C = race), function(g) {
    group <- wages$race == g
    lapply(0:1, function(level) smoother(w, group & wages$ged == level, group, time, bandwidths[g]))
  })
  rowSums(mapply(R = fits$R, C = fits$C, function(R, C) {
    c(
      unexplained = C$p * sum(C$mu * (C$b - R$b)),
      explained_covariates = C$p * sum((C$mu - R$mu) * R$b),
      explained_modifier = (C$p - R$p) * sum(R$mu * R$b)
    )
  }))
}

jackknifed <- function(smoother) {
  table <- NULL
  for (race in c("Black", "Hispanic")) {
    for (time in c(2, 7)) {
      fit <- withReplicates(design, function(w, data) parts(w, smoother, race, time))
      table <- rbind(table, data.frame(
        group = race, time = time, term = names(coef(fit)), estimate = coef(fit), std_error = SE(fit)
      ))
    }
  }
  table
}
store(jackknifed(constant), "longitudinal")
store(jackknifed(linear), "longitudinal_linear")
