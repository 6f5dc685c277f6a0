# A trial with wards, covariates, a subgroup, missing outcomes and a skewed stay.
outcome: {family: lognormal, baseline: 6}   # the median stay, in days
design:
  type: single
  periods: 6
  clusters_per_sequence: 3
  subclusters: 2            # wards in each hospital
  n: 20                     # people in each ward and period
variance: {cluster: 0.02, cluster_period: 0.005, subcluster: 0.01, residual: 0.6}   # of log days
effect: {ratio: 0.88}
covariates:
  age: {mean: 65, sd: 12, effect: 0.01}
  ventilated: {probability: 0.3, effect: 0.4, modifies: -0.1}
missing: {rate: 0.05}
models:
  - {name: A, random: [cluster, cluster_period, subcluster], covariates: [age, ventilated]}
  - {name: A, random: [cluster, cluster_period, subcluster], covariates: [age], subgroup: ventilated}
intervals: robust
