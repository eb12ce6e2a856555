source("_common.R")
design <- adults("obese", 500)
x <- model.matrix(terms, design$variables)
y <- design$variables$obese
white <- design$variables$race == "White"
x_white <- x[white, ]
x_black <- x[!white, ]
y_white <- y[white]
y_black <- y[!white]
family <- quasibinomial()

fit <- function(w, start = NULL) {
  glm.fit(x_white, y_white, w[white] / mean(w), start = start, family = family)$coefficients
}

report(runs = 3, function() {
  start <- fit(design$variables$weight)
  withReplicates(design, function(w, data) {
    expected <- plogis(x_black %*% fit(w, start))
    c(
      weighted.mean(y_white, w[white]), weighted.mean(y_black, w[!white]),
      weighted.mean(expected, w[!white])
    )
  })
})
