# Adjustment and standardisation, with changing effects and informative sizes.
#
# Severity explains half of the variance within cells. Where size is informative, a cell of twice the
# mean size has an effect that is larger by 0.2, so the effects for a person and for a cell differ.
aim: >-
  See what covariate adjustment and model-robust standardisation do to bias, precision and coverage,
  when effects vary with exposure time and informative cell sizes are drawn afresh in each trial.
replicates: 1000

design:
  type: concurrent
  periods: 5
  clusters_per_sequence: 3
  n: {mean: 30, cv: 0.7, by: cell, redraw: true}
variance: {cluster: 0.08, cluster_period: 0.02, residual: 1}
period_effects: {from: 0, to: 0.3}
effect: {average: [0.3, 0.4]}
covariates:
  severity: {effect: 1, icc: 0.05}
  log_size: {effect: 0, modifies: 0}

models:
  - {label: A, name: A, random: &random [cluster, cluster_period]}
  - {label: A adjusted, name: A, random: *random, covariates: [severity]}
  - {label: B, name: B, random: *random}
  - {label: B adjusted, name: B, random: *random, covariates: [severity]}
  - {label: A standardised, name: A, random: *random, standardise: true}
  - {label: A adjusted and standardised, name: A, random: *random, covariates: [severity], standardise: true}
  - {label: B adjusted and standardised, name: B, random: *random, covariates: [severity], standardise: true}
estimands: [horizontal_individual, vertical_cluster]
intervals: [jackknife]

vary:
  covariates.log_size.modifies: [0, 0.3]
  effect.pattern: [A, B2]
