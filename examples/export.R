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
  refuse <- function() stop("cannot export ", deparse1(expression), "; compute it as a column of its own and refit")
  switch(head,
    "I 1" = , "( 1" = , "factor 1" = inner(),
    "log 1" = paste0("log(", inner(), ")"),
    "^ 2" = if (grepl("^-?[1-9]$", deparse1(expression[[3]]))) {
      paste0("(", inner(), ")^", deparse1(expression[[3]]))
    } else {
      refuse()
    },
    refuse()
  )
}

#' @param model_terms The fit's terms object.
#' @return The same without a response, or a variable that no term reads, as `account` in `y ~ . - account`.
used_terms <- function(model_terms) {
  labels <- attr(model_terms, "term.labels")
  terms(reformulate(c(labels, if (attr(model_terms, "intercept") == 1) "1" else "0")), keep.order = TRUE)
}

#' @param variable A variable of a model formula.
#' @param levels Character: its levels, or NULL for a number.
#' @param rename Named character: column to term.
#' @return List of the `input` that it reads, and its `terms`, named as R names their columns.
read_variable <- function(variable, levels, rename) {
  label <- deparse1(variable, backtick = TRUE)
  term <- as_term(variable, rename)
  name <- all.vars(str2lang(term))
  if (is.null(levels)) {
    return(list(input = list(name = name, type = "number"), terms = setNames(term, label)))
  }
  if (name == "month") stop("`month` is months on book, a number; copy it to a column of another name and refit")
  around <- regmatches(term, regexpr(paste0("`?\\Q", name, "\\E`?(?=,|$)"), term, perl = TRUE), invert = NA)[[1]]
  if (length(around) != 3) stop("cannot export ", label, "; compute it as a column of its own and refit")
  spelt <- paste0(around[1], around[2], "=", encodeString(levels, quote = '"'), around[3])
  list(input = list(name = name, type = "category", levels = I(levels)), terms = setNames(spelt, paste0(label, levels)))
}

#' Invented accounts, whose every input differs from row to row and from month to month.
#' @param text Character: a term.
#' @param inputs Named list of inputs.
#' @return Its values for those accounts.
probe <- function(text, inputs) {
  evaluate <- function(part, back) {
    if (is.name(part)) {
      input <- inputs[[as.character(part)]]
      draw <- abs(1e4 * sin(seq_len(500) * (match(input$name, names(inputs)) + 0.37 * back))) %% 1
      return(if (is.null(input$levels)) 1 + draw else as.character(input$levels)[1 + draw * length(input$levels)])
    }
    if (!is.call(part)) {
      return(part)
    }
    switch(deparse1(part[[1]]),
      lag = evaluate(part[[2]], back + part[[3]]),
      diff = evaluate(part[[2]], back) - evaluate(part[[2]], back + part[[3]]),
      do.call(deparse1(part[[1]]), lapply(as.list(part)[-1], evaluate, back))
    )
  }
  unquoted <- function(sign) paste0('("(\\\\.|[^"\\\\])*"|`[^`]*`)(*SKIP)(*F)|', sign)
  as_r <- gsub(unquoted(":"), ")*(", gsub(unquoted("="), "==", text, perl = TRUE), perl = TRUE)
  evaluate(str2lang(paste0("(", as_r, ")")), 0)
}

#' @param model_terms The fit's terms object.
#' @param levels Named list: each factor's levels.
#' @param rename Named character: column to term.
#' @return List of the `inputs`, the invented `accounts` as R would be given them, their design `matrix`, and the term
#'   that each of its columns is `spelt` as.
translate <- function(model_terms, levels, rename) {
  model_terms <- used_terms(model_terms)
  variables <- as.list(attr(model_terms, "variables"))[-1]
  labels <- vapply(variables, deparse1, "")
  read <- Map(function(variable, label) read_variable(variable, levels[[label]], rename), variables, labels)
  inputs <- unique(lapply(read, `[[`, "input"))
  names(inputs) <- vapply(inputs, `[[`, "", "name")
  if (anyDuplicated(names(inputs))) stop("a column is used both as a number and as a factor; copy it and refit")
  accounts <- data.frame(row.names = seq_len(500))
  for (column in all.vars(model_terms)) accounts[[column]] <- probe(as_term(as.name(column), rename), inputs)
  matrix <- model.matrix(model_terms, accounts, xlev = levels[names(levels) %in% labels])
  # A column's name can repeat, as the level 1 of `arrears` beside `arrears1`, so it is looked up within its own term.
  spell <- function(name, term) {
    pieces <- lapply(read[attr(model_terms, "factors")[, term] > 0], `[[`, "terms")
    joined <- function(pieces) do.call(paste, c(expand.grid(pieces, stringsAsFactors = FALSE), sep = ":"))
    joined(pieces)[match(name, joined(lapply(pieces, names)))]
  }
  is_slope <- attr(matrix, "assign") > 0
  spelt <- as.character(unlist(Map(spell, colnames(matrix)[is_slope], attr(matrix, "assign")[is_slope])))
  list(inputs = inputs, accounts = accounts, matrix = matrix[, is_slope, drop = FALSE], spelt = spelt)
}

