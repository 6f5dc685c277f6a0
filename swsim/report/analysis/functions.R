## basics
# A model's fit to `trial`. `model` fits it to any rows, and `fixed` is the formula of its fixed
# effects. Contrasts are written in the columns of that formula, whichever of them a package drops.
analysed <- function(trial, fixed, model, correlation = NULL) {
  frame <- model.frame(fixed, trial)
  columns <- function(rows) model.matrix(
    terms(frame), model.frame(terms(frame), rows, xlev = .getXlevels(terms(frame), frame))
  )
  list2env(list(trial = trial, fit = model(trial), model = model, columns = columns,
                correlation = correlation))
}

# A fit's own columns, and their coefficients
fixed_effects <- function(fit) {
  if (is(fit, "glmmTMB")) return(list(x = getME(fit, "X"), beta = fixef(fit)$cond))
  if (is(fit, "merMod")) return(list(x = getME(fit, "X"), beta = fixef(fit)))
  if (inherits(fit, c("geeglm", "moment_gee"))) return(list(x = fit$geese$X, beta = coef(fit)))
  beta <- if (is(fit, "clmm")) fit$beta else coef(fit)[!is.na(coef(fit))]
  x <- if (is(fit, "clmm")) model.matrix(fit$terms, fit$model) else model.matrix(fit)
  list(x = x[, names(beta), drop = FALSE], beta = beta)
}

# Contrasts of the formula's columns, as contrasts of the coefficients of a fit to `rows`
of_coefficients <- function(analysis, contrasts, fit = analysis$fit, rows = analysis$trial) {
  x <- as.matrix(fixed_effects(fit)$x)
  if (grepl("I(person_time", colnames(x)[1], fixed = TRUE)) x <- x / rows$person_time
  # Fine and Gray's model has rows of its own
  if (is(fit, "coxph") && "fgstart" %in% all.vars(fit$terms)) return(rbind(contrasts) %*% (
    outer(colnames(analysis$columns(rows)), colnames(x), `==`) + 0))
  mapping <- qr.coef(qr(analysis$columns(rows)), x)
  mapping[is.na(mapping)] <- 0
  rbind(contrasts) %*% mapping
}

# The weighted mean effect in the cluster-periods described, such as x1 = 1, e1 = 1:4
effect <- function(analysis, ..., weight = 1) {
  settings <- data.frame(..., weight = weight)
  control <- untreated(analysis$trial[rep(1, nrow(settings)), ])
  shared <- intersect(names(settings), c("period", "subgroup"))
  control[shared] <- settings[shared]
  treated <- control
  treated[names(settings)] <- settings
  differences <- analysis$columns(treated) - analysis$columns(control)
  colSums(differences * settings$weight) / sum(settings$weight)
}

untreated <- function(rows) {
  rows[grep("^(x|e|anticipation|carryover)[0-9]+$", names(rows))] <- 0
  rows
}

# The model-based covariance of the coefficients
model_covariance <- function(analysis) {
  fit <- analysis$fit
  if (is(fit, "glmmTMB")) {
    is_usable <- family(fit)$family != "gaussian" && !anyNA(vcov(fit)$cond)
    return(if (is_usable) vcov(fit)$cond else gls_covariance(analysis))
  }
  if (inherits(fit, c("geeglm", "moment_gee"))) return(fit$geese$vbeta.naiv)
  kept <- names(fixed_effects(fit)$beta)
  if (!is(fit, "coxph")) return(as.matrix(vcov(fit))[kept, kept, drop = FALSE])
  fit$naive.var[!is.na(coef(fit)), !is.na(coef(fit)), drop = FALSE]
}

# Contrasts' estimates and covariance, and the degrees of freedom of an interval
inference <- function(analysis, contrasts, interval) {
  fit <- analysis$fit
  own <- of_coefficients(analysis, contrasts)
  clusters <- length(unique(analysis$trial$cluster))
  found <- switch(interval,
    wald = , bootstrap = list(covariance = own %*% model_covariance(analysis) %*% t(own), df = Inf),
    satterthwaite = , kenward_roger = small_sample(analysis, own, interval),
    jackknife = jackknife(analysis, function(fit, rows)
      of_coefficients(analysis, contrasts, fit, rows) %*% fixed_effects(fit)$beta),
    robust = sandwich(analysis, own, "CR2"),
    cr0 = list(covariance = sandwich(analysis, own, "CR0")$covariance, df = Inf),
    cr1 = list(covariance = sandwich(analysis, own, "CR0")$covariance * clusters / (clusters - 1),
               df = clusters - 1),
    cr3 = list(covariance = sandwich(analysis, own, "CR3")$covariance, df = clusters - 2))
  c(list(estimate = drop(own %*% fixed_effects(fit)$beta)), found)
}

