# Long JAGS runs of the random-walk model, on series that this script makes up.
source("_common.R")
suppressMessages(library(rjags))
set.seed(1)

series <- function(count, population, time = seq_along(count), family = "poisson", least = NA,
                   below = NA, centred = FALSE) {
  list(
    count = count, population = rep(population, length.out = length(count)), time = time,
    family = family, least = least, below = below, centred = centred
  )
}
hide <- function(count, least, below) replace(count, count >= least & count < below, NA)

cases <- list(
  dense = series(rpois(15, 500 * exp(cumsum(rnorm(15, 0, 0.08)))), 3e5, centred = TRUE),
  sparse = series(sample(0:5, 19, replace = TRUE), 2e4),
  rare = series(c(0, 0, 0, 0, 0, 1, 0, 0, 2, 0, 5, 3), 1e4),
  zeros = series(rep(0, 8), 1e4),
  single = series(2, 1e4),
  uneven = series(c(40, 55, NA, 30, 90, 85, NA), 5e4, time = c(1, 2, 3, 4, 10, 11, 14), centred = TRUE),
  binomial = series(c(18, 20, 20, 15, 19, 12, 17, 20), 20, family = "binomial"),
  censored = series(hide(rpois(12, seq(4, 14, length.out = 12)), 0, 10), 1e5, least = 0, below = 10),
  interval = series(c(0, NA, 0, NA, NA, 0, NA, NA, 17, NA), 1e4, least = 1, below = 16),
  censored_binomial = series(c(NA, NA, 7, NA, 9, 12), 30, family = "binomial", least = 0, below = 5)
)

# Steps as parameters mix well where counts are small, and levels where they are large.
model <- function(case) {
  binomial <- case$family == "binomial"
  walk <- if (case$centred) {
    "eta[t] ~ dnorm(eta[t - 1], 1 / (sigma^2 * gap[t]))"
  } else {
    "z[t] ~ dnorm(0, 1); eta[t] <- eta[t - 1] + sigma * sqrt(gap[t]) * z[t]"
  }
  cdf <- if (binomial) "pbin(%s, rate[t], n[t])" else "ppois(%s, rate[t] * n[t])"
  hidden <- paste(sprintf(cdf, "below - 1"), if (isTRUE(case$least > 0)) paste("-", sprintf(cdf, 0)))
  paste(
    "model { eta[1] ~ dnorm(-6, 1 / 25); sigma ~ dnorm(0, 1) T(0, )",
    "for (t in 2:length(n)) {", walk, "}",
    sprintf("for (t in 1:length(n)) { %s(rate[t]) <- eta[t] }", if (binomial) "logit" else "log"),
    "for (t in seen) { y[t] ~", if (binomial) "dbin(rate[t], n[t]) }" else "dpois(rate[t] * n[t]) }",
    if (!is.na(case$below)) paste("for (t in unseen) { one[t] ~ dbern(", hidden, ") }"), "}",
    sep = "\n"
  )
}

run <- function(name) {
  case <- cases[[name]]
  periods <- length(case$count)
  data <- list(
    y = case$count, n = case$population, gap = c(NA, diff(case$time)), below = case$below,
    seen = which(!is.na(case$count)), unseen = which(is.na(case$count)), one = rep(1, periods)
  )
  level <- (mean(case$count, na.rm = TRUE) + 0.5) / (case$population[1] + 1)
  start <- c(qlogis(level), rep(if (case$centred) qlogis(level) else NA, periods - 1))
  inits <- list(eta = start, sigma = 0.1, .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
  sampler <- suppressWarnings(jags.model(textConnection(model(case)), data, inits, quiet = TRUE))
  update(sampler, 2000, progress.bar = "none")
  draws <- as.matrix(coda.samples(sampler, c("rate", "sigma"), 2e5, thin = 5, progress.bar = "none"))
  rate <- draws[, seq_len(periods), drop = FALSE]
  limits <- apply(rate, 2, quantile, c(0.025, 0.25, 0.75, 0.975))
  data.frame(
    case = name, case[c("family", "least", "below", "time", "count", "population")],
    mean = colMeans(rate), sd = apply(rate, 2, sd),
    q025 = limits[1, ], q250 = limits[2, ], q750 = limits[3, ], q975 = limits[4, ],
    effective = round(effectiveSize(log(rate))), sigma = mean(draws[, "sigma"])
  )
}

table <- do.call(rbind, lapply(names(cases), run))
table[8:15] <- signif(table[8:15], 5)
store(table, "trend", "rjags")
