# The g-formula on NHEFS, summed over the mediator with R's own fits, under a 30-group jackknife.
source("_common.R")
suppressMessages({
  library(survey)
  library(survival)
})

people <- example("nhefs")
people <- transform(people,
  weight = 1 + id %% 3, psu = id %% 30, heavy = as.integer(cigarettes_per_day >= 20),
  exercise = factor(exercise, c("much", "moderate", "little"), ordered = TRUE),
  entry = age + 11, exit = age + 11 + pmax(months, 0.5) / 12, person = seq_along(id)
)
years <- survSplit(Surv(entry, exit, died) ~ ., people, cut = 30:100)
years <- transform(years, exposure = exit - entry, attained = floor(entry))
starts <- c(36, 50, 60, 70, 80)
years$band <- factor(findInterval(years$attained, starts))
tight <- glm.control(epsilon = 1e-13)

parts <- function(reference, natural, counterfactual, contrast, null) {
  total <- contrast(natural, reference)
  left <- contrast(counterfactual, reference)
  c(total = total, unexplained = left, percent_explained = 100 * (total - left) / (total - null))
}

life_expectancy <- function(rows) {
  rate <- tapply(rows$w * rows$died, rows$band, sum) / tapply(rows$w * rows$exposure, rows$band, sum)
  alive <- c(1, cumprod(exp(-head(rate, -1) * diff(starts))))
  sum(-diff(c(alive, 0)) / rate)
}

mortality <- function(w) {
  people$w <- w
  years$w <- w[years$person]
  mediator <- glm(heavy ~ sex * age + race, quasibinomial, people, weights = w, control = tight)
  outcome <- glm(died ~ sex * heavy + attained + race + offset(log(exposure)), quasipoisson, years,
    weights = w, control = tight
  )
  pseudo <- function(own, like, survivors) {
    rows <- years[years$sex == own, ]
    share <- function(as) {
      p <- predict(mediator, transform(rows, sex = as), type = "response")
      cbind(1 - p, p)
    }
    hazard <- sapply(0:1, function(m) predict(outcome, transform(rows, heavy = m), type = "response"))
    mass <- share(like)
    if (survivors) { # Bayes's rule, for being alive in the middle of the row.
      alive <- exp(hazard / 2 - apply(hazard, 2, function(h) ave(h, rows$person, FUN = cumsum)))
      mass <- mass * alive / rowSums(share(own) * alive)
    }
    transform(rows, died = rowSums(mass * hazard), exposure = exposure * rowSums(mass))
  }
  ratio <- function(men, women) {
    fit <- glm(died ~ sex + band + offset(log(exposure)), quasipoisson, rbind(women, men),
      weights = w, control = tight
    )
    exp(coef(fit)[["sexmale"]])
  }
  gap <- function(men, women) life_expectancy(men) - life_expectancy(women)
  both <- function(survivors) {
    women <- pseudo("female", "female", survivors)
    natural <- pseudo("male", "male", survivors)
    equalised <- pseudo("male", "female", survivors)
    list(
      ratio = parts(women, natural, equalised, ratio, 1),
      gap = parts(women, natural, equalised, gap, 0)
    )
  }
  corrected <- both(TRUE)
  published <- both(FALSE)
  c(
    corrected_risk_ratio = corrected$ratio, corrected_life_expectancy = corrected$gap,
    published_risk_ratio = published$ratio, published_life_expectancy = published$gap
  )
}

two_mediators <- function(w) {
  people$w <- w
  first <- glm(heavy ~ sex + age, quasibinomial, people, weights = w, control = tight)
  second <- suppressWarnings(MASS::polr(exercise ~ sex + heavy + I(age / 50), people,
    weights = w, control = list(reltol = 1e-15, maxit = 1000)
  ))
  outcome <- glm(died ~ sex + heavy + exercise + age, quasibinomial, people,
    weights = w, control = tight
  )
  risk <- function(own, like) {
    rows <- people[people$sex == own, ]
    p <- predict(first, transform(rows, sex = like), type = "response")
    total <- 0
    for (m in 0:1) {
      shares <- predict(second, transform(rows, sex = like, heavy = m), type = "probs")
      for (level in levels(rows$exercise)) {
        given <- predict(outcome, transform(rows, heavy = m, exercise = level), type = "response")
        total <- total + dbinom(m, 1, p) * shares[, level] * given
      }
    }
    weighted.mean(total, rows$w)
  }
  odds_ratio <- function(p, q) exp(qlogis(p) - qlogis(q))
  c(odds_ratio = parts(
    risk("female", "female"), risk("male", "male"), risk("male", "female"), odds_ratio, 1
  ))
}

design <- svydesign(id = ~psu, weights = ~weight, data = people)
design <- as.svrepdesign(design, type = "JK1", mse = TRUE)
found <- withReplicates(design, function(w, data) c(mortality(w), two_mediators(w)))
labels <- do.call(rbind, strsplit(names(coef(found)), ".", fixed = TRUE))
table <- data.frame(
  analysis = labels[, 1], term = labels[, 2], estimate = coef(found), std_error = SE(found)
)
store(table, "causal", c("survey", "survival", "MASS"))
