# The least seconds for one resample and its fits: with Model C, then with C-cell.
suppressPackageStartupMessages({
  library(nlme)
  library(lme4)
})
trial <- read.csv(commandArgs(trailingOnly = TRUE)[1])
trial$period <- factor(trial$period)
cells <- split(seq_len(nrow(trial)), interaction(trial$cluster, trial$period, drop = TRUE))

one_resample <- function(model_c) {
  data <- trial[unlist(lapply(cells, function(rows) rows[sample.int(length(rows), replace = TRUE)])), ]
  lme(y ~ 0 + period + x1 + x2, random = ~ 1 | cluster, data = data, method = "ML")
  lme(y ~ 0 + period + factor(e1) + factor(e2), random = ~ 1 | cluster, data = data, method = "ML")
  suppressWarnings(suppressMessages(lmer(model_c, data = data)))
}

shared <- y ~ 0 + period + x1 + x2 + (1 | cluster) + (0 + x1 | e1) + (0 + x2 | e2)
per_cell <- y ~ 0 + period + x1 + x2 + (1 | cluster) + (0 + x1 | e1:cluster) + (0 + x2 | e2:cluster)
for (model_c in list(shared, per_cell)) {
  # The same four resamples each time, so that the least time is not that of the easiest resample.
  times <- replicate(4, {
    set.seed(1)
    system.time(for (resample in 1:4) one_resample(model_c))[["elapsed"]] / 4
  })
  cat(min(times), "\n")
}
