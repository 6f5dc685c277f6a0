# gee/: estimating equations and sandwiches with dense matrices, one row and column for each person.

matrix_power <- function(symmetric, power) {
  parts <- eigen(symmetric, symmetric = TRUE)
  kept <- parts$values > 1e-10 * max(parts$values)
  parts$vectors[, kept] %*% (parts$values[kept]^power * t(parts$vectors[, kept]))
}

# Generalised least squares of y on X. `V` has a covariance matrix for each of `clusters`, a list of rows.
gls <- function(X, y, V, clusters) {
  weighted <- X
  for (i in seq_along(clusters)) weighted[clusters[[i]], ] <- solve(V[[i]], X[clusters[[i]], , drop = FALSE])
  covariance <- solve(crossprod(X, weighted))
  coefficients <- drop(covariance %*% crossprod(weighted, y))
  list(X = X, V = V, clusters = clusters, weighted = weighted, covariance = covariance,
       coefficients = coefficients, residuals = drop(y - X %*% coefficients))
}

# The CR0, CR2 and CR3 standard errors of the contrasts L, and CR2's degrees of freedom.
sandwiches <- function(fit, L) {
  M <- fit$covariance
  parts <- Map(function(rows, V) {
    X <- fit$X[rows, ]
    w <- fit$weighted[rows, ] %*% M %*% t(L)
    of_residuals <- V - X %*% M %*% t(X)
    root <- chol(V)
    a <- t(root) %*% matrix_power(root %*% of_residuals %*% t(root), -1 / 2) %*% root %*% w
    e <- fit$residuals[rows]
    list(cr0 = e %*% w, cr2 = e %*% a, cr3 = e %*% matrix_power(of_residuals, -1) %*% V %*% w,
         own = colSums(a * V %*% a), totals = crossprod(X, a))
  }, fit$clusters, fit$V)
  se <- function(name) sqrt(drop(Reduce(`+`, lapply(parts, function(part) part[[name]]^2))))
  df <- sapply(seq_len(nrow(L)), function(k) {
    totals <- sapply(parts, function(part) part$totals[, k])
    P <- diag(sapply(parts, function(part) part$own[k])) - t(totals) %*% M %*% totals
    sum(diag(P))^2 / sum(P^2)
  })
  list(cr0_se = se("cr0"), cr3_se = se("cr3"), robust_se = se("cr2"), robust_df = df)
}

# Which correlation each pair of a cluster's rows has: a name, or under `decay` the gap in periods.
pair_classes <- function(rows, working) {
  gap <- abs(outer(rows$period, rows$period, `-`))
  classes <- switch(working,
    independence = array(NA, dim(gap)),
    exchangeable = array("correlation", dim(gap)),
    decay = gap,
    ifelse(gap == 0, "within_period", "between_periods")
  )
  if (working == "cohort") classes[outer(rows$person, rows$person, `==`)] <- "same_person"
  diag(classes) <- NA
  array(as.character(classes), dim(gap))
}

# geepack's moment estimates. A decay is fitted to the mean products by least squares.
moment_estimates <- function(products, classes, working) {
  means <- c(tapply(products, classes, mean))
  if (working != "decay") return(means)
  pairs <- c(table(classes))
  gap <- as.numeric(names(means))
  curve <- function(decay) decay^gap * sum(pairs * means * decay^gap) / sum(pairs * decay^(2 * gap))
  best <- optimize(function(decay) sum(pairs * (means - curve(decay))^2), 0:1, tol = 1e-12)$minimum
  setNames(curve(best), names(means))
}

# `trial` has y, the matrix X, and any time at risk.
dense_gee <- function(trial, family, working) {
  time <- trial$time %or% 1
  clusters <- split(seq_len(nrow(trial)), trial$cluster)
  classes <- lapply(clusters, function(rows) pair_classes(trial[rows, ], working))
  beta <- qr.solve(trial$X, rep(family$linkfun(mean(trial$y) / mean(time)), nrow(trial)))
  for (step in 1:500) {
    eta <- drop(trial$X %*% beta)
    sd <- sqrt(family$variance(time * family$linkinv(eta)))
    e <- (trial$y - time * family$linkinv(eta)) / sd
    products <- unlist(lapply(clusters, function(rows) tcrossprod(e[rows]))) / mean(e^2)
    # The first steps assume independence, since the start's residuals hold the effects.
    alpha <- moment_estimates(products, unlist(classes), working) * (step > 3)
    R <- lapply(classes, function(class) ifelse(is.na(class), diag(nrow(class)), alpha[class]))
    fit <- gls(trial$X * time * family$mu.eta(eta) / sd, e, R, clusters)
    beta <- beta + fit$coefficients
    if (step > 4 && max(abs(fit$coefficients)) < 1e-9) {
      return(c(fit, list(beta = beta, alpha = alpha, dispersion = mean(e^2), sd = sd)))
    }
  }
  stop("the estimating equations did not converge")
}

