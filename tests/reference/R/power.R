# power/, glmm_power/ and clocks_power/: generalised least squares on cluster-period means, with known variances.

# A design's sequences, each a vector such as c("0", ".", "1", "1+2"). A dot is not observed.
sequences_of <- function(design) {
  if (design$type == "custom") return(strsplit(design$sequences, " "))
  periods <- seq_len(design$periods)
  sequences <- switch(design$type,
    single = lapply(periods[-1], function(start) 1 * (periods >= start)),
    parallel = lapply(0:(design$interventions %or% 1), function(arm) arm * (periods > (design$baseline_periods %or% 0))),
    crossover = list(periods %% 2, 1 - periods %% 2),
    staircase = lapply((design$before + 1):(design$periods - design$after + 1), function(start) {
      ifelse(periods < start - design$before | periods >= start + design$after, ".", 1 * (periods >= start))
    })
  )
  lapply(sequences, as.character)
}

cells_of <- function(design) {
  sequences <- sequences_of(design)
  of_clusters <- rep(rep(sequences, rep_len(design$clusters_per_sequence, length(sequences))), design$strata %or% 1)
  count <- length(of_clusters)
  cells <- expand.grid(period = seq_along(sequences[[1]]), cluster = seq_len(count))
  cells$stratum <- ceiling(cells$cluster * (design$strata %or% 1) / count)
  cells$n <- rep_len(design$n, count)[cells$cluster]
  state <- unlist(of_clusters)
  cells$observed <- state != "."
  for (k in 1:2) if (any(grepl(k, state))) cells[[paste0("x", k)]] <- 1 * grepl(k, state)
  cells
}

# One intervention's true effect in each cell.
true_effects <- function(cells, intervention, effect) {
  k <- match(intervention, interventions_of(cells))
  scales <- time_scales(cells, intervention)
  at <- function(values, index) c(0, unlist(values))[1 + ifelse(index <= length(values), index, 0)]
  own <- if (is.null(effect$curves)) effect$average[[k]] * cells[[intervention]] else at(effect$curves[[k]], scales$exposure)
  own + cells[[intervention]] * at(effect$calendar, cells$period) +
    at(rev(effect$anticipation), scales$anticipation) + at(effect$carryover, scales$carryover)
}

# The covariance of one cluster's means. For a binary or count outcome it is that of the working linear model.
cluster_covariance <- function(cells, scenario) {
  given <- function(name, default = 0) scenario$variance[[name]] %or% default
  gap <- abs(outer(cells$period, cells$period, `-`))
  noise <- switch(scenario$outcome$family %or% "gaussian",
    gaussian = given("residual"), binomial = 1 / dlogis(cells$mean), poisson = exp(-cells$mean)
  )
  staying <- given("individual_decay", 1) * (1 - scenario$design$churn %or% 0)
  shared <- given("treatment_correlation") * sqrt(given("cluster") * given("treatment"))
  given("cluster") * given("cluster_decay", 1)^gap + given("individual") * staying^gap / cells$n +
    given("treatment") * tcrossprod(cells$x1) + shared * outer(cells$x1, cells$x1, `+`) +
    diag(given("cluster_period") + noise / cells$n)
}

power_reference <- function(folder, rows) {
  # Without these handlers, YAML 1.1 reads the key n as FALSE.
  scenario <- yaml::read_yaml(file.path(here, folder, rows$file[1]), handlers = list("bool#no" = identity))
  models <- lapply(scenario$models, function(model) if (is.list(model)) model else list(name = model))
  labels <- sapply(models, function(model) model$label %or% model$name)
  model <- models[[match(rows[["model"]][1] %or% labels[1], labels)]]
  rows$estimand <- rows$estimand %or% scenario$estimands
  cells <- cells_of(scenario$design)
  effects <- sapply(interventions_of(cells), true_effects, cells = cells, effect = scenario$effect)

  baseline <- if (is.null(scenario$outcome)) 0 else get(scenario$outcome$family)()$linkfun(scenario$outcome$baseline)
  of_periods <- matrix(unlist(scenario$period_effects %or% 0), max(cells$period), max(cells$stratum))
  cells$mean <- baseline + of_periods[cbind(cells$period, cells$stratum)] + rowSums(effects)

  is_interaction <- rows$intervention == "1+2"
  rows$intervention[is_interaction] <- 1
  design <- effects_and_contrasts(cells, model, rows)
  periods <- indicators(paste(cells$period, if (isTRUE(model$stratified)) cells$stratum))
  X <- cbind(periods, design$columns)
  L <- cbind(matrix(0, nrow(rows), ncol(periods)), design$L)
  if (isTRUE(model$interaction)) {
    cells$mean <- cells$mean + scenario$effect$interaction * cells$x1 * cells$x2
    X <- cbind(X, cells$x1 * cells$x2)
    L <- cbind(L * !is_interaction, is_interaction)
  }
  truth <- mapply(function(intervention, estimand) {
    sum(estimand_weights(cells, intervention, estimand, model) * effects[, intervention])
  }, paste0("x", rows$intervention), rows$estimand)

  seen <- cells[cells$observed, ]
  design <- of_full_rank(X[cells$observed, ], L)
  V <- lapply(split(seen, seen$cluster), cluster_covariance, scenario = scenario)
  fit <- gls(design$X, seen$mean, V, split(seq_len(nrow(seen)), seen$cluster))
  found <- wald(design$L, fit$coefficients, fit$covariance)
  shift <- abs(found$estimate / found$se)
  critical <- qnorm(1 - (scenario$alpha %or% 0.05) / 2)
  list(truth = truth, expected = found$estimate, se = found$se, power = pnorm(shift - critical) + pnorm(-shift - critical))
}
