# The least CPU seconds for one fit, or for a jackknife's fits.
# Arguments: a CSV file, a peer, a formula, a family, and True for a jackknife.
given <- commandArgs(trailingOnly = TRUE)
trial <- read.csv(given[1])
trial$period <- factor(trial$period)
trial$cluster <- factor(trial$cluster)
trial$cell <- interaction(trial$cluster, trial$period)
if (given[2] == "coxph") library(survival)
model <- as.formula(given[3])
fit <- switch(given[2],
  lmer = function(rows) lme4::lmer(model, rows),
  glmmTMB = function(rows) {
    glmmTMB::glmmTMB(model, rows, family = given[4], REML = given[4] == "gaussian")
  },
  glm = function(rows) glm(model, given[4], rows),
  clmm = function(rows) ordinal::clmm(model, data = rows),
  coxph = function(rows) coxph(model, rows)
)
if (given[2] == "glmmTMB") library(glmmTMB)
trials <- list(trial)
if (given[5] == "True") {
  trials <- c(trials, lapply(levels(trial$cluster), function(out) trial[trial$cluster != out, ]))
}
seconds <- function() {
  used <- system.time(suppressWarnings(suppressMessages(lapply(trials, fit))))
  used[["user.self"]] + used[["sys.self"]]
}
first <- seconds()
repeats <- if (first > 20) 0 else if (first > 3) 1 else 3
cat(min(first, unlist(replicate(repeats, seconds()))))
