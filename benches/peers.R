# Fitting as it is done today in R. Prints the log-likelihood and the coefficients as JSON.
# usage: Rscript peers.R markov PANEL.csv, or Rscript peers.R intensity|survival PANEL.csv APPLICATIONS.csv ECONOMY.csv
suppressMessages(library(data.table))
arguments <- commandArgs(TRUE)
rows <- fread(arguments[2])

if (arguments[1] == "markov") {
  rows[, state := match(state, c("paid", "revolving", "delay", "default"))]
  rows <- rows[, if (.N > 1) .SD, by = id]
  allowed <- rbind(c(0, 1, 1, 0), c(1, 0, 1, 0), c(1, 1, 0, 1), 0)
  fit <- msm::msm(state ~ month, subject = id, data = rows, qmatrix = allowed, gen.inits = TRUE,
    covariates = ~ log(limit) + utilisation + age, control = list(fnscale = nrow(rows), maxit = 1000)
  )
  result <- list(log_likelihood = -fit$minus2loglik / 2)
} else {
  economy <- fread(arguments[4])
  economy[, rise := shift(unemployment - shift(unemployment, 12), 3)]
  rows[, `:=`(before = shift(state), utilisation_3 = shift(utilisation, 3))]
  rows <- rows[month > 3]
  rows[economy, rise := i.rise, on = c(as_of = "date")]
  rows <- fread(arguments[3], stringsAsFactors = TRUE)[rows, on = "id"]
  if (arguments[1] == "survival") {
    hazard <- function(ending, at_risk) {
      glm(state == ending ~ month + I(month^2) + log(month) + I(log(month)^2) + age + log(income) +
            employment + housing + utilisation_3 + rise, binomial, at_risk)
    }
    fits <- list(hazard("default", rows), hazard("closed", rows[state != "default"]))
  } else {
    library(survival)
    moves <- unique(rows[before != state, .(before, state)])
    fits <- Map(function(from, to) {
      fit <- coxph(Surv(month - 1, month, state == to) ~ age + log(income) + employment + utilisation_3 + rise,
        data = rows[before == from], ties = "breslow"
      )
      fit[c("coefficients", "loglik")]
    }, moves$before, moves$state)
  }
  likelihood <- function(fit) if (is.null(fit$loglik)) as.numeric(logLik(fit)) else fit$loglik[2]
  ages <- sapply(fits, function(fit) fit$coefficients[["age"]])
  result <- list(log_likelihood = sum(sapply(fits, likelihood)), age = I(sort(unname(ages))))
}
cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = NA))
