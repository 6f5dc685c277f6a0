"""GEE and fixed clusters with covariates."""
