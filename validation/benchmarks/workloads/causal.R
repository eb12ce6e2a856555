# The pseudocode of Sudharsanan and Bijlsma's Figure 3. A mean needs only expected outcomes, so the
# loop is spared the drawing of outcomes.
source("_common.R")
data <- read.csv(data_path("other/cfdecomp_example.csv"))
data$SES <- factor(data$SES)
set.seed(1)

one_replicate <- function() {
  sample <- data[sample.int(nrow(data), replace = TRUE), ]
  rownames(sample) <- NULL
  outcome <- lm(out.gauss ~ SES + med.gauss + med.binom + age, sample)
  mediator <- lm(med.gauss ~ SES + age, sample)
  as_reference <- sample
  as_reference$SES[] <- "1"
  means <- function(seen) {
    sample$med.gauss <- rnorm(nrow(sample), predict(mediator, seen), sigma(mediator))
    tapply(predict(outcome, sample), sample$SES, mean)
  }
  rowMeans(replicate(50, c(means(sample), means(as_reference))))
}

report(times = 10, function() replicate(25, one_replicate()))
