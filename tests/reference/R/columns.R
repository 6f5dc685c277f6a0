# A model's fixed columns and an estimand's contrast, from a schedule of cluster-periods.
# `cells` has cluster, period, x1, x2, ... in order of cluster and then period, with no gaps.

interventions_of <- function(cells) grep("^x[0-9]+$", names(cells), value = TRUE)

indicators <- function(values) 1 * outer(values, sort(unique(values)), `==`)

# The number of periods since each run of ones began.
run_length <- function(x) sequence(rle(x)$lengths) * x

# For one intervention: the exposure time, and in untreated cells the periods until a start and since a stop.
time_scales <- function(cells, intervention) {
  by_cluster <- function(f) ave(cells[[intervention]], cells$cluster, FUN = f)
  since_stop <- function(x) ifelse(x == 0 & cumsum(x) > 0, run_length(1 - x), Inf)
  list(
    exposure = by_cluster(run_length),
    anticipation = by_cluster(function(x) rev(since_stop(rev(x)))),
    carryover = by_cluster(since_stop)
  )
}

# `model` has a name, and may have anticipation and carryover.
effect_columns <- function(cells, intervention, model) {
  x <- cells[[intervention]]
  scales <- time_scales(cells, intervention)
  level <- switch(model$name,
    A = x, B = scales$exposure, calendar = cells$period, saturated = paste(cells$period, scales$exposure)
  )
  windows <- intersect(c("anticipation", "carryover"), names(model))
  cbind(x * indicators(level), do.call(cbind, lapply(windows, function(name) scales[[name]] <= as.numeric(model[[name]]))))
}

# The weight of each cell in an estimand.
estimand_weights <- function(cells, intervention, estimand, model) {
  scales <- time_scales(cells, intervention)
  seen <- cells$observed %or% TRUE
  treated <- seen & cells[[intervention]] == 1
  equally <- function(chosen, level) chosen / pmax(ave(1 * chosen, level, FUN = sum), 1) / length(unique(level[chosen]))
  if (estimand %in% c("anticipation", "carryover")) {
    return(equally(seen & scales[[estimand]] <= as.numeric(model[[estimand]]), rep(1, nrow(cells))))
  }
  if (estimand == "calendar") {
    is_control <- seen & rowSums(cells[interventions_of(cells)]) == 0
    return(equally(treated & cells$period %in% cells$period[is_control], cells$period))
  }
  window <- if (estimand == "average") c(1, Inf) else range(as.numeric(strsplit(estimand, "_")[[1]][-1]))
  equally(treated & scales$exposure >= window[1] & scales$exposure <= window[2], scales$exposure)
}

# The effect columns of all interventions, and for each row of `targets` its contrast of them.
effects_and_contrasts <- function(cells, model, targets) {
  names <- interventions_of(cells)
  blocks <- lapply(names, effect_columns, cells = cells, model = model)
  owner <- rep(names, sapply(blocks, ncol))
  columns <- do.call(cbind, blocks)
  contrasts <- Map(function(intervention, estimand) {
    is_window <- estimand %in% c("anticipation", "carryover")
    weights <- estimand_weights(cells, intervention, estimand, model)
    contrast <- colSums(weights * columns) * (owner == intervention)
    # A cell can be in both windows, and each estimand is of its own coefficient alone.
    if (is_window) contrast * (contrast > 1 - 1e-12) else contrast
  }, sub("^x?", "x", targets$intervention), targets$estimand)
  list(columns = columns, L = unname(do.call(rbind, contrasts)))
}

# X without the columns that earlier ones span, L to match, and which contrasts are estimable.
of_full_rank <- function(X, L) {
  decomposed <- qr(X)
  kept <- sort(decomposed$pivot[seq_len(decomposed$rank)])
  estimable <- apply(abs(qr.resid(qr(t(unique(X))), t(L))), 2, max) < 1e-8
  list(X = unname(X[, kept]), L = L[, kept, drop = FALSE], estimable = estimable)
}
