# clocks/, people/, outcomes/ and baseline/, whose rows give the options of a swsim command.

# "--model A --stops --covariate a --covariate b" as list(model = "A", stops = "", covariate = c("a", "b"))
parsed <- function(options) {
  words <- strsplit(strsplit(sub("^--", "", options), " --")[[1]], " ")
  split(sapply(words, function(pair) c(pair, "")[2]), sapply(words, `[`, 1))
}

# Every cluster-period. One without rows keeps the condition of the period before it.
schedule_of <- function(trial, treatments) {
  cells <- expand.grid(period = sort(unique(trial$period)), cluster = unique(trial$cluster))
  cells$cell <- paste(cells$cluster, cells$period)
  row <- match(cells$cell, trial$cell)
  cells$observed <- !is.na(row)
  stopifnot(cells$observed[cells$period == min(cells$period)])
  cbind(cells, trial[na.omit(row)[cumsum(cells$observed)], treatments, drop = FALSE])
}

# The trial, with its outcome as y and its fixed columns as X, and the contrast L of each row of the table.
analysis_of <- function(folder, rows) {
  given <- parsed(rows$options[1])
  trial <- read.csv(file.path(here, folder, rows$file[1]))
  trial$y <- if (identical(given$family, "lognormal")) log(trial[[given$outcome]]) else trial[[given$outcome]]
  trial$cell <- paste(trial$cluster, trial$period)
  cells <- schedule_of(trial, given$treatment)
  model <- c(list(name = given$model), given[intersect(c("anticipation", "carryover"), names(given))])
  if (!is.null(given$standardise)) rows$estimand <- "average"
  effects <- effects_and_contrasts(cells, model, rows)

  # Each stratum has its own period effects. Each subgroup has those, and its own treatment effects.
  level <- if (is.null(given$subgroup)) rep("", nrow(trial)) else trial[[given$subgroup]]
  periods <- indicators(paste(level, if (!is.null(given$stratum)) trial[[given$stratum]], trial$period))
  X <- cbind(periods, scale(as.matrix(trial[given$covariate])))  # clmm cannot converge on a raw age
  L <- matrix(0, nrow(rows), ncol(X))
  compared <- strsplit(as.character(rows$subgroup %or% ""), " vs ")
  for (each in unique(level)) {
    sign <- if (each == "") 1 else sapply(compared, function(pair) sum(c(1, -1)[which(pair == each)]))
    X <- cbind(X, (level == each) * effects$columns[match(trial$cell, cells$cell), ])
    L <- cbind(L, sign * effects$L)
  }
  design <- of_full_rank(X, L)
  trial$X <- design$X
  list(given = given, trial = trial, L = design$L, estimable = design$estimable, periods = ncol(periods))
}

mixed_formula <- function(given, fixed = "y ~ 0 + X") {
  terms <- c(
    cluster = "(1 | cluster)", cluster_period = "(1 | cell)", individual = "(1 | cluster:person)",
    subcluster = "(1 | cluster:ward)", subcluster_period = "(1 | cell:ward)", treatment = "(0 + x1 | cluster)"
  )
  random <- terms[c(strsplit(given$random, ",")[[1]], if (!is.null(given[["person"]])) "individual")]
  if (!is.null(given$correlated)) random <- c("(1 + x1 | cluster)", random[setdiff(names(random), c("cluster", "treatment"))])
  paste(c(fixed, random), collapse = " + ")
}

# The fit, its coefficients for the columns of X, and their model-based covariance.
fitted_model <- function(analysis, trial = analysis$trial) {
  given <- analysis$given
  family <- given$family %or% "gaussian"
  columns <- ncol(trial$X)
  padded <- function(fit, used, coefficients, covariance) {
    to_all <- diag(columns)[, used, drop = FALSE]
    list(fit = fit, to_all = to_all, beta = to_all %*% coefficients, covariance = to_all %*% covariance %*% t(to_all))
  }
  if (!is.null(given$gee)) {
    fit <- dense_gee(trial, get(family)(), given$gee)
    return(list(fit = fit, beta = fit$beta, covariance = fit$dispersion * fit$covariance))
  }
  if (family == "survival") {  # the strata take the place of the period effects
    used <- -seq_len(analysis$periods)
    fit <- coxph(Surv(y, trial[[given$status]]) ~ X[, used] + strata(period), trial, cluster = cluster)
    return(padded(fit, used, coef(fit), fit$naive.var))
  }
  if (family == "ordinal") {  # the thresholds take the place of the first period's effect
    trial <- within(trial, { y <- ordered(y); X <- X[, -1]; cluster <- factor(cluster); cell <- factor(cell) })
    fit <- ordinal::clmm(as.formula(mixed_formula(given, "y ~ X")), data = trial)
    stopifnot(fit$optRes$convergence == 0)
    return(padded(fit, -1, fit$beta, vcov(fit)[names(fit$beta), names(fit$beta)]))
  }
  formula <- as.formula(mixed_formula(given))
  if (family %in% c("gaussian", "lognormal")) {
    fit <- do.call(lmer, list(formula, trial, control = TIGHT))
    return(list(fit = fit, beta = fixef(fit), covariance = vcov(fit)))
  }
  trial$log_time <- if (is.null(given$`person-time`)) 0 else log(trial[[given$`person-time`]])
  link <- given$link %or% "logit"
  start <- if (link == "log") list(beta = log(mean(trial$y)) * (seq_len(columns) <= analysis$periods))
  fit <- glmmTMB(formula, trial, if (family == "binomial") binomial(link) else nbinom2, offset = log_time, start = start)
  list(fit = fit, beta = fixef(fit)$cond, covariance = vcov(fit)$cond)
}

