"""Linear mixed models with covariates or an open cohort."""
