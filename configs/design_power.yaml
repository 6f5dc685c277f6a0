# The power of concurrent and factorial designs, under all five patterns of effect.
aim: Compare the power of concurrent and factorial designs under Model B, whatever the pattern.
seed: 1
replicates: 2000

design: {periods: 5, interventions: 2, lag: 1}
variance: {cluster: 0.05, residual: 0.95}
period_effects: {from: 0.1, to: 0.5}
effect: {average: [0.28, 0.40], ramp: [0.24, 0.45]}

models: [B]
intervals: [satterthwaite]

vary:
  design.n: [30, 100]
  design.type: [concurrent, factorial]
  effect.pattern: [A, B1, B2, B3, B4]
