# The paper's power study, under the published and the described variance.
aim: Compare the power of concurrent and factorial designs under Model B.
seed: 1
replicates: 500

design: {periods: 5, interventions: 2, lag: 1}
variance: {residual: 0.95}
period_effects: {from: 0.1, to: 0.5}
effect: {pattern: B1}

models:
  - {name: B, likelihood: ml}
intervals: [bootstrap]
bootstrap_samples: 500

scenarios:
  - {variance.individual: 0.05}     # behind the published figure
  - {variance.cluster: 0.05}        # as the paper's text describes
vary:
  design.type: [concurrent, factorial]
  design.n: [30, 100, 500]
  # Intervention 1 averages 0.01, 0.11 ... 0.61 to two decimals, and intervention 2 is 0.29 more.
  effect.ramp: [[-0.1, 0.4], [0, 0.5], [0.1, 0.6], [0.2, 0.7], [0.3, 0.8], [0.4, 0.9], [0.5, 1]]
