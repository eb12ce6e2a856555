# Table 1 and two-way tables.
source("_common.R")
suppressMessages(library(survey))
options(survey.replicates.mse = TRUE)

data <- example("nhanes2")
data$race <- factor(data$race, c("White", "Black", "Other"))
data$region <- factor(data$region, c("Northeast", "Midwest", "South", "West"))
# svyranktest's ranks of tied values depend on the order of the rows, so these have no ties.
data$untied <- data$zinc + seq_len(nrow(data)) / 20000
design <- svydesign(id = ~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = data)
jackknife <- as.svrepdesign(design, type = "JKn")

table <- NULL
add <- function(case, ...) table <<- rbind(table, data.frame(case, value = as.numeric(c(...))))
chisq <- function(case, formula, design) {
  test <- svychisq(formula, design)
  add(case, test$statistic, test$parameter, test$p.value)
}

chisq("taylor", ~ race + region, design)
chisq("jackknife", ~ race + region, jackknife)
chisq("missing", ~ race + high_lead, subset(design, !is.na(high_lead)))
chisq("domain", ~ race + high_bp, subset(design, region == "South"))
chisq("empty", ~ race + region, subset(design, !(race == "Other" & region == "South")))
chisq("empty_jackknife", ~ race + region, subset(jackknife, !(race == "Other" & region == "South")))
totals <- data.frame(high_bp = 0:1, Freq = c(7e7, 4e7))
chisq("poststratified", ~ race + region, postStratify(design, ~high_bp, totals))

with_errors <- function(case, estimate) add(case, coef(estimate), unlist(SE(estimate)))
with_errors("cell", svymean(~ interaction(region, race), design))
with_errors("factor_total", svytotal(~region, design))
with_errors("population", svyby(~one, ~race, update(design, one = 1), svytotal))

# Overall, and then by high_bp.
known <- subset(design, !is.na(zinc))
groups <- list(known, subset(known, high_bp == 0), subset(known, high_bp == 1))
each <- function(case, f) add(case, sapply(groups, f))
each("mean", function(d) coef(svymean(~zinc, d)))
each("mean_error", function(d) SE(svymean(~zinc, d)))
each("sd", function(d) sqrt(coef(svyvar(~zinc, d))))
each("quartiles", function(d) coef(svyquantile(~zinc, d, 1:3 / 4, qrule = "math")))
shares <- svyby(~race, ~high_bp, design, svymean)
add("percent", coef(svymean(~race, design)), t(shares[, 2:4]))
chisq("percent_test", ~ race + high_bp, design)
add("mean_test", svyttest(zinc ~ high_bp, known)$statistic^2)
add("rank_test", svyranktest(untied ~ high_bp, known)$statistic^2)
wald <- function(formula, design) regTermTest(svyglm(formula, design), ~race, df = Inf)$chisq
add("mean_wald", wald(zinc ~ race, known))
w <- weights(known)
known <- update(known, midrank = sapply(zinc, function(y) sum(w * ((zinc < y) + (zinc == y) / 2))))
add("rank_wald", wald(midrank ~ race, known))

store(table, "tables")