checks <- NULL

# Prints R's estimate, SE and p-value beside swsim's. `df` is for where R has no such number.
report <- function(name, found, swsim, df = found$df) {
  se <- sqrt(drop(found$covariance))
  compare(name, c(found$estimate, se, 2 * pt(-abs(found$estimate / se), df)), swsim)
}

# They agree if the estimates and the SEs differ by under a fiftieth of an SE, and p by under 0.005.
compare <- function(name, ours, swsim) {
  ours[is.na(swsim)] <- NA
  unit <- if (is.na(swsim[2])) abs(swsim[1]) else swsim[2]
  agrees <- isTRUE(all((abs(ours - swsim) <= c(0.02 * unit, 0.02 * unit, 0.005))[!is.na(swsim)]))
  checks <<- rbind(checks, data.frame(name, estimate = ours[1], se = ours[2], p = ours[3], agrees))
  cat(sprintf("%s\n  R      %12.6f %12.6f %10.6f\n  swsim  %12.6f %12.6f %10.6f%s\n", name, ours[1],
              ours[2], ours[3], swsim[1], swsim[2], swsim[3], if (agrees) "" else "  DIFFERS"))
}

## in_groups
# A cluster's working correlation, by groups of rows that it treats alike: a period's rows, or in a
# cohort each row alone. Two different rows have the correlation `between` of their groups.
in_groups <- function(rows, correlation, alpha) {
  follows_people <- "person" %in% all.names(body(correlation))
  labels <- if (follows_people) seq_len(nrow(rows)) else rows$period
  group <- match(labels, unique(labels))
  between <- matrix(correlation(rows[!duplicated(group), ], alpha), max(group), max(group))
  list(group = group, between = between, within = between[1, 1])
}

## moment_gee
# GEE with geepack's moment estimates, from glm's fit. geeglm takes hours over such a working
# correlation in large clusters. `count` is the number of its parameters.
moment_gee <- function(fit, trial, correlation, count) {
  x <- fixed_effects(fit)$x
  beta <- fixed_effects(fit)$beta
  offset <- if (is.null(fit$offset)) 0 else fit$offset
  clusters <- split(seq_len(nrow(trial)), trial$cluster)
  total <- function(f) Reduce(`+`, lapply(clusters, f))
  for (step in 1:100) {
    predictor <- drop(x %*% beta) + offset
    mean <- fit$family$linkinv(predictor)
    e <- (fit$y - mean) / sqrt(fit$family$variance(mean))
    d <- x * fit$family$mu.eta(predictor) / sqrt(fit$family$variance(mean))
    alpha <- vapply(seq_len(count), function(k) {
      pairs <- total(function(i) with(in_groups(trial[i, ], correlation, diag(count)[k, ]), {
        totals <- rowsum(cbind(e[i], 1), group)
        colSums(totals * (between %*% totals)) - within * c(sum(e[i]^2), length(i))
      }))
      pairs[1] / pairs[2]
    }, 0) / mean(e^2)
    # The inverse of the working correlation is by Woodbury's identity.
    sums <- total(function(i) with(in_groups(trial[i, ], correlation, alpha), {
      columns <- cbind(d, e)[i, , drop = FALSE]
      inner <- diag(1 - within, nrow(between)) + between %*% diag(tabulate(group), nrow(between))
      shared <- solve(inner, between %*% rowsum(columns, group))
      crossprod(d[i, , drop = FALSE], columns - shared[group, , drop = FALSE]) / (1 - within)
    }))
    change <- solve(sums[, -ncol(sums)], sums[, ncol(sums)])
    beta <- beta + change
    if (max(abs(change)) < 1e-8) break
  }
  fit$coefficients <- beta
  fit$geese <- list(X = x, alpha = alpha, vbeta.naiv = mean(e^2) * solve(sums[, -ncol(sums)]))
  structure(fit, class = c("moment_gee", class(fit)))
}

