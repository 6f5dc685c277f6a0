# Multiple imputation against complete cases, with few clusters.
#
# `early` is an auxiliary variable, such as an earlier measurement, which predicts the outcome. About
# a third of outcomes are missing: more under treatment, and more where `early` is high.
aim: >-
  Compare complete cases with multilevel multiple imputation, with 8, 12 and 24 clusters, where
  outcomes are missing at random given treatment and an auxiliary variable.
replicates: 500

design: {type: single, periods: 5, n: 20}
period_effects: {from: 0, to: 0.2}
effect: {average: 0.5}
covariates:
  early: {effect: 1}
missing: {rate: 0.2, depends_on: {treated: 1.2, early: 1.2}}

models:
  - {label: complete cases, name: A, random: &random [cluster, cluster_period]}
  - {label: imputed, name: A, random: *random, impute: 10, auxiliary: early}
intervals: [robust]

scenarios:
  - variance: {cluster: 0.08, cluster_period: 0.02, residual: 1}
  - outcome: {family: binomial, baseline: 0.3}
    variance: {cluster: 0.15, cluster_period: 0.04}
vary:
  design.clusters_per_sequence: [2, 3, 6]
