# A short file from which to plan a trial, for `swsim power`.
design:
  type: concurrent
  periods: 6
  interventions: 2
  clusters_per_sequence: 2
  n: 20                     # people per cluster-period
variance: {total: 1, icc: 0.05, cac: 0.8}
effect:
  pattern: B3               # no effect in the first period of exposure
  average: [0.3, 0.35]
models:
  - {name: B, random: [cluster, cluster_period]}
intervals: [satterthwaite]
