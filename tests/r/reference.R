# Writes tests/data/from_r.json: R's fits of a simulated portfolio, which tests/product/fit.rs compares with ours.
# usage, from the project's folder: Rscript tests/r/reference.R BINARY
suppressMessages({
  library(msm)
  library(plm)
  library(survival)
})
source("tests/r/steps.R")
folder <- tempfile()
stopifnot(system2(commandArgs(TRUE)[1], c("simulate --accounts 1500 --months 36 --seed 7 --out", folder)) == 0)
rows <- read_steps(folder)
described <- function(estimates, covariance, ...) {
  list(estimates = unname(estimates), errors = unname(sqrt(diag(covariance))), ...)
}
clustered <- function(fit, id) {
  scores <- rowsum(model.matrix(fit) * residuals(fit, "response"), id)
  bread <- summary(fit)$cov.unscaled
  groups <- nrow(scores)
  bread %*% crossprod(scores) %*% bread * groups / (groups - 1) * (length(id) - 1) / (length(id) - ncol(scores))
}
exact <- glm.control(epsilon = 1e-14, maxit = 50)
out <- list()

# Every fourth account enters late, in its month 7.
entering <- rows[rows$id %% 4 != 0 | rows$month > 7, ]
for (ties in c("breslow", "efron")) {
  fit <- coxph(Surv(month - 1, month, state == "revolving") ~ age + employment + utilisation_1,
    data = entering[which(entering$before == "paid"), ], ties = ties, model = TRUE, control = coxph.control(eps = 1e-11)
  )
  out[[ties]] <- described(coef(fit), vcov(fit), log_likelihood = fit$loglik[2],
    increments = diff(c(0, basehaz(fit, centered = FALSE)$hazard))
  )
}

defaulters <- rows[rows$id %in% rows$id[rows$state == "default"] & rows$month > 3, ]
fit <- glm(over ~ pmin(since, 12) + pmin(times, 3) + age, binomial, defaulters, control = exact)
out$overstretched <- described(coef(fit), clustered(fit, defaulters$id))
ever_over <- defaulters$id %in% rows$id[rows$over]
subsets <- list(limit = defaulters[ever_over, ], balance = defaulters[!ever_over & defaulters$balance > 200, ])
for (part in names(subsets)) {
  formula <- reformulate(c("limit_3", "balance_3", "age"), part)
  fit <- plm(formula, subsets[[part]], index = c("id", "month"), model = "random")
  sigma <- sqrt(ercomp(fit)$sigma2)
  out[[part]] <- described(coef(fit), vcovHC(fit, type = "sss"), sigma_u = sigma[["id"]], sigma_e = sigma[["idios"]])
}

ends <- defaulters[defaulters$state == "default", ]
fit <- lm(I(balance / limit_3) ~ age + balance_3, ends)
out$eadf <- described(coef(fit), vcov(fit), log_likelihood = as.numeric(logLik(fit)))
ends$ccf <- ends$balance / ends$balance_3
fit <- lm(log(ccf) ~ age + balance_3, ends[ends$ccf <= quantile(ends$ccf, 0.8, type = 1), ])
out$ccf <- described(coef(fit), vcov(fit))
ends$leq <- (ends$balance - ends$balance_3) / (ends$limit_3 - ends$balance_3)
ends <- ends[which(ends$leq > 0 & ends$leq < 1), ]
fit <- glm(leq ~ age + balance_3, quasibinomial, ends, control = exact)
out$leq <- described(coef(fit), clustered(fit, ends$id))

# Seen at irregular times, with some months missing.
seen <- rows[(rows$id + rows$month^2) %% 5 != 0 & rows$id <= 500, ]
seen$time <- seen$month + (seen$id * seen$month) %% 7 / 10
seen <- seen[seen$id %in% seen$id[duplicated(seen$id)], ]
fit <- msm(group ~ time, subject = id, data = seen, qmatrix = rbind(c(0, 0.03, 0), c(0.5, 0, 0.1), c(0, 0, 0)),
  covariates = list("1-2" = ~ utilisation + cards, "2-3" = ~utilisation), center = FALSE,
  control = list(fnscale = 3000, reltol = 1e-15, maxit = 5000)
)
stopifnot(fit$opt$convergence == 0)
for (move in list(list("ok -> late", 1, 2, c("utilisation", "cards")), list("late -> default", 2, 3, "utilisation"))) {
  pick <- function(matrices) unname(sapply(matrices[c("logbaseline", move[[4]])], `[`, move[[2]], move[[3]]))
  out[[move[[1]]]] <- list(estimates = pick(fit$Qmatrices), errors = pick(fit$QmatricesSE))
}
out$markov <- list(log_likelihood = -fit$minus2loglik / 2)
jsonlite::write_json(out, "tests/data/from_r.json", auto_unbox = TRUE, digits = NA, pretty = TRUE)
