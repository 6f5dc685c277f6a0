# lme4 beside Model A, for `swsim run lme4.yaml --methods methods.R`.
library(lme4)

hussey_hughes <- function(trial, reml = TRUE) {
  fit <- lmer(y ~ x1 + factor(period) + (1 | cluster), trial, REML = reml)
  data.frame(
    intervention = 1,
    estimate = fixef(fit)[["x1"]],
    se = sqrt(vcov(fit)["x1", "x1"]),
    # Further numbers go to fits.csv.
    cluster = VarCorr(fit)$cluster[1],
    residual = sigma(fit)^2,
    loglik = as.numeric(logLik(fit)),
    aic = AIC(fit),
    bic = BIC(fit)
  )
}
