# Models A to C for a binary outcome, with common or rare events.
aim: Compare Models A, B and C, and the Wald and robust intervals, for a binary outcome.
seed: 1
replicates: 1000

outcome: {family: binomial, baseline: 0.3}
design: {type: concurrent, periods: 5, n: 60}
variance: {cluster: 0.15, cluster_period: 0.02}
period_effects: {from: 0, to: 0.2}
effect: {average: [0.29, 0.40], ramp: [0.24, 0.45]}   # log odds ratios

models: [A, B, C]
intervals: [wald, robust]

scenarios:
  - {design.periods: 5, design.clusters_per_sequence: 1}
  - {design.periods: 5, design.clusters_per_sequence: [3, 2, 2, 3, 3, 2, 2, 3]}
  - design:
      n: 60
      sequences:
        - 0 1 1 1 1 1 1 1 1 1 1
        - 0 0 0 0 1 1 1 1 1 1 1
        - 0 0 0 0 0 0 0 1 1 1 1
        - 0 0 0 0 0 0 0 0 0 0 1
        - 0 2 2 2 2 2 2 2 2 2 2
        - 0 0 0 0 2 2 2 2 2 2 2
        - 0 0 0 0 0 0 0 2 2 2 2
        - 0 0 0 0 0 0 0 0 0 0 2
  - {design.periods: 11, design.clusters_per_sequence: 1}
vary:
  outcome.baseline: [0.3, 0.05]
  effect.pattern: [A, B1, B2, B3, B4]
