# Writes a fitted glm, coxph or msm model as a rollrate artefact. docs/fitting.md shows the calls.

#' @param expression A variable of a model formula.
#' @param rename Named character: column to term.
#' @return Character: the variable in rollrate's term language.
as_term <- function(expression, rename) {
  if (is.name(expression)) {
    name <- as.character(expression)
    return(if (name %in% names(rename)) rename[[name]] else paste0("`", name, "`"))
  }
  head <- paste(deparse(expression[[1]]), length(expression) - 1)
  inner <- function() as_term(expression[[2]], rename)
  switch(head,
    "I 1" = , "( 1" = , "factor 1" = inner(),
    "log 1" = paste0("log(", inner(), ")"),
    "^ 2" = paste0("(", inner(), ")^", deparse(expression[[3]])),
    stop("cannot export ", deparse(expression), "; compute it as a column of its own and refit")
  )
}

#' @param estimates Named numeric, as coef() gives, without the intercept.
#' @param model_terms The fit's terms object.
#' @param levels Named list: each factor's levels.
#' @param rename Named character: column to term.
#' @return List of `coefficients` by term, and the `inputs` that they read.
translate <- function(estimates, model_terms, levels, rename) {
  if (anyNA(estimates)) stop("some coefficients are NA; remove the collinear terms and refit")
  variables <- as.list(attr(delete.response(model_terms), "variables"))[-1]
  known <- character()
  inputs <- list()
  for (variable in variables) {
    label <- deparse(variable)
    term <- as_term(variable, rename)
    name <- all.vars(str2lang(term))
    own <- levels[[label]]
    if (is.null(own)) {
      known[label] <- term
      if (name != "month") inputs[[name]] <- list(name = name, type = "number")
    } else {
      with_level <- function(level) {
        sub(paste0("(`?\\Q", name, "\\E`?)(,|$)"), paste0("\\1=", level, "\\2"), term, perl = TRUE)
      }
      known[paste0(label, own)] <- vapply(encodeString(encodeString(own, quote = '"')), with_level, "")
      inputs[[name]] <- list(name = name, type = "category", levels = I(own))
    }
  }
  spell <- function(pieces) {
    if (anyNA(known[pieces])) stop("cannot export ", paste(pieces, collapse = ":"), "; make it a number or a factor")
    paste(known[pieces], collapse = ":")
  }
  spelt <- vapply(strsplit(as.character(names(estimates)), ":", fixed = TRUE), spell, "")
  list(coefficients = setNames(as.list(unname(estimates)), spelt), inputs = inputs)
}

#' @param contrasts List: how each factor was coded.
#' @param offset The fit's offset, or NULL.
#' @return NULL; stops if the fit has something that an artefact cannot hold.
check_plain <- function(contrasts, offset = NULL) {
  if (!all(vapply(contrasts, identical, TRUE, "contr.treatment"))) stop("refit with treatment contrasts")
  if (any(offset != 0)) stop("refit without an offset")
}

#' @param path Character: the file to write.
#' @param kind Character: the kind of artefact.
#' @param inputs Named list of inputs; a name may repeat.
#' @param ... The kind's own fields.
#' @return `path`, invisibly.
write_artefact <- function(path, kind, inputs, ...) {
  inputs <- unname(inputs[!duplicated(names(inputs))])
  artefact <- list(format = 1, kind = kind, description = "Exported from R.", inputs = inputs, ...)
  jsonlite::write_json(artefact, path, auto_unbox = TRUE, digits = I(17), pretty = TRUE)
  invisible(path)
}

