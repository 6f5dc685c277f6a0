# The settings behind the published Table 1: concurrent, small effects.
# They differ from the paper's text: the random intercept in the data is per person, Model C's
# random effects are per treated cell, and A and B are fitted by ML.
aim: Compare Models A, B and C on the grid of Table 1 of Chen et al.
seed: 1
replicates: 500

design: {type: concurrent, interventions: 2, n: 30}
variance: {individual: 0.15, residual: 2.85}
period_effects: {from: 0.1, to: 0.5}
effect:
  ramp: [0.08, 0.15]        # read by B1 only

models:
  - {name: A, likelihood: ml}
  - {name: B, likelihood: ml}
  - C-cell
intervals: [bootstrap]
bootstrap_samples: 500

scenarios:
  - {design.periods: 5, effect.average: [0.10, 0.14]}
  - {design.periods: 11, effect.average: [0.10, 0.13]}
vary:
  effect.pattern: [A, B1, B2, B3, B4]