## small_sample
small_sample <- function(analysis, contrasts, interval) {
  fit <- analysis$fit
  covariance <- model_covariance(analysis)
  df <- if (inherits(fit, "lm")) df.residual(fit) else Inf
  if (is(fit, "merMod")) {
    method <- if (interval == "kenward_roger") "Kenward-Roger" else "Satterthwaite"
    if (interval == "kenward_roger") covariance <- as.matrix(pbkrtest::vcovAdj(fit))
    df <- lmerTest::contestMD(fit, contrasts, ddf = method)$DenDF
  }
  list(covariance = contrasts %*% covariance %*% t(contrasts), df = df)
}

## jackknife
# `statistic` is computed from the fit without each cluster.
jackknife <- function(analysis, statistic) {
  trial <- analysis$trial
  others <- lapply(unique(trial$cluster), function(cluster) trial[trial$cluster != cluster, ])
  if (is.null(analysis$refits)) analysis$refits <- lapply(others, analysis$model)
  estimates <- do.call(rbind, Map(function(fit, rows) c(statistic(fit, rows)), analysis$refits, others))
  count <- nrow(estimates)
  list(covariance = cov(estimates) * (count - 1)^2 / count, df = count - 1)
}

## random_effects
# Z G^(1/2), whose cross-product is the covariance that the random effects give the rows
random_root <- function(fit) {
  if (is(fit, "merMod")) return(getME(fit, "Z") %*% getME(fit, "Lambda") * sigma(fit))
  if (is(fit, "clmm")) return(Matrix::t(fit$Zt * rep(unlist(fit$ST), fit$dims$nlev.re)))
  blocks <- Map(function(covariance, term) {
    parts <- eigen(covariance, symmetric = TRUE)
    root <- parts$vectors %*% diag(sqrt(pmax(parts$values, 0)), nrow(covariance))
    kronecker(Matrix::Diagonal(term$blockReps), root)
  }, VarCorr(fit)$cond, fit$modelInfo$reStruc$condReStruc)
  getME(fit, "Z") %*% Matrix::bdiag(blocks)
}

offset_of <- function(fit) {
  offset <- model.offset(model.frame(fit))
  if (is.null(offset) || family(fit)$family == "gaussian") 0 else offset
}

# A function that gives each row's score, and its expected information, at a linear predictor
score_and_weight <- function(fit, trial) {
  if (is(fit, "clmm")) return(function(predictor) {
    distance <- outer(-predictor, c(-Inf, fit$Theta, Inf), `+`)
    probability <- t(diff(t(plogis(distance))))
    slope <- -t(diff(t(dlogis(distance)))) / probability
    list(score = slope[cbind(seq_along(predictor), as.integer(factor(trial$y)))],
         weight = rowSums(slope^2 * probability))
  })
  frame <- model.frame(fit)
  y <- model.response(frame)
  size <- if (is.null(trial$size) || !is.null(trial$pooled_sd)) 1 else trial$size
  if (is.matrix(y)) {
    size <- rowSums(y)
    y <- y[, 1] / size
  }
  offset <- offset_of(fit)
  family <- family(fit)
  variance <- switch(family$family, gaussian = function(mean) if (inherits(fit, "lm")) 1 else sigma(fit)^2,
                     nbinom2 = function(mean) mean + mean^2 / sigma(fit), family$variance)
  if (!is.null(trial$spread)) variance <- function(mean) size * predict(fit, type = "disp")^2
  function(predictor) {
    mean <- family$linkinv(predictor + offset)
    slope <- family$mu.eta(predictor + offset)
    list(score = size * (y - mean) * slope / variance(mean), weight = size * slope^2 / variance(mean))
  }
}

# (X'V^-1 X)^-1, which is lme4's covariance. glmmTMB's also has the variances' uncertainty in it.
gls_covariance <- function(analysis) {
  fit <- analysis$fit
  scale <- sqrt(score_and_weight(fit, analysis$trial)(predict(fit) - offset_of(fit))$weight)
  x <- as.matrix(fixed_effects(fit)$x) * scale
  root <- random_root(fit) * scale
  zx <- Matrix::crossprod(root, x)
  inner <- Matrix::crossprod(root) + Matrix::Diagonal(ncol(root))
  solve(crossprod(x) - as.matrix(Matrix::crossprod(zx, Matrix::solve(inner, zx))))
}

