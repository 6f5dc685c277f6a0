# How close the power formula comes to simulation, over many kinds of trial.
aim: Compare predicted and simulated power, for right and wrong models and each interval.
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

  # Rare events, unequal sizes, and random terms that the model leaves out
  - {<<: *binary, outcome: {family: binomial, baseline: 0.01}, design.n: 200, effect.average: -0.8}
  - <<: *binary
    outcome: {family: binomial, baseline: 0.01}
    variance: {icc: 0.03}
    design.n: {mean: 200, cv: 0.6, redraw: true}
    effect.average: -0.8
    intervals: wald
  - {<<: *binary, design.n: {mean: 40, cv: 0.8, redraw: true}}
  - {variance: {total: 1, icc: 0.05, cac: 0.8}, intervals: robust, design.n: {mean: 40, cv: 0.8, redraw: true}}
  - &counts
    outcome: {family: poisson, baseline: 2}
    variance: {cluster: 0.8, cluster_period: 0.05}
    effect.average: -0.3
    intervals: robust
    models: [{name: A, random: cluster}, {name: B, random: cluster}]
  - {<<: *counts, variance: {cluster: 0.7, cluster_decay: 0.9}, design.n: {mean: 60, cv: 0.7, redraw: true}}
  - {<<: *binary, variance: {cluster: 0.15, treatment: 0.2}, intervals: wald}

  # Population effects, GEE and fixed clusters
  - &marginal
    outcome: {family: binomial, baseline: 0.3, marginal: true}
    variance: {icc: 0.03, cac: 0.7}
    effect.average: 0.6
    intervals: robust
    models: [{name: A, gee: nested}, {name: B, gee: exchangeable}]
  - {<<: *marginal, outcome: {family: binomial, baseline: 0.1, link: log}, design.n: 100, effect.average: 0.5}
  - {<<: *marginal, outcome: {family: binomial, baseline: 0.3, link: identity}, effect.average: 0.13}
  - {<<: *marginal, models: [A, {name: A, gee: independence}]}
  - {<<: *marginal, intervals: cr0}
  - {<<: *marginal, intervals: cr3}
  - {<<: *marginal, variance: {icc: 0.03, iac: 0.3}}
  - {<<: *marginal, outcome: {family: poisson, baseline: 0.5, marginal: true}, variance: {cluster: 0.15, cluster_period: 0.03}, effect.average: 0.4}
  - variance: {total: 1, icc: 0.05, cac: 0.8}
    intervals: robust
    models: [{name: A, gee: nested}, {name: A, fixed_clusters: true}]

  # Other time scales and designs
  - variance: &cac {total: 1, icc: 0.05, cac: 0.8}
    intervals: robust
    effect.calendar: [0, 0.15, -0.05, 0]
    models: [A, {name: calendar, random: [cluster, cluster_period]}]
  - variance: *cac
    intervals: robust
    effect.anticipation: [0.1]
    models: [A, {name: A, random: [cluster, cluster_period], anticipation: 1, estimands: average}]
  - variance: *cac
    intervals: robust
    design.type: crossover
    effect.average: 0.2
    effect.carryover: [0.05]
    models: [A, {name: A, random: [cluster, cluster_period], carryover: 1, estimands: average}]
  - {variance: *cac, intervals: robust, design.type: parallel, design.baseline_periods: 1}
  - {variance: *cac, intervals: satterthwaite, design.type: staircase, design.periods: 5, models: [A, {name: A, random: [cluster, cluster_period], label: A+cp}]}
  - variance: *cac
    intervals: robust
    design.strata: 2
    effect.average: 0.2
    period_effects: [[0, 0.1, 0.2, 0.3], [0, -0.1, -0.2, -0.3]]
    models: [A, {name: A, random: [cluster, cluster_period], stratified: true}]
  - variance: {total: 1, icc: 0.05, cac: 0.8, iac: 0.5}
    intervals: satterthwaite
    design.churn: 0.3
    models: [A, {name: A, random: [cluster, cluster_period, individual], label: A+all}]
  - variance: {total: 1, icc: 0.05, treatment: 0.03, treatment_correlation: -0.5}
    intervals: robust
    models: [A, {name: A, random: [cluster, treatment], correlated: true}]
vary:
  design.clusters_per_sequence: [2, 4, 7, 13]   # 6 to 39 clusters, in the usual design
