# The settings behind the published Table 4: factorial, large effects.
# They differ from the paper's text: the random intercept in the data is per person, Model C's
# random effects are per treated cell, and A and B are fitted by ML.
aim: Compare Models A, B and C on the grid of Table 4 of Chen et al.
seed: 1
replicates: 500

design: {type: factorial, interventions: 2, n: 30}
variance: {individual: 0.15, residual: 2.85}
period_effects: {from: 0.1, to: 0.5}
effect:
  ramp: [0.24, 0.45]        # read by B1 only

models:
  - {name: A, likelihood: ml}
  - {name: B, likelihood: ml}
  - C-cell
intervals: [bootstrap]
bootstrap_samples: 500

scenarios:
  - {design.periods: 5, design.lag: 1, effect.average: [0.28, 0.40]}
  - {design.periods: 11, design.lag: 3, effect.average: [0.29, 0.40]}
vary:
  effect.pattern: [A, B1, B2, B3, B4]
