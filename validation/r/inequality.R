# Measures of inequality as svycontrast of the totals of cases and population in each cell.
source("_common.R")
suppressMessages(library(survey))

# Formulas are built as text, which svycontrast then differentiates symbolically.
f <- function(...) paste0("(", sprintf(...), ")")
plus <- function(terms) f("%s", paste(terms, collapse = " + "))
theil <- function(cases, people) {
  omega <- f("%s / %s", cases, plus(cases))
  plus(f("%s * log(%s / (%s / %s))", omega, omega, people, plus(people)))
}

# Ragged: the West has no row of the group Other.
adults <- example("nhanes2")
adults$in_domain <- !(adults$region == "West" & adults$race == "Other")
adults$y <- adults$high_bp
adults$cell <- paste0(adults$region, "_", adults$race)

# Sex stands in for a period, since the bundled surveys have only one.
people <- example("nhanes")
people$in_domain <- people$age_group != "0-19"
people$y <- people$high_cholesterol
people$cell <- paste0(people$race, "_", substr(people$age_group, 1, 2), "_", people$sex)

# In each cell, y totals the outcome, k the people who have a value of it, and n all people.
totals <- function(data, method) {
  cells <- unique(data$cell[data$in_domain])
  for (cell in cells) {
    inside <- data$in_domain & data$cell == cell
    data[[paste0("n_", cell)]] <- as.numeric(inside)
    data[[paste0("k_", cell)]] <- as.numeric(inside & !is.na(data$y))
    data[[paste0("y_", cell)]] <- ifelse(inside & !is.na(data$y), data$y, 0)
  }
  design <- svydesign(id = ~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = data)
  formula <- reformulate(c(paste0("y_", cells), paste0("k_", cells), paste0("n_", cells)))
  if (method == "taylor") {
    return(svytotal(formula, design))
  }
  svytotal(formula, as.svrepdesign(design, type = "JKn", mse = TRUE), return.replicates = TRUE)
}

nested <- function() {
  cells <- unique(adults$cell[adults$in_domain])
  areas <- split(cells, sub("_.*", "", cells))
  y <- function(cells) paste0("y_", cells)
  n <- function(cells) paste0("n_", cells)
  cases <- sapply(areas, function(a) plus(y(a)))
  inside <- sapply(areas, function(a) theil(y(a), n(a)))
  c(
    theil = theil(y(cells), n(cells)),
    between = theil(cases, sapply(areas, function(a) plus(n(a)))),
    within = plus(f("%s / %s * %s", cases, plus(cases), inside))
  )
}

# The measures in the second "period", crude or standardised.
measures <- function(shares) {
  races <- c("Hispanic", "Black", "Other", "White")
  cell <- function(what, race, sex) paste0(what, "_", race, "_", c(20, 40, 60), "_", sex)
  bands <- function(...) if (is.null(shares)) plus(cell(...)) else cell(...)
  rates <- function(race, sex) f("%s / %s", bands("y", race, sex), bands("k", race, sex))
  rate <- function(race, sex = "male") {
    plus(f("%s * %s", if (is.null(shares)) 1 else shares, rates(race, sex)))
  }
  cases <- function(sex) plus(f("%s * %s", rates("Black", sex), bands("n", "Black", sex)))
  excess <- function(sex) {
    plus(f("(%s - %s) * %s", rates("Black", sex), rates("White", sex), bands("n", "Black", sex)))
  }
  both <- function(part) plus(c(part("female"), part("male")))
  y <- sapply(races, rate)
  n <- sapply(races, function(race) plus(cell("n", race, "male")))
  p <- f("%s / %s", n, plus(n))
  mu <- plus(f("%s * %s", p, y))
  rank <- sapply(1:4, function(j) f("%s - %s / 2", plus(p[1:j]), p[j]))
  concentration <- plus(f("%s * (2 * %s - 1) * %s", p, rank, y))
  slope <- f(
    "(%s - %s / 2) / (%s - 1 / 4)",
    plus(f("%s * %s * %s", p, rank, y)), mu, plus(f("%s * %s^2", p, rank))
  )
  # svycontrast cannot differentiate min(), so the lower of the two lowest rates is spelled out.
  low <- y[order(sapply(y, function(one) eval(str2lang(one), as.list(coef(cells)))))]
  best <- f("(%1$s + %2$s - sqrt((%1$s - %2$s)^2)) / 2", low[1], low[2])
  c(
    rate = rate("Black"),
    rate_difference = f("%s - %s", rate("Black"), rate("White")),
    rate_ratio = f("%s / %s", rate("Black"), rate("White")),
    excess_cases = excess("male"),
    attributable_fraction = f("%s / %s", excess("male"), cases("male")),
    cumulative_excess_cases = both(excess),
    cumulative_attributable_fraction = f("%s / %s", both(excess), both(cases)),
    percent_change = f("100 * (%s / %s - 1)", rate("Black"), rate("Black", "female")),
    theil = theil(f("%s * %s", n, y), n),
    mean_log_deviation = f("-%s", plus(f("%s * log(%s / %s)", p, y, mu))),
    between_group_variance = plus(f("%s * (%s - %s)^2", p, y, mu)),
    index_of_disparity = f("100 * (%s / %s - 4) / 3", plus(y), best),
    absolute_concentration = concentration,
    relative_concentration = f("%s / %s", concentration, mu),
    slope_index = slope,
    relative_index = f("%s / %s", slope, mu)
  )
}

contrasts <- function(analysis, stat, formulas) {
  found <- lapply(formulas, function(text) svycontrast(stat, str2lang(text)))
  data.frame(
    method, analysis,
    term = names(formulas),
    estimate = sapply(found, function(x) as.numeric(coef(x))),
    std_error = sapply(found, function(x) as.numeric(SE(x)))
  )
}

table <- NULL
for (method in c("taylor", "jackknife")) {
  cells <- totals(people, method)
  table <- rbind(
    table,
    contrasts("nested", totals(adults, method), nested()),
    contrasts("crude", cells, measures(NULL)),
    contrasts("standardised", cells, measures(c(0.4, 0.35, 0.25)))
  )
}
store(table, "inequality")
