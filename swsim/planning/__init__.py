"""Exact bias, power and sample size, without simulation."""
