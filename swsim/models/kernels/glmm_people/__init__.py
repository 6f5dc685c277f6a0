"""Logistic and Poisson mixed models with covariates, wards or a cohort."""
