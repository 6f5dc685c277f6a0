# Stands in for routine data: 17 ICUs in 10 hospitals, with nobody's care changed.
outcome: {family: lognormal, baseline: 6}
design:
  type: single
  periods: 11
  subclusters: [2, 2, 1, 2, 2, 1, 2, 2, 1, 2]
  n: {mean: 20, cv: 0.2, by: cell}
variance: {cluster: 0.02, cluster_period: 0.004, subcluster: 0.01, residual: 0.6}
effect: {ratio: 1}