## sandwich
# The cluster-robust covariance: uncorrected (CR0), Bell and McCaffrey's (CR2), or Mancl and
# DeRouen's (CR3). CR2's degrees of freedom are those of clubSandwich's test HTZ.
sandwich <- function(analysis, contrasts, type) {
  fit <- analysis$fit
  if (is(fit, "coxph")) {
    kept <- !is.na(coef(fit))
    return(list(covariance = contrasts %*% fit$var[kept, kept, drop = FALSE] %*% t(contrasts)))
  }
  clusters <- working_model(analysis)
  total <- function(f) Reduce(`+`, lapply(clusters, f))
  bread <- solve(total(function(i) crossprod(i$x, solve(i$v, i$x))))
  beta <- bread %*% total(function(i) crossprod(i$x, solve(i$v, i$y)))
  contrasts <- cbind(contrasts, matrix(0, nrow(contrasts), nrow(bread) - ncol(contrasts)))
  power <- function(m, k) with(eigen(m, symmetric = TRUE), vectors %*% (
    ifelse(values > 1e-9, abs(values)^k, 0) * t(vectors)))
  clusters <- lapply(clusters, function(i) {
    a <- solve(i$v, i$x) %*% bread %*% t(contrasts)
    left <- i$v - i$x %*% bread %*% t(i$x)
    upper <- chol(i$v)
    if (type == "CR2") a <- t(upper) %*% power(upper %*% left %*% t(upper), -1 / 2) %*% upper %*% a
    if (type == "CR3") {
      whiten <- solve(upper)
      a <- whiten %*% power(t(whiten) %*% left %*% whiten, -1) %*% upper %*% a
    }
    list(score = crossprod(a, i$y - i$x %*% beta), own = t(a) %*% i$v %*% a, f = crossprod(a, i$x))
  })
  rescale <- solve(chol(total(function(i) i$own - i$f %*% bread %*% t(i$f))))
  spread <- 0
  for (i in seq_along(clusters)) for (j in seq_along(clusters)) {
    p <- (i == j) * clusters[[i]]$own - clusters[[i]]$f %*% bread %*% t(clusters[[j]]$f)
    p <- t(rescale) %*% p %*% rescale
    spread <- spread + sum(p * t(p)) + sum(diag(p))^2
  }
  count <- nrow(contrasts)
  list(covariance = total(function(i) tcrossprod(i$score)), df = count * (count + 1) / spread)
}

# Each cluster's working linear model: its columns x, response y and covariance v, in rows whose own
# noise has variance 1. A cluster's people would make v too large to decompose. So the rows are
# reduced to a basis of the fixed and random effects' columns, which changes no estimate or sandwich.
working_model <- function(analysis) {
  fit <- analysis$fit
  trial <- analysis$trial
  x <- as.matrix(fixed_effects(fit)$x)
  predictor <- drop(x %*% fixed_effects(fit)$beta)
  rows <- score_and_weight(fit, trial)
  is_mixed <- !inherits(fit, "lm")
  if (is_mixed) {  # add the random effects' mode, by Fisher scoring
    root <- random_root(fit)
    effects <- numeric(ncol(root))
    for (step in 1:100) {
      at <- rows(predictor + drop(as.matrix(root %*% effects)))
      information <- Matrix::crossprod(root * sqrt(at$weight)) + Matrix::Diagonal(ncol(root))
      change <- as.numeric(Matrix::solve(information, Matrix::crossprod(root, at$score) - effects))
      effects <- effects + change / max(1, abs(change))
      if (max(abs(change)) < 1e-9) break
    }
    predictor <- predictor + drop(as.matrix(root %*% effects))
  }
  at <- rows(predictor)
  if (is(fit, "clmm")) x <- cbind(x, 1)  # which stands for its thresholds
  lapply(split(seq_len(nrow(trial)), trial$cluster, drop = TRUE), function(i) {
    scale <- sqrt(at$weight[i])
    # v = noise * I + z %*% between %*% t(z)
    z <- matrix(0, length(i), 0)
    noise <- 1
    if (is_mixed) {
      own <- root[i, , drop = FALSE]
      z <- as.matrix(own[, Matrix::colSums(abs(own)) > 0, drop = FALSE]) * scale
    }
    between <- diag(ncol(z))
    if (!is.null(analysis$correlation)) {
      groups <- in_groups(trial[i, ], analysis$correlation, fit$geese$alpha)
      z <- outer(groups$group, seq_len(max(groups$group)), `==`) + 0
      between <- groups$between
      noise <- 1 - groups$within
    }
    basis <- qr.Q(qr(cbind(x[i, , drop = FALSE] * scale, z), LAPACK = TRUE))
    reduced <- function(columns) crossprod(basis, columns * scale)
    z <- crossprod(basis, z)
    list(x = reduced(x[i, , drop = FALSE]), y = reduced(predictor[i] + at$score[i] / scale^2),
         v = diag(noise, ncol(basis)) + z %*% between %*% t(z), reduced = reduced)
  })
}

