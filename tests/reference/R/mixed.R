# fits/, linear/ and glmm/: mixed models by lme4, lmerTest, glmmTMB and clubSandwich.
TIGHT <- lmerControl("bobyqa", optCtrl = list(rhoend = 1e-10), check.conv.singular = "ignore")

# An effect's columns at exposure times 1 to `longest`.
effect_basis <- function(model, longest) {
  times <- seq_len(longest)
  size <- suppressWarnings(as.integer(sub(".*_", "", model)))
  switch(sub("_.*", "", model),
    B = diag(longest),
    delayed = diag(size + 1)[pmin(times, size + 1), ],
    spline = splines::ns(times, knots = seq(1, longest, length.out = size)[-c(1, size)], intercept = TRUE),
    matrix(1, longest)
  )
}

# The trial with its fixed columns as the matrix X, and each intervention's curve as contrasts.
prepared <- function(folder, case) {
  trial <- read.csv(file.path(here, folder, case$file))
  trial$cell <- factor(paste(trial$cluster, trial$period))
  time <- if (identical(case$time, "linear")) "period" else "factor(period)"
  X <- model.matrix(reformulate(c(time, strsplit(c(case$covariates, "")[1], "+", fixed = TRUE)[[1]])), trial)
  curves <- list()
  for (exposure in trial[grep("^e[0-9]", names(trial))]) {
    basis <- effect_basis(case$model, max(exposure))
    curves <- c(curves, list(cbind(matrix(0, nrow(basis), ncol(X)), basis)))
    X <- cbind(X, rbind(0, basis)[exposure + 1, ])
  }
  trial$X <- unname(X)
  list(trial = trial, curves = lapply(curves, function(L) cbind(L, matrix(0, nrow(L), ncol(X) - ncol(L)))))
}

formula_of <- function(case, outcome, interventions) {
  k <- seq_len(interventions)
  terms <- list(
    cluster = "(1 | cluster)", cluster_period = "(1 | cell)", individual = "(1 | person)",
    cluster_decay = "ar1(0 + factor(period) | cluster)", treatment = sprintf("(0 + x%d | cluster)", k),
    C = sprintf("(0 + x%d | e%d)", k, k), `C-cell` = sprintf("(0 + x%d | cell)", k)
  )
  wanted <- c(strsplit(case$random, "+", fixed = TRUE)[[1]], case$model)
  if ("cluster_decay" %in% wanted) wanted <- setdiff(wanted, "cluster")
  as.formula(paste(outcome, "~ 0 + X +", paste(unlist(terms[wanted]), collapse = " + ")), parent.frame())
}

wald <- function(L, coefficients, covariance) {
  list(estimate = drop(L %*% coefficients), se = sqrt(rowSums((L %*% as.matrix(covariance)) * L)))
}

robust <- function(fit, L, cluster) {
  found <- linear_contrast(fit, vcovCR(fit, cluster, "CR2"), lapply(split(L, row(L)), rbind))
  list(robust_se = found$SE, robust_df = found$df)
}

# The best of several starts, since a likelihood can have rival optima.
by_lmer <- function(case, trial, L, curves, wanted) {
  formula <- formula_of(case, "y", nrow(L))
  count <- length(lme4::findbars(formula))
  starts <- rbind(1, 0.1, 0.5 * diag(count), 0.5 * (1 - diag(count)))
  fits <- lapply(split(starts, row(starts)), function(start) {
    do.call(lmer, list(formula, trial, case$likelihood == "reml", TIGHT, start))
  })
  fit <- fits[[which.max(sapply(fits, logLik))]]
  found <- c(wald(L, fixef(fit), vcov(fit)), loglik = logLik(fit), singular = isSingular(fit))
  found$satterthwaite_df <- contest(fit, L, joint = FALSE)$df
  if (wanted("robust_se")) found <- c(found, robust(fit, L, trial$cluster))
  if (wanted("constant_f")) {
    tests <- do.call(rbind, lapply(curves, function(curve) contest(fit, diff(curve))))
    found <- c(found, list(constant_f = tests$`F value`, constant_df = tests$DenDF, constant_p = tests$`Pr(>F)`))
  }
  found
}

