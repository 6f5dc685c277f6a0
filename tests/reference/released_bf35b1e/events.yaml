seed: 5
replicates: 5
design: {type: factorial, periods: 5, clusters_per_sequence: 2, n: 25}
period_effects: {from: 0, to: 0.3}
effect: {pattern: B3, ratio: [1.5, 0.7], interaction: 0.1}
models: [A, B, {name: spline_2, time: linear, random: [cluster, treatment]}]
estimands: [average, exposure_2]
intervals: [robust, wald]
scenarios:
  - {outcome: {family: binomial, baseline: 0.3}, variance: {icc: 0.05, cac: 0.8}}
  - {outcome: {family: binomial, baseline: 0.3}, variance: {icc: 0.05, cac: 0.8, iac: 0.1}}
  - outcome: {family: poisson, baseline: 0.8, person_time: 2}
    variance: {cluster: 0.1, cluster_decay: 0.8, treatment: 0.03}
