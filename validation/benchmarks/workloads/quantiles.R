# The regressions alone, which favours R: the pooled predictions would still have to be sorted.
source("_common.R")
suppressMessages(library(quantreg))
design <- adults("bmi", 20)
white <- design$variables$race == "White"
x <- model.matrix(terms, design$variables)[white, ]
y <- design$variables$bmi[white]
grid <- (1:100 - 0.5) / 100
replicates <- weights(design, "analysis")[white, ]

report(times = 201 / 20, function() {
  for (r in seq_len(ncol(replicates))) {
    kept <- replicates[, r] > 0
    w <- replicates[kept, r] / mean(replicates[kept, r])
    suppressWarnings(rq.fit.pfnb(x[kept, ] * w, y[kept] * w, grid))
  }
})
