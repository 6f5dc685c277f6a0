# An incomplete trial of three interventions, with unequal clusters.
aim: See how Models A, B and C behave in an untidy trial.
replicates: 500

design:
  type: custom
  # One string per sequence: 0 is control, 1+3 is both, and . is not observed.
  # Exposure time is 1 in the first period shown as treated.
  sequences:
    - 0 . 1 1 1+3 1+3 1+3           # a transition period before each start
    - 0 0 . 1 1   1   1
    - 0 0 0 . 1   1   1+3
    - 0 . 2 2 2   2   .             # leaves early
    - . 0 0 . 2   2   2             # joins late
    - 0 0 . 3 3   3   3
    - 0 0 0 0 .   3   3
    - 0 0 0 0 0   0   0             # never treated
  clusters_per_sequence: [3, 2, 2, 3, 2, 2, 2, 4]
  n: {mean: 25, cv: 0.5}            # cluster sizes, drawn once; or one number per cluster

variance:
  total: 1
  icc: 0.05                         # between two people in one cluster-period
  cac: 0.8                          # cluster autocorrelation: the share of the ICC that lasts
  treatment: 0.01                   # effects differ between clusters
effect:
  pattern: [B3, A, B4]              # one per intervention
  average: [0.3, 0.2, 0.25]

models:
  - {name: A, random: [cluster, cluster_period]}
  - {name: B, random: [cluster, cluster_period]}
  - {name: C, random: [cluster, cluster_period]}
estimands: [average, exposure_2_4]
intervals: [satterthwaite, robust]  # robust does not apply to C, and swsim says so
