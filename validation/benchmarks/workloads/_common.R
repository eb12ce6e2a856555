# Shared by the R peers, which run with this folder as the working directory.

data_path <- function(name) file.path(Sys.getenv("SVYGAP_DATA"), name)

terms <- ~ age + I(age^2) + sex + poverty + education + insured + smoking

# White and Black adults who are complete on the terms and the outcomes, with Rao-Wu replicates.
adults <- function(outcomes, replicates) {
  suppressMessages(library(survey))
  set.seed(1)
  data <- read.csv(data_path("analysis/nhanes_1999_2004.csv"), na.strings = "")
  design <- svydesign(id = ~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = data)
  design <- as.svrepdesign(design, type = "subbootstrap", replicates = replicates)
  complete <- complete.cases(data[, c(all.vars(terms), outcomes)])
  design[data$age >= 20 & data$weight > 0 & data$race %in% c("White", "Black") & complete, ]
}

# Times `work()` and prints the line that the harness reads. A peer too slow to run in full may run
# a part and give the factor `times` that scales it up; its name must then say so.
report <- function(work, runs = 1, times = 1) {
  seconds <- median(replicate(runs, system.time(work())[["elapsed"]])) * times
  status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else ""
  peak <- as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) / 1024
  cat(sprintf('\n{"seconds": %f, "peak": %s}\n', seconds, if (length(peak)) peak else "NaN"))
}

# A file like that of `simulated.py`, with each row its own PSU.
brfss <- function(rows = 440000) {
  suppressMessages(library(survey))
  set.seed(1)
  flag <- function(share) as.integer(runif(rows) < share)
  data <- data.frame(
    stratum = sample(0:2199, rows, TRUE), weight = rlnorm(rows, 5, 1),
    race = factor(sample(4, rows, TRUE, c(0.7, 0.12, 0.12, 0.06))),
    age = sample(18:84, rows, TRUE), poverty = runif(rows, 0, 5),
    female = flag(0.5), insured = flag(0.85), smokes = flag(0.2)
  )
  data$state <- data$stratum %% 53
  risk <- with(data, 0.01 * age - 0.1 * poverty + 0.3 * smokes + 0.2 * (race == 2) + state / 100)
  data$obese <- as.integer(rlogis(rows) < risk - 1.3)
  svydesign(id = ~1, strata = ~stratum, weights = ~weight, data = data)
}
