source("_common.R")
design <- adults("bmi", 500)
x <- model.matrix(terms, design$variables)
x <- cbind(1, scale(x[, -1])) # The optimiser needs far fewer steps on scaled columns.
y <- nnet::class.ind(cut(design$variables$bmi, c(0, 25, 30, Inf), right = FALSE))
white <- design$variables$race == "White"
x_white <- x[white, -1]
y_white <- y[white, ]

fit <- function(w, ...) {
  nnet::multinom(y_white ~ x_white, weights = w[white] / mean(w), trace = FALSE, ...)
}

report(function() {
  start <- fit(design$variables$weight)$wts
  withReplicates(design, function(w, data) {
    odds <- cbind(1, exp(x[!white, ] %*% t(coef(fit(w, Wts = start)))))
    shares <- w[!white] / sum(w[!white])
    c(w[white] %*% y_white / sum(w[white]), shares %*% y[!white, ], shares %*% (odds / rowSums(odds)))
  })
})