with_decay <- function(case, trial, L) {
  fit <- glmmTMB(formula_of(case, "y", nrow(L)), trial, REML = case$likelihood == "reml")
  # The generalised least-squares covariance at the fitted variances, as lme4 would report.
  cluster <- VarCorr(fit)$cond$cluster
  information <- Reduce(`+`, lapply(split(seq_len(nrow(trial)), trial$cluster), function(rows) {
    V <- cluster[trial$period[rows], trial$period[rows]] + diag(sigma(fit)^2, length(rows))
    crossprod(trial$X[rows, ], solve(V, trial$X[rows, ]))
  }))
  decay <- cluster[1, 2] / cluster[1, 1]
  singular <- cluster[1, 1] < 1e-8 * sigma(fit)^2 || min(decay, 1 - decay) < 1e-4
  c(wald(L, fixef(fit)$cond, solve(information)), loglik = logLik(fit), decay = decay, singular = singular)
}

by_laplace <- function(case, trial, L, wanted) {
  if (is.null(trial$events)) trial[c("events", "trials")] <- list(trial$y, 1)
  binary <- case$family == "binomial"
  formula <- formula_of(case, if (binary) "cbind(events, trials - events)" else "events", nrow(L))
  trial$offset <- if (binary) 0 else log(trial$time)
  control <- glmerControl("bobyqa", tolPwrss = 1e-13, optCtrl = list(rhobeg = 0.02, rhoend = 1e-10, maxfun = 1e6),
                          check.conv.singular = "ignore", calc.derivs = FALSE)
  fit <- lme4::glmer(formula, trial, case$family, control, offset = offset)
  repeat {  # bobyqa can stall, so it starts again until it gains nothing
    last <- logLik(fit)
    fit <- lme4::glmer(formula, trial, case$family, control, getME(fit, c("theta", "fixef")), offset = offset)
    if (logLik(fit) - last < 1e-8) break
  }
  conditional <- wald(L, fixef(fit), vcov(fit, use.hessian = FALSE))
  # glmmTMB polishes the optimum, and its SEs allow for the variances, with zeros held at zero.
  zero <- getME(fit, "theta") < 1e-4
  bars <- lme4::findbars(formula)
  groups <- sapply(bars, function(bar) deparse(bar[[3]]))
  theta <- getME(fit, "theta")[match(groups, names(getME(fit, "cnms")))]
  held <- glmmTMB(formula, trial, case$family, offset = offset,
                  start = list(beta = fixef(fit), theta = log(pmax(theta, 1e-7))),
                  map = list(theta = factor(ifelse(theta < 1e-4, NA, seq_along(theta)))))
  found <- c(
    wald(L, fixef(held)$cond, vcov(held)$cond),
    se_conditional = list(conditional$se), loglik = logLik(fit), singular = any(zero),
    cluster_variance = theta[[1]]^2
  )
  if (wanted("robust_se")) found <- c(found, robust(working_model(fit, trial, groups), L, trial$cluster))
  found
}

# The linear model at the conditional modes, with each row scaled by the root of its weight.
working_model <- function(fit, trial, groups) {
  trial$root <- sqrt(weights(fit, "working"))
  trial$z <- trial$root * (predict(fit) - trial$offset + residuals(fit, "working"))
  trial$X <- trial$root * trial$X
  formula <- reformulate(c("0 + X", sprintf("(0 + root | %s)", groups)), "z")
  fixed <- lmerControl(optimizer = NULL, check.nobs.vs.nlev = "ignore", check.nobs.vs.nRE = "ignore",
                       check.conv.singular = "ignore")
  lme4::lmer(formula, trial, control = fixed, start = unname(getME(fit, "theta")))
}

mixed_reference <- function(folder, rows) {
  case <- rows[1, ]
  wanted <- function(name) !is.null(rows[[name]]) && !anyNA(rows[[name]])
  given <- prepared(folder, case)
  L <- t(sapply(given$curves, colMeans))
  if (folder == "glmm") return(by_laplace(case, given$trial, L, wanted))
  if (grepl("decay", case$random)) return(with_decay(case, given$trial, L))
  by_lmer(case, given$trial, L, given$curves, wanted)
}
