seed: 6
replicates: 5
design:
  sequences: [0 1 1 1 1, 0 0 . 1 1, 0 2 2 2 1+2, 0 0 0 2 2, 0 0 0 0 0]
  clusters_per_sequence: 3
  n: 8
effect: {pattern: B4, average: [0.4, 0.6]}
models:
  - A
  - {name: B, random: [cluster, cluster_decay, individual]}
  - {name: delayed_1, time: spline_3, random: [cluster, cluster_period, treatment]}
intervals: [satterthwaite, robust]
scenarios:
  - variance: {total: 1, icc: 0.1, cac: 0.7, iac: 0.4, individual_decay: 0.8}
  - variance: {cluster: 0.1, cluster_decay: 0.7, treatment: 0.05, residual: 1}
    effect.exposure_variance: 0.02
  - variance: {total: 1, icc: 0.05}
    design.n: {mean: 8, cv: 0.4, redraw: true}
