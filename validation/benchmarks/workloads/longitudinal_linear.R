source("_common.R")
suppressMessages(library(survey))
set.seed(1)
data <- read.csv("../../../src/svygap/data/examples/wages.csv")
design <- svydesign(id = ~id, weights = ~1, data = data)
replicates <- weights(as.svrepdesign(design, type = "subbootstrap", replicates = 25), "analysis")
times <- (1:100) / 10

# The model matrices and the kernels are made once, outside the loop.
prepared <- function(race) {
  rows <- which(data$race == race)
  x <- model.matrix(~ unemployment + highest_grade + ged, data[rows, ])
  list(
    rows = rows, y = data$log_wage[rows], x = x,
    terms = lapply(times, function(t) cbind(x, x * (data$experience[rows] - t))),
    kernels = lapply(times, function(t) dnorm((data$experience[rows] - t) / 1.2))
  )
}
groups <- list(prepared("White"), prepared("Black"))

local_fit <- function(group, w, i) {
  k <- w[group$rows] * group$kernels[[i]]
  line <- group$terms[[i]][, c(1, 5)]
  list(
    b = lm.wfit(group$terms[[i]], group$y, k)$coefficients[1:4],
    mu = solve(crossprod(line * k, line), crossprod(line * k, group$x))[1, ]
  )
}

report(times = 20, function() {
  apply(replicates, 2, function(w) {
    vapply(seq_along(times), function(i) {
      white <- local_fit(groups[[1]], w, i)
      black <- local_fit(groups[[2]], w, i)
      c(sum(white$mu * white$b), sum(black$mu * black$b), sum(black$mu * white$b))
    }, numeric(3))
  })
})
