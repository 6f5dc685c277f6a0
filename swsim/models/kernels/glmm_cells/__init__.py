"""Logistic and Poisson mixed models, from cell counts."""
