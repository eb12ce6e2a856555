# svyglm for every family, lone-PSU rule and the fpc, and svyolr.
source("_common.R")
suppressMessages(library(survey))

data <- example("nhanes2")
data$race <- factor(data$race, c("White", "Black", "Other"))
data$band <- cut(data$zinc, c(0, 80, 95, Inf), right = FALSE, ordered_result = TRUE)
data$population <- 3 + data$stratum %% 5
lonely <- data[!(data$stratum %in% c(2, 7) & data$psu == 2), ]

design_of <- function(data, ...) {
  svydesign(id = ~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = data, ...)
}

models <- list(
  gaussian = list(zinc ~ race + diabetes, gaussian()),
  binomial = list(high_bp ~ race + zinc, quasibinomial()),
  poisson = list(high_bp ~ race + diabetes + offset(log(zinc)), quasipoisson()),
  gamma = list(zinc ~ race + diabetes, Gamma()),
  probit = list(high_bp ~ race + zinc, quasibinomial("probit")),
  gamma_log = list(zinc ~ race + diabetes, Gamma("log"))
)

rows <- function(fit, model, design) {
  data.frame(model, design, estimate = coef(fit), std_error = SE(fit))
}

fit_all <- function(design, name) {
  do.call(rbind, lapply(names(models), function(model) {
    # svyglm's standard errors use the weights of its last but one step, so it must take one more.
    fit <- function(start) do.call(svyglm, list(
      models[[model]][[1]], design, family = models[[model]][[2]], start = start,
      control = glm.control(1e-14, 100)
    ))
    rows(fit(coef(fit(coef(fit(NULL))))), model, name)
  }))
}

table <- rbind(
  fit_all(design_of(data), "plain"),
  fit_all(design_of(data, fpc = ~population), "fpc"),
  fit_all(subset(design_of(data), region != "West" & high_lead >= 0), "domain")
)
rules <- c(certainty = "certainty", center = "adjust", average = "average")
for (rule in names(rules)) {
  options(survey.lonely.psu = rules[[rule]])
  table <- rbind(table, fit_all(design_of(lonely), rule))
}

complete <- subset(design_of(transform(data, weight = weight / 1e4)), !is.na(band) & !is.na(diabetes))
ordinal <- svyolr(band ~ race + diabetes + high_bp, complete, control = list(reltol = 1e-16, maxit = 1000))
table <- rbind(table, rows(ordinal, "ordinal", "plain"))

wald <- regTermTest(svyglm(zinc ~ race + diabetes, design_of(data)), ~race, df = Inf)
table <- rbind(table, data.frame(model = "wald", design = "plain", estimate = wald$chisq, std_error = NA))
store(table, "glm")