# `estimate` returns a vector from some of the trial's rows.
jackknife <- function(trial, estimate) {
  refits <- do.call(rbind, lapply(unique(trial$cluster), function(k) c(estimate(trial[trial$cluster != k, ]))))
  count <- nrow(refits)
  list(se = sqrt((count - 1)^2 / count * apply(refits, 2, var)), df = count - 1)
}

# CR2 for a logistic mixed model: that of the linear model at its conditional modes.
logistic_sandwich <- function(fit, trial, L) {
  eta <- predict(fit)
  root <- sqrt(dlogis(eta))
  variances <- sapply(VarCorr(fit)$cond, c)
  clusters <- split(seq_len(nrow(trial)), trial$cluster)
  V <- lapply(clusters, function(rows) {
    same_cell <- outer(trial$cell[rows], trial$cell[rows], `==`)
    diag(length(rows)) + tcrossprod(root[rows]) * (variances[["cluster"]] + variances[["cell"]] * same_cell)
  })
  sandwiches(gls(root * trial$X, root * eta + (trial$y - plogis(eta)) / root, V, clusters), L)
}

time_scale_reference <- function(folder, rows) {
  analysis <- analysis_of(folder, rows)
  if (!any(analysis$estimable)) return(analysis["estimable"])
  model <- fitted_model(analysis)
  fit <- model$fit
  L <- analysis$L
  found <- c(analysis["estimable"], wald(L, model$beta, model$covariance), loglik = logLik(fit))
  if (inherits(fit, "glmmTMB")) return(c(found, logistic_sandwich(fit, analysis$trial, L)))
  if (!is.null(analysis$given$correlated)) found$correlation <- cov2cor(VarCorr(fit)$cluster)[1, 2]
  c(found, list(satterthwaite_df = contest(fit, L, joint = FALSE)$df), robust(fit, L, analysis$trial$cluster))
}

# Model-robust standardisation (docs/methods.md) of Model A, whose effect is the last column.
standardised <- function(analysis, trial, estimands) {
  beta <- fitted_model(analysis, trial)$beta
  link <- get(analysis$given$family %or% "gaussian")()
  untreated <- drop(trial$X %*% beta) - trial$x1 * beta[length(beta)]
  people <- data.frame(trial[c("cluster", "period", "x1", "y")], n = 1,
                       m0 = link$linkinv(untreated), m1 = link$linkinv(untreated + beta[length(beta)]))
  cells <- aggregate(cbind(n, y, m0, m1) ~ cluster + period + x1, people, sum)
  cells <- subset(cells, ave(x1, period, FUN = var) > 0)
  sapply(estimands, function(estimand) {
    cells$w <- with(cells, switch(estimand,
      horizontal_individual = n, horizontal_cluster = n / ave(n, cluster, FUN = sum),
      vertical_individual = n / ave(n, period, FUN = sum), vertical_cluster = rep(1, length(n))
    ))
    mean_under <- function(z) {
      by_period <- sapply(split(cells, cells$period), function(own) {
        predicted <- own[[paste0("m", z)]] / own$n
        weighted.mean(predicted, own$w) + weighted.mean(own$y / own$n - predicted, own$w * (own$x1 == z))
      })
      weighted.mean(by_period, tapply(cells$w, cells$period, sum))
    }
    link$linkfun(mean_under(1)) - link$linkfun(mean_under(0))
  })
}

interval_reference <- function(folder, rows) {
  analysis <- analysis_of(folder, rows)
  trial <- analysis$trial
  if (!is.null(analysis$given$standardise)) {
    estimate <- function(trial) standardised(analysis, trial, rows$estimand)
    return(c(list(estimate = estimate(trial)), jackknife(trial, estimate)))
  }
  model <- fitted_model(analysis)
  fit <- model$fit
  found <- data.frame(wald(analysis$L, model$beta, model$covariance), df = Inf)
  for (interval in setdiff(rows$interval, "wald")) {
    L <- analysis$L[rows$interval == interval, , drop = FALSE]
    se_from <- function(covariance) wald(L, model$beta, covariance)$se
    found[rows$interval == interval, c("se", "df")] <- switch(interval,
      satterthwaite = list(se_from(vcov(fit)), contest(fit, L, joint = FALSE)$df),
      kenward_roger = {
        adjusted <- pbkrtest::vcovAdj(fit)
        list(se_from(adjusted), apply(L, 1, pbkrtest::Lb_ddf, V0 = vcov(fit), Vadj = adjusted))
      },
      robust = robust(fit, L, trial$cluster),
      cr1 = list(se_from(vcovCR(fit, trial$cluster, "CR1")), length(unique(trial$cluster)) - 1),
      cr0 = list(if (inherits(fit, "coxph")) se_from(model$to_all %*% fit$var %*% t(model$to_all)) else sandwiches(fit, L)$cr0_se, Inf),
      jackknife = jackknife(trial, function(rest) L %*% fitted_model(analysis, rest)$beta)
    )
  }
  found
}

baseline_reference <- function(folder, rows) {
  routine <- read.csv(file.path(here, folder, "routine.csv"))
  routine$month <- substr(routine$admitted, 1, 7)
  fit <- lme4::lmer(score ~ 0 + month + (1 | site) + (1 | site:month), routine, control = TIGHT)
  variances <- c(sapply(VarCorr(fit), c), residual = sigma(fit)^2)
  between <- variances[["site"]] + variances[["site:month"]]
  sizes <- table(routine$site, routine$month)
  of_sites <- rowSums(sizes) / rowSums(sizes > 0)
  found <- c(mean = mean(routine$score), total = sum(variances), icc = between / sum(variances),
             cac = variances[["site"]] / between, n_mean = mean(of_sites), n_cv = sd(of_sites) / mean(of_sites))
  list(estimate = found[rows$quantity])
}
