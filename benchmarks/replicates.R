# The least seconds for one fit. Arguments: a CSV file, lmer or glmmTMB, a formula, a family.
given <- commandArgs(trailingOnly = TRUE)
trial <- read.csv(given[1])
trial$period <- factor(trial$period)
model <- as.formula(given[3])
fit <- if (given[2] == "lmer") {
  function() lme4::lmer(model, trial)
} else {
  function() glmmTMB::glmmTMB(model, trial, family = given[4], REML = given[4] == "gaussian")
}
cat(min(replicate(4, system.time(suppressWarnings(suppressMessages(fit())))[["elapsed"]])))