## club_sandwich
# CR2 from the package clubSandwich, for a linear mixed model
club_sandwich <- function(analysis, contrasts) {
  own <- of_coefficients(analysis, contrasts)
  fit <- as(analysis$fit, "lmerMod")
  covariance <- clubSandwich::vcovCR(fit, cluster = analysis$trial$cluster, type = "CR2")
  test <- clubSandwich::Wald_test(fit, constraints = own, vcov = covariance, test = "HTZ")
  list(estimate = drop(own %*% fixef(fit)), covariance = own %*% as.matrix(covariance) %*% t(own),
       df = test$df_denom + nrow(own) - 1)
}

## report_test
# The joint test that the contrasts are all zero
report_test <- function(name, found, is_hotelling, swsim, df = found$df) {
  count <- length(found$estimate)
  f <- drop(found$estimate %*% solve(found$covariance, found$estimate)) / count
  if (is_hotelling) {
    f <- f * (df - count + 1) / df
    df <- df - count + 1
  }
  compare(name, c(NA, NA, pf(f, count, df, lower.tail = FALSE)), c(NA, NA, swsim))
}

## report_pooled_test
# That test, pooled over the completed copies as by Li, Raghunathan and Rubin, with Barnard and
# Rubin's degrees of freedom
report_pooled_test <- function(name, found, is_hotelling, swsim, df = NULL) {
  estimates <- do.call(rbind, lapply(found, function(one) drop(one$estimate)))
  count <- ncol(estimates)
  within <- Reduce(`+`, lapply(found, function(one) as.matrix(one$covariance))) / length(found)
  increase <- (1 + 1 / length(found)) * sum(diag(solve(within, cov(estimates)))) / count
  f <- drop(colMeans(estimates) %*% solve(within, colMeans(estimates))) / count / (1 + increase)
  if (is.null(df)) {
    complete <- mean(sapply(found, function(one) one$df))
    if (is_hotelling) {
      f <- f * (complete - count + 1) / complete
      complete <- complete - count + 1
    }
    missing <- increase / (1 + increase)
    observed <- (1 - missing) * complete * (1 - 2 / (complete + 3))
    df <- 1 / (missing^2 / (count * (length(found) - 1)) + 1 / observed)
  }
  compare(name, c(NA, NA, pf(f, count, df, lower.tail = FALSE)), c(NA, NA, swsim))
}

## population_mean
# Each row's mean at a linear predictor, averaged over its random effects; and that mean's slope
population_mean <- function(fit, rows, predictor) {
  variance <- 0
  if (!inherits(fit, "lm")) {
    terms <- if (is(fit, "glmmTMB")) VarCorr(fit)$cond else VarCorr(fit)
    for (covariance in terms) {
      names <- rownames(covariance)
      if (grepl("numFactor", names[1])) variance <- variance + covariance[1, 1]
      else {
        z <- as.matrix(cbind(rows, `(Intercept)` = 1)[names])
        variance <- variance + rowSums(z %*% covariance * z)
      }
    }
  }
  nodes <- seq(-8, 8, by = 0.125)
  at <- predictor + outer(rep_len(sqrt(variance), length(predictor)), nodes)
  weights <- dnorm(nodes) / sum(dnorm(nodes))
  family <- family(fit)
  list(mean = drop(matrix(family$linkinv(c(at)), nrow(at)) %*% weights),
       slope = drop(matrix(family$mu.eta(c(at)), nrow(at)) %*% weights))
}

people_in <- function(rows) {
  for (name in c("trials", "person_time", "size"))
    if (!is.null(rows[[name]]) && is.null(rows$pooled_sd)) return(rows[[name]])
  rep(1, nrow(rows))
}

## absolute_effect
# The difference in the population's means, over the trial's own people, by the delta method.
# `back` undoes a logarithm that was taken of the outcome.
absolute_effect <- function(analysis, interval, ..., weight = 1, back = FALSE) {
  settings <- data.frame(..., weight = weight)
  fit <- analysis$fit
  sides <- lapply(c(FALSE, TRUE), function(is_treated) {
    total <- 0
    for (k in seq_len(nrow(settings))) {
      rows <- untreated(analysis$trial)
      for (name in intersect(names(settings), c("period", "subgroup")))
        rows <- rows[rows[[name]] == settings[k, name], ]
      if (is_treated) rows[names(settings)] <- settings[k, ]
      x <- analysis$columns(rows)
      at <- population_mean(fit, rows, drop(of_coefficients(analysis, x) %*% fixed_effects(fit)$beta))
      shares <- people_in(rows) / sum(people_in(rows)) * settings$weight[k] / sum(settings$weight)
      total <- total + c(sum(shares * at$mean), colSums(x * shares * at$slope))
    }
    if (back) exp(total[1]) * c(1, total[-1]) else total
  })
  difference <- sides[[2]] - sides[[1]]
  modifyList(inference(analysis, difference[-1], interval), list(estimate = difference[[1]]))
}

