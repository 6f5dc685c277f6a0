# Models A, B and C with a person effect by lmerTest, as `swsim analyze --person` fits them.
suppressPackageStartupMessages(library(lmerTest))
trial <- read.csv(commandArgs(trailingOnly = TRUE)[1])
effects <- c("x1 + x2", "factor(e1) + factor(e2)", "x1 + x2 + (0 + x1 | e1) + (0 + x2 | e2)")
for (effect in effects) {
  model <- as.formula(paste("y ~ factor(period) + (1 | cluster) + (1 | person) +", effect))
  summary(suppressWarnings(suppressMessages(lmer(model, trial))))
}
cat(sum(proc.time()[1:2]))
