# The numbers of examples/paper.py, from NCHS's own files.
source("_common.R")
suppressMessages({library(survey); library(splines)})

nhanes <- function(name) foreign::read.xport(file.path(Sys.getenv("SVYGAP_DATA"), "nhanes", name))
data <- do.call(rbind, Map(function(suffix, year) {
  cycle <- merge(nhanes(paste0("DEMO", suffix, ".xpt")), nhanes(paste0("BMX", suffix, ".xpt")), all.x = TRUE)
  with(cycle, data.frame(
    year, stratum = SDMVSTRA, psu = SDMVPSU,
    weight = if (year < 2004) WTMEC4YR * 2 / 3 else WTMEC2YR / 3,
    age = RIDAGEYR, poverty = INDFMPIR, pregnant = RIDEXPRG %in% 1, obesity = as.numeric(BMXBMI >= 30),
    sex = factor(RIAGENDR, 2:1, c("Women", "Men")),
    race = factor(RIDRETH1, c(3, 4, 1), c("White", "Black", "Mexican American")),
    education = cut(DMDEDUC2, c(0, 2, 3, 5))
  ))
}, c("", "_B", "_C"), c(2000, 2002, 2004)))
data$weight <- data$weight / mean(data$weight)
adult <- with(data, age >= 20 & !pregnant & !is.na(race) & !is.na(obesity) & weight > 0)
complete <- data[adult & !is.na(data$education) & !is.na(data$poverty), ]

# Taylor's variance from a numerical derivative in the weight of every PSU.
units <- unique(data[c("stratum", "psu")])
taylor <- function(statistic, rows, step = 1e-4) {
  slopes <- mapply(function(h, j) {
    move <- step * (rows$stratum == h & rows$psu == j)
    (statistic(rows$weight * (1 + move)) - statistic(rows$weight * (1 - move))) / (2 * step)
  }, units$stratum, units$psu)
  variance <- apply(slopes, 1, function(z) sum(tapply(z, units$stratum, function(u) length(u) * var(u))))
  data.frame(estimate = statistic(rows$weight), std_error = sqrt(variance))
}
logistic <- function(x, y, w) coef(glm.fit(x, y, w, family = quasibinomial(), control = list(epsilon = 1e-14)))
labelled <- function(result, table, model = NA, sex = NA, race = NA, term = NA) {
  data.frame(result, model, sex, race, term, table, row.names = NULL)
}

full <- ~ ns(age, df = 3) + education + poverty + race * sex
x <- model.matrix(full, complete)
cells <- expand.grid(race = levels(data$race), sex = levels(data$sex))
set <- lapply(setNames(nm = levels(data$race)), function(level) {
  complete$race[] <- level
  model.matrix(full, complete)
})
margins <- taylor(function(w) {
  beta <- logistic(x, complete$obesity, w)
  mapply(function(race, sex) {
    weighted.mean(plogis(set[[race]] %*% beta), w * (complete$sex == sex))
  }, as.character(cells$race), cells$sex, USE.NAMES = FALSE)
}, complete)
table <- labelled("Adjusted prevalence", margins, sex = cells$sex, race = cells$race)

design <- svydesign(id = ~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = data)
for (level in levels(data$race)) {
  shares <- svyby(~obesity, ~year, design[adult & data$race == level, ], svymean, covmat = TRUE)
  slope <- svycontrast(shares, c(-1, 0, 1) / 4)
  trend <- data.frame(estimate = coef(slope), std_error = c(SE(slope)))
  table <- rbind(table, labelled("Trend", trend, race = level))
}

models <- list(`Age-adjusted` = ~ ns(age, df = 3), `Fully adjusted` = ~ ns(age, df = 3) + education + poverty)
for (name in names(models)) for (level in levels(data$sex)) {
  rows <- subset(complete, sex == level & race != "Mexican American")
  x <- model.matrix(models[[name]], rows)
  white <- rows$race == "White"
  parts <- taylor(function(w) {
    expected <- weighted.mean(plogis(x %*% logistic(x, rows$obesity, w * white)), w * !white)
    c(expected - weighted.mean(rows$obesity, w * white), weighted.mean(rows$obesity, w * !white) - expected)
  }, rows)
  table <- rbind(table, labelled("The Black-White gap", parts, name, level, term = c("explained", "unexplained")))
}
store(table, "paper")
