# Checks that models exported by examples/export.R score as R predicts.
# usage, from the project's folder: Rscript tests/r/export.R BINARY
suppressMessages({
  library(msm)
  library(survival)
})
source("examples/export.R")
source("tests/r/steps.R")
binary <- commandArgs(TRUE)[1]
folder <- tempfile()
stopifnot(system2(binary, c("simulate --accounts 500 --months 36 --out", folder), stdout = FALSE) == 0)
rows <- read_steps(folder)
steps <- rows[rows$month > 1, ]
accounts <- transform(steps[steps$month == 4, ][1:20, ], utilisation_1 = utilisation, state = "ok")
steps$cards1 <- log(steps$age)
accounts$cards1 <- log(accounts$age)
write.csv(accounts, file.path(folder, "few.csv"))
model <- file.path(folder, "model.json")
rename <- c(utilisation_1 = "lag(utilisation,1)")

agrees <- function(name, horizon, want) {
  arguments <- c("score --model", model, "--horizons", horizon, file.path(folder, "few.csv"))
  got <- read.csv(text = system2(binary, arguments, stdout = TRUE, stderr = FALSE))[[paste0("pd_", horizon)]]
  stopifnot(length(got) == 20, max(abs(got / want - 1)) < 1e-9)
  cat(name, "agrees with R\n")
}

fit <- glm(state == "one_month" ~ I(month^2) + log(income) + employment * utilisation_1, binomial, steps)
export_glm(fit, model, rename = rename)
hazard <- function(ahead) predict(fit, transform(accounts, month = month + ahead), type = "response")
agrees("glm as survival", 2, 1 - (1 - hazard(1)) * (1 - hazard(2)))

fit <- glm(over ~ housing + age, binomial, steps)
export_glm(fit, model, horizon = 12)
agrees("glm as logistic", 12, predict(fit, accounts, type = "response"))
for (formula in c(over ~ poly(age, 2), over ~ I(age^0.5), over ~ factor(month), over ~ age + factor(age > 40))) {
  stopifnot(inherits(try(export_glm(glm(formula, binomial, steps), model), silent = TRUE), "try-error"))
}

# The level 1 of `cards` and the number `cards1` have one name in coef().
few <- transform(steps[c("over", "id", "cards1", "cards")], id = paste0("secret", id), cards = factor(cards, 9:0))
fit <- glm(over ~ . - id, binomial, few)
stopifnot(anyDuplicated(names(coef(fit))) > 0)
export_glm(fit, model, horizon = 12)
stopifnot(!any(grepl("secret", readLines(model))))
as_fitted <- transform(accounts, id = few$id[1], cards = factor(cards))
agrees("glm with a name twice", 12, predict(fit, as_fitted, type = "response"))

lives <- data.frame(time = 7 + seq_len(200) %% 9, event = seq_len(200) %% 3 > 0, age = 20 + seq_len(200) %% 41)
fit <- coxph(Surv(time, event) ~ age, lives)
export_coxph(list("ok>default" = fit), model, c("ok", "default"), list(default = "default"))
agrees("coxph from time 0", 6, 1 - summary(survfit(fit, accounts), times = 10)$surv[1, ])

fit <- coxph(Surv(month - 1, month, state == "one_month") ~ employment + age + utilisation_1, steps, model = TRUE)
export_coxph(list("ok>default" = fit), model, c("ok", "default"), list(default = "default"), rename = rename)
surviving <- summary(survfit(fit, accounts), times = c(4, 10))$surv
agrees("coxph", 6, 1 - surviving[2, ] / surviving[1, ])

rows$housing <- factor(rows$housing)
fit <- msm(group ~ month, subject = id, data = rows, qmatrix = rbind(c(0, 0.03, 0), c(0.5, 0, 0.1), c(0, 0, 0)),
  covariates = ~ utilisation + housing, control = list(fnscale = 3000, maxit = 2000, reltol = 1e-6)
)
export_msm(fit, model, c("ok", "late", "default"), list(default = "default"))
pd <- function(utilisation, housing) {
  pmatrix.msm(fit, 12, covariates = list(utilisation = utilisation, housing = housing))[1, 3]
}
agrees("msm", 12, mapply(pd, accounts$utilisation, accounts$housing))
