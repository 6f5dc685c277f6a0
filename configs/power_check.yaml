# How close the as-analysed power formula comes to simulation, in 96 scenarios.
aim: Compare predicted and simulated power, for right and wrong models and three intervals.
seed: 1
replicates: 4000

design: {type: single, periods: 4, n: 40}
effect: {pattern: A, average: 0.3}
models: [A, {name: B, random: [cluster, cluster_period], label: B+cp}]

scenarios:
  - {variance: {total: 1, icc: 0.05}, intervals: wald}
  - {variance: {total: 1, icc: 0.05}, intervals: satterthwaite, effect.pattern: B3}
  - {variance: {total: 1, icc: 0.02}, intervals: robust, effect.pattern: B4}
  - {variance: {total: 1, icc: 0.1, cac: 0.6}, intervals: wald}
  - {variance: {total: 1, icc: 0.1, cac: 0.6}, intervals: satterthwaite}
  - {variance: {total: 1, icc: 0.1, cac: 0.6}, intervals: robust}
  - {variance: {total: 1, icc: 0.1, cluster_decay: 0.7}, intervals: satterthwaite}
  - variance: {total: 1, icc: 0.1, cluster_decay: 0.7}
    intervals: robust
    models: [A, {name: spline_2, random: [cluster, cluster_decay]}]
  - {variance: {total: 1, icc: 0.05, iac: 0.5}, intervals: wald}
  - {variance: {total: 1, icc: 0.05, iac: 0.5, individual_decay: 0.8}, intervals: robust}
  - variance: {total: 1, icc: 0.05, cac: 0.8, iac: 0.5}
    intervals: satterthwaite
    models: [A, {name: A, random: [cluster, cluster_period, individual], label: A+all}]
  - {variance: {total: 1, icc: 0.05, treatment: 0.03}, intervals: wald}
  - variance: {total: 1, icc: 0.05, treatment: 0.03}
    intervals: robust
    models: [A, {name: delayed_1, random: [cluster, treatment]}]
  - {variance: {total: 1, icc: 0.05}, intervals: robust, effect.exposure_variance: 0.01}
  - {variance: {total: 1, icc: 0.05, cac: 0.8}, intervals: robust, design.n: 100}
  - {variance: {total: 1, icc: 0.05, cac: 0.8}, intervals: satterthwaite, design.n: 10}
  - &binary
    outcome: {family: binomial, baseline: 0.3}
    variance: {icc: 0.03, cac: 0.7}
    effect.average: 0.6
    intervals: robust
    models: [A, B]
  - {<<: *binary, intervals: wald}
  - {<<: *binary, models: [{name: A, random: cluster}, {name: B, random: cluster}], intervals: wald}
  - {<<: *binary, effect.pattern: B3}
  - {<<: *binary, outcome: {family: binomial, baseline: 0.05}, design.n: 150}
  - {<<: *binary, variance: {cluster: 0.15, cluster_decay: 0.7, treatment: 0.05}}
  - {<<: *binary, variance: {icc: 0.03, iac: 0.3}}
  - {<<: *binary, outcome: {family: poisson, baseline: 0.2}, variance: {cluster: 0.15, cluster_period: 0.03}, effect.average: 0.5}
vary:
  design.clusters_per_sequence: [2, 4, 7, 13]   # 6 to 39 clusters
