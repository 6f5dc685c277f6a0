"""Multilevel multiple imputation, and Rubin's rules. docs/methods.md describes both."""