#' @param estimates Named numeric, as coef() gives, without the intercept.
#' @param found What translate() gave.
#' @param predicted Numeric: R's own linear predictor for the invented accounts, without the intercept.
#' @return List of the coefficients by term; stops unless they predict what R does.
checked_coefficients <- function(estimates, found, predicted) {
  if (anyNA(estimates)) stop("some coefficients are NA; remove the collinear terms and refit")
  if (anyNA(found$spelt) || !identical(as.character(names(estimates)), as.character(colnames(found$matrix)))) {
    stop("cannot export ", toString(names(estimates)), "; make each variable a number or a factor")
  }
  own <- Reduce(`+`, Map(function(term, value) value * probe(term, found$inputs), found$spelt, estimates), 0)
  if (!isTRUE(all(abs(own - predicted) <= 1e-9 * (1 + abs(predicted))))) {
    stop("the artefact would not predict what R does; compute each term as a column of its own and refit")
  }
  setNames(as.list(unname(estimates)), found$spelt)
}

#' @param fit A glm or coxph fit.
#' @param accounts Data frame of invented accounts.
#' @return The same, with the columns that predict() asks for although no term reads them.
with_unread_columns <- function(fit, accounts) {
  for (column in setdiff(all.vars(delete.response(terms(fit))), names(accounts))) {
    accounts[[column]] <- c(fit$xlevels[[column]], 1)[1]
  }
  accounts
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
  inputs <- unique(unname(inputs[names(inputs) != "month"]))
  if (anyDuplicated(lapply(inputs, `[[`, "name"))) stop("the fits give one factor different levels; make them agree")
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
  intercept <- sum(coef(fit)[is_intercept])
  found <- translate(terms(fit), fit$xlevels, rename)
  predicted <- predict(fit, with_unread_columns(fit, found$accounts)) - intercept
  coefficients <- checked_coefficients(coef(fit)[!is_intercept], found, predicted)
  if (is.null(horizon)) {
    return(write_artefact(path, "survival", found$inputs, intercept = intercept, coefficients = coefficients))
  }
  outcome <- list(score = score, horizon = horizon, intercept = intercept, coefficients = coefficients)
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
    translate(terms(fit), fit$xlevels, rename)
  })
  transitions <- Map(function(name, fit, own) {
    hazard <- survival::basehaz(fit, centered = FALSE)
    if (any(hazard$time != round(hazard$time))) stop(name, ": times must be whole months on book")
    # A baseline's first step also serves before it, so it starts no later than month 1.
    first <- min(1, hazard$time)
    increments <- numeric(max(hazard$time) - first + 1)
    increments[hazard$time - first + 1] <- diff(c(0, hazard$hazard))
    accounts <- with_unread_columns(fit, own$accounts)
    predicted <- if (length(coef(fit))) predict(fit, accounts, type = "lp", reference = "zero") else 0
    coefficients <- checked_coefficients(coef(fit), own, predicted)
    ends <- strsplit(name, ">", fixed = TRUE)[[1]]
    baseline <- list(first_month = first, increments = I(increments))
    list(from = ends[1], to = ends[2], baseline = baseline, coefficients = coefficients)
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
  found <- translate(model_terms, levels, rename)
  labels <- as.character(fit$qcmodel$covlabels)
  if (anyDuplicated(labels)) stop("two covariates share the name ", labels[anyDuplicated(labels)], "; rename one")
  rates <- function(row) msm::qmatrix.msm(fit, setNames(as.list(found$matrix[row, ]), labels), ci = "none")
  predicted <- if (length(labels)) lapply(seq_len(nrow(found$matrix)), rates) else list(baselines)
  transitions <- Map(function(from, to) {
    estimates <- vapply(labels, function(label) fit$Qmatrices[[label]][from, to], 0)
    effects <- log(vapply(predicted, `[`, 0, from, to) / baselines[from, to])
    coefficients <- checked_coefficients(estimates, found, effects)
    list(from = states[from], to = states[to], baseline = baselines[from, to], coefficients = coefficients)
  }, cells[, 1], cells[, 2])
  write_artefact(path, "markov", found$inputs,
    states = states, scores = lapply(scores, I), transitions = unname(transitions)
  )
}
