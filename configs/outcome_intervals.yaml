# Coverage for skewed, overdispersed, ordinal and time-to-event outcomes.
aim: Measure the coverage of each family's intervals with 8, 12 and 24 clusters.
replicates: 2000

design: {type: single, periods: 5, n: 20}
effect: {ratio: 0.8}
period_effects: {from: 0, to: 0.2}
variance: {cluster: 0.1, cluster_period: 0.025}
models: [{name: A, random: [cluster, cluster_period]}, {name: B, random: [cluster, cluster_period]}]
intervals: [wald, robust]

scenarios:
  - outcome: {family: lognormal, baseline: 6}
    variance: {total: 0.8, icc: 0.05, cac: 0.8}
    intervals: [satterthwaite, robust]
  - outcome: {family: negative_binomial, baseline: 1, theta: 1.5}
  - outcome: {family: ordinal, probabilities: [0.1, 0.2, 0.4, 0.3]}
  - outcome: {family: survival, median: 6, follow_up: 21, lost: 0.1}
    variance: {icc: 0.05, cac: 0.8}
    models: [A, B]
    intervals: [jackknife, cr0]
vary:
  design.clusters_per_sequence: [2, 3, 6]
