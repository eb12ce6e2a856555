source("_common.R")
design <- adults(c("months", "died"), 500)
x <- model.matrix(terms, design$variables)[, -1]
time <- design$variables$months
died <- design$variables$died
white <- design$variables$race == "White"
x_white <- x[white, ]
x_black <- x[!white, ]
y_white <- Surv(time[white], died[white])
times <- c(60, 120, 180)
grid <- sort(unique(time))
step <- match(time, grid)

# The sums of v over those who leave at each time, and over those at risk then.
leaving <- function(v, rows) {
  sums <- numeric(length(grid))
  found <- rowsum(v, step[rows])
  sums[as.integer(rownames(found))] <- found
  sums
}
at_risk <- function(v, rows) pmax(rev(cumsum(rev(leaving(v, rows)))), 1e-300)

observed <- function(w, rows) {
  1 - cumprod(1 - leaving(w * died[rows], rows) / at_risk(w, rows))[findInterval(times, grid)]
}

# coxph.fit refuses zero weights, so a replicate drops those rows.
fit <- function(w, start = NULL) {
  kept <- w > 0
  coxph.fit(
    x_white[kept, ], y_white[kept], NULL, NULL, start, coxph.control(), w[kept] / mean(w),
    "efron", NULL, resid = FALSE
  )$coefficients
}

report(runs = 3, function() {
  start <- fit(design$variables$weight[white])
  withReplicates(design, function(w, data) {
    w_white <- w[white]
    w_black <- w[!white]
    beta <- fit(w_white, start)
    # Breslow's baseline hazard, which is less work than the Efron one that svygap finds.
    risk_white <- w_white * exp(drop(x_white %*% beta))
    hazard <- cumsum(leaving(w_white * died[white], white) / at_risk(risk_white, white))
    risk <- exp(drop(x_black %*% beta))
    survival <- exp(-outer(risk, hazard[findInterval(times, grid)]))
    c(
      observed(w_white, white), observed(w_black, !white),
      1 - drop(w_black %*% survival) / sum(w_black),
      sum(w_black * died[!white]) / sum(w_black * risk * hazard[step[!white]])
    )
  })
})
