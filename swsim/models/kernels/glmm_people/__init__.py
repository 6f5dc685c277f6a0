"""Logistic and Poisson mixed models with covariates or a cohort."""
