seed: 11
replicates: 8
design: {type: single, periods: 6, clusters_per_sequence: 2, n: 8}
variance: {total: 1, icc: 0.05, cac: 0.7}
effect: {average: 0.4, pattern: B2}
models:
  - {name: A, random: [cluster, cluster_period], label: Primary}
  - {name: B, gee: nested}
intervals: [robust]
