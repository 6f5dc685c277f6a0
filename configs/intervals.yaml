# The coverage of the four intervals, with 8 and 20 clusters.
aim: Compare four intervals when cluster and cluster-period effects are real.
seed: 1
replicates: 2000

design: {type: single, periods: 5, n: 30}
variance: {cluster: 0.15, residual: 2.85}
period_effects: {from: 0.1, to: 0.5}
effect: {pattern: A, average: 0.3}  # constant, so that every model is unbiased

models:
  - A
  - {name: A, random: [cluster, cluster_period], label: A+cp}
  - B
  - {name: B, random: [cluster, cluster_period], label: B+cp}
intervals: [bootstrap, wald, satterthwaite, robust]
bootstrap_samples: 500

vary:
  variance.cluster_period: [0, 0.075]
  design.clusters_per_sequence: [2, 5]