## standardised
# Model-robust standardisation of one intervention against control, as in the package MRStdLCRT
standardised <- function(analysis, intervention, weighting, level, fit, rows) {
  beta <- of_coefficients(analysis, diag(ncol(analysis$columns(rows))), fit, rows) %*% fixed_effects(fit)$beta
  predicted <- function(rows) population_mean(fit, rows, drop(analysis$columns(rows) %*% beta))$mean
  y <- model.response(model.frame(fit))
  rows$observed <- if (is.matrix(y)) y[, 1] / rowSums(y) else y
  if (!is.null(rows$person_time) && family(fit)$family != "gaussian") rows$observed <- y / rows$person_time
  if (!is.na(level)) rows <- rows[rows$subgroup == level, ]
  own <- paste0(c("x", "e"), intervention)
  rows <- rows[rowSums(rows[grep("^x[0-9]+$", names(rows))]) == rows[[own[1]]], ]
  rows <- rows[ave(rows[[own[1]]], rows$period, FUN = function(x) length(unique(x))) == 2, ]
  size <- people_in(rows)
  if (weighting == "vertical_cluster") size <- size / ave(size, rows$cell, FUN = sum)
  group <- switch(weighting, horizontal_individual = NULL, horizontal_cluster = rows$cluster, rows$period)
  rows$w <- if (is.null(group)) size else size / ave(size, group, FUN = sum)
  means <- sapply(split(rows, rows$period), function(rows) {
    is_treated <- rows[[own[1]]] == 1
    control <- predicted(untreated(rows))
    treated <- 0  # a control row takes each exposure time that the period's treated rows have
    for (time in unique(rows[is_treated, own[2]])) {
      other <- untreated(rows)
      other[own] <- list(1, time)
      has_it <- rows[[own[2]]] == time
      share <- sum(rows$w[has_it]) / sum(rows$w[is_treated])
      treated <- treated + ifelse(is_treated, has_it, share) * predicted(other)
    }
    corrected <- function(m, side) sum(rows$w * m) +
      sum(rows$w) * weighted.mean((rows$observed - m)[side], rows$w[side])
    c(corrected(control, !is_treated), corrected(treated, is_treated))
  })
  diff(family(fit)$linkfun(rowSums(means) / sum(rows$w)))
}

## compliers
# The effects on the outcome, divided by those on receipt at the same variances
compliers <- function(analysis, contrasts, fit, rows) {
  clusters <- working_model(list(fit = fit, trial = rows, correlation = analysis$correlation))
  receipt <- split(rows[grep("^received[0-9]+$", names(rows))], rows$cluster, drop = TRUE)
  sums <- Reduce(`+`, Map(function(i, received)
    crossprod(i$x, solve(i$v, cbind(i$x, i$reduced(as.matrix(received))))), clusters, receipt))
  own <- of_coefficients(analysis, contrasts, fit, rows)
  of_x <- seq_len(ncol(own))
  solve(own %*% solve(sums[, of_x], sums[, -of_x]), own %*% fixed_effects(fit)$beta)
}

## rubin
# Rubin's rules over the completed copies, with Barnard and Rubin's degrees of freedom
rubin <- function(copies, inference_of) {
  found <- lapply(copies, inference_of)
  of_each <- function(name) sapply(found, function(one) drop(one[[name]]))
  between <- (1 + 1 / length(copies)) * var(of_each("estimate"))
  total <- mean(of_each("covariance")) + between
  complete <- mean(of_each("df"))
  observed <- (1 - between / total) * complete * (1 - 2 / (complete + 3))
  list(estimate = mean(of_each("estimate")), covariance = total,
       df = 1 / ((between / total)^2 / (length(copies) - 1) + 1 / observed))
}

## with_jackknife
with_jackknife <- function(analysis, statistic)
  c(list(estimate = statistic(analysis$fit, analysis$trial)), jackknife(analysis, statistic))
