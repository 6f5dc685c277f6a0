"""Negative binomial and ordinal models, with cluster and cluster-period effects."""
