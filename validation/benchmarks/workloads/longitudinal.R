source("_common.R")
suppressMessages(library(survey))
set.seed(1)
data <- read.csv("../../../src/svygap/data/examples/wages.csv")
design <- svydesign(id = ~id, weights = ~1, data = data)
replicates <- weights(as.svrepdesign(design, type = "subbootstrap", replicates = 100), "analysis")
times <- (1:100) / 10

# The model matrix and the kernels are made once, outside the loop.
prepared <- function(race) {
  rows <- which(data$race == race)
  list(
    rows = rows, y = data$log_wage[rows],
    x = model.matrix(~ unemployment + highest_grade + ged, data[rows, ]),
    kernels = lapply(times, function(t) dnorm((data$experience[rows] - t) / 1.2))
  )
}
white <- prepared("White")
black <- prepared("Black")

# With an intercept, each group's own prediction is its mean, so one regression is enough.
report(times = 5, function() {
  apply(replicates, 2, function(w) {
    w_white <- w[white$rows]
    w_black <- w[black$rows]
    vapply(seq_along(times), function(i) {
      k_white <- w_white * white$kernels[[i]]
      k_black <- w_black * black$kernels[[i]]
      b <- lm.wfit(white$x, white$y, k_white)$coefficients
      c(
        sum(k_white * white$y) / sum(k_white), sum(k_black * black$y) / sum(k_black),
        sum(crossprod(k_black, black$x) * b) / sum(k_black)
      )
    }, numeric(3))
  })
})
