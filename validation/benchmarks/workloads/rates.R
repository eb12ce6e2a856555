# JAGS on the same model. Levels as parameters with its default samplers are its fastest form
# here, ahead of steps as parameters and of the glm module. Compiling and warm-up are not timed.
source("_common.R")
suppressMessages(library(rjags))
table <- read.csv(data_path("rates/msa.csv"))
total <- function(formula) unclass(xtabs(formula, table))
model <- "model {
  for (g in 1:3) {
    eta[g, 1] ~ dnorm(-6, 1 / 25)
    sigma[g] ~ dnorm(0, 1) T(0, )
    tau[g] <- 1 / sigma[g]^2
    for (t in 2:19) { eta[g, t] ~ dnorm(eta[g, t - 1], tau[g]) }
    for (t in 1:19) { y[g, t] ~ dpois(n[g, t] * exp(eta[g, t])) }
  }
}"
data <- list(y = total(Count ~ Race + Year), n = total(Population ~ Race + Year))
inits <- list(eta = log(data$y / data$n), .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
sampler <- jags.model(textConnection(model), data, inits, quiet = TRUE)
update(sampler, 1000, progress.bar = "none")

draw <- function() coda.samples(sampler, "eta", 20000, progress.bar = "none")
least_effective <- min(effectiveSize(draw()))
report(draw, runs = 3, times = 4000 / least_effective)