#' @param fit A binomial glm with a logit link.
#' @param path Character: the file to write.
#' @param horizon Number of months, if the response is an event within them; NULL if it is a monthly hazard.
#' @param score Character: the score's name, with a horizon.
#' @param rename Named character: column to term.
#' @return `path`, invisibly.
export_glm <- function(fit, path, horizon = NULL, score = "default", rename = character()) {
  if (fit$family$link != "logit" || !fit$converged) stop("the glm must have a logit link, and have converged")
  check_plain(fit$contrasts, fit$offset)
  is_intercept <- names(coef(fit)) == "(Intercept)"
  found <- translate(coef(fit)[!is_intercept], terms(fit), fit$xlevels, rename)
  intercept <- sum(coef(fit)[is_intercept])
  if (is.null(horizon)) {
    return(write_artefact(path, "survival", found$inputs, intercept = intercept, coefficients = found$coefficients))
  }
  outcome <- list(score = score, horizon = horizon, intercept = intercept, coefficients = found$coefficients)
  write_artefact(path, "logistic", found$inputs, outcomes = list(outcome))
}

#' @param fits Named list of coxph fits on Surv(month - 1, month, event), each named "from>to".
#' @param path Character: the file to write.
#' @param states Character: all the states.
#' @param scores Named list: each score's states.
#' @param step Character: "exponential" as survfit does by default, or "product".
#' @param rename Named character: column to term.
#' @return `path`, invisibly.
export_coxph <- function(fits, path, states, scores, step = "exponential", rename = character()) {
  found <- lapply(fits, function(fit) {
    check_plain(fit$contrasts, fit$offset)
    translate(coef(fit), terms(fit), fit$xlevels, rename)
  })
  transitions <- Map(function(name, fit, own) {
    hazard <- survival::basehaz(fit, centered = FALSE)
    if (any(hazard$time != round(hazard$time))) stop(name, ": times must be whole months on book")
    first <- min(hazard$time)
    increments <- numeric(max(hazard$time) - first + 1)
    increments[hazard$time - first + 1] <- diff(c(0, hazard$hazard))
    ends <- strsplit(name, ">", fixed = TRUE)[[1]]
    baseline <- list(first_month = first, increments = I(increments))
    list(from = ends[1], to = ends[2], baseline = baseline, coefficients = own$coefficients)
  }, names(fits), fits, found)
  inputs <- do.call(c, unname(lapply(found, `[[`, "inputs")))
  write_artefact(path, "intensity", inputs,
    states = states, scores = lapply(scores, I), step = step, transitions = unname(transitions)
  )
}

#' @param fit An msm fit, with time in months and one covariate formula for all transitions.
#' @param path Character: the file to write.
#' @param states Character: the states, in msm's order.
#' @param scores Named list: each score's states.
#' @param rename Named character: column to term.
#' @return `path`, invisibly.
export_msm <- function(fit, path, states, scores, rename = character()) {
  if (fit$hmodel$hidden || !is.null(fit$pci)) stop("hidden and piecewise msm models cannot be exported")
  if (isTRUE(fit$opt$convergence != 0)) stop("the msm fit did not converge")
  check_plain(attr(fit$data$mm.cov, "contrasts"))
  model_terms <- terms(if (is.null(fit$covariates)) ~1 else fit$covariates)
  levels <- lapply(Filter(Negate(is.numeric), fit$data$mf), function(column) levels(as.factor(column)))
  baselines <- msm::qmatrix.msm(fit, covariates = 0, ci = "none")
  cells <- which(fit$qmodel$imatrix == 1, arr.ind = TRUE)
  found <- lapply(seq_len(nrow(cells)), function(row) {
    effect <- function(label) fit$Qmatrices[[label]][cells[row, , drop = FALSE]]
    translate(vapply(as.character(fit$qcmodel$covlabels), effect, 0), model_terms, levels, rename)
  })
  transitions <- Map(function(from, to, own) {
    list(from = states[from], to = states[to], baseline = baselines[from, to], coefficients = own$coefficients)
  }, cells[, 1], cells[, 2], found)
  write_artefact(path, "markov", found[[1]]$inputs,
    states = states, scores = lapply(scores, I), transitions = unname(transitions)
  )
}
