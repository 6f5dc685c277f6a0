"""Data-generating mechanisms and estimands: designs, effect curves, variance, the generator."""