# A row for each person of a binary trial's cluster-periods.
as_people <- function(trial) {
  if (is.null(trial$trials)) return(within(trial, y <- trial$y %or% trial$events))
  people <- trial[rep(seq_len(nrow(trial)), trial$trials), ]
  people$y <- as.numeric(sequence(trial$trials) <= people$events)
  people
}

gee_reference <- function(folder, rows) {
  case <- rows[1, ]
  given <- prepared(folder, case)
  trial <- as_people(given$trial)
  L <- t(sapply(given$curves, colMeans))
  if (case$fixed_clusters) {
    trial$X <- cbind(trial$X, model.matrix(~ factor(cluster), trial)[, -1])
    L <- cbind(L, matrix(0, nrow(L), ncol(trial$X) - ncol(L)))
  }
  fit <- dense_gee(trial, get(case$family)(case$link), if (case$fixed_clusters) "independence" else case$gee)
  dispersion <- fit$dispersion
  if (case$fixed_clusters) {  # as in lm and glm
    dispersion <- if (case$family == "gaussian") dispersion / (1 - ncol(L) / nrow(trial)) else 1
  }
  # clubSandwich corrects a GEE's residuals on the scale of the response, and not of Pearson's.
  V <- Map(function(rows, R) R * tcrossprod(fit$sd[rows]), fit$clusters, fit$V)
  response <- sandwiches(gls(fit$sd * fit$X, fit$sd * fit$residuals, V, fit$clusters), L)
  c(wald(L, fit$beta, dispersion * fit$covariance), as.list(fit$alpha), dispersion = dispersion,
    sandwiches(fit, L), list(response_se = response$robust_se, response_df = response$robust_df))
}

# Everyone's mean risk without and with treatment, by the delta method.
population_risks <- function(case, trial, treated) {
  fit <- dense_gee(trial, binomial(), case$gee)
  under <- lapply(0:1, function(condition) {
    X <- trial$X
    X[, treated] <- condition
    risks <- drop(plogis(X %*% fit$beta))
    list(risk = mean(risks), slope = colMeans(risks * (1 - risks) * X))
  })
  risk <- sapply(under, `[[`, "risk")
  slopes <- t(sapply(under, `[[`, "slope"))
  L <- rbind(slopes, diff(slopes), risk[2] / risk[1] * diff(slopes / risk))
  c(list(estimate = c(risk, diff(risk), risk[2] / risk[1])), sandwiches(fit, L))
}

# The share of all allocations of the clusters to the sequences whose estimate is as far from zero.
permutation_test <- function(trial) {
  start <- tapply(ifelse(trial$x1 == 1, trial$period, Inf), trial$cluster, min)
  all <- as.matrix(expand.grid(rep(list(unique(start)), length(start))))
  allocations <- all[apply(all, 1, function(each) all(sort(each) == sort(start))), ]
  estimate_under <- function(start) {
    trial$x1 <- as.numeric(trial$period >= start[trial$cluster])
    fixef(lme4::lmer(y ~ factor(period) + x1 + (1 | cluster), trial, control = TIGHT))[["x1"]]
  }
  observed <- estimate_under(start)
  others <- apply(allocations, 1, estimate_under)
  list(estimate = observed, p_permutation = mean(abs(others) >= abs(observed) - 1e-8), deals = nrow(allocations))
}

other_reference <- function(folder, rows) {
  case <- rows[1, ]
  given <- prepared(folder, case)
  trial <- given$trial
  L <- t(sapply(given$curves, colMeans))
  if (case$kind == "risks") return(population_risks(case, trial, L[1, ] == 1))
  if (case$kind == "permutation") return(permutation_test(trial))
  fit <- lme4::lmer(formula_of(case, "y", 1), trial, control = TIGHT)
  se <- function(type) wald(L, fixef(fit), vcovCR(fit, trial$cluster, type))$se
  c(estimate = L %*% fixef(fit), cr0_se = se("CR0"), cr3_se = se("CR3"), robust(fit, L, trial$cluster))
}
