replicates: 8
design: {type: single, periods: 5, clusters_per_sequence: 2, n: 8}
effect: {average: 0.4}
intervals: [robust, wald]
scenarios:
  - variance: {cluster: 0.1, individual: 0.4, residual: 1, treatment: 0.05, treatment_correlation: 0.4}
    design.churn: 0.3
    models: [{name: A, random: [cluster, individual]}, {name: A, fixed_clusters: true}]
  - outcome: {family: binomial, baseline: 0.3, link: log}
    variance: {icc: 0.04, cac: 0.7}
    design.n: {mean: 30, cv: 0.4, redraw: true}
    effect.average: 0.2
    models: [{name: A, gee: nested}, {name: A, family: gaussian}]
  - outcome: {family: poisson, baseline: 2, person_time: 1.5, marginal: true}
    variance: {cluster: 0.1, cluster_decay: 0.8}
    design.strata: 2
    effect.anticipation: [0.1]
    effect.calendar: [0, 0, 0.1, 0.1, 0.2]
    models: [{name: calendar, gee: exchangeable}, {name: A, stratified: true, anticipation: 1}]
