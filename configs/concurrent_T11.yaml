# The model in the paper's text: concurrent, 11 periods, small effects.
# It has a cluster variance and Model C. The published tables came from other settings: see table1.
aim: Compare Models A, B and C in a concurrent trial whose effects change with exposure time.
seed: 1
replicates: 500

design:
  type: concurrent          # single | concurrent | factorial | supplementation | custom
  periods: 11
  interventions: 2
  n: 30                     # people per cluster-period
variance: {cluster: 0.15, residual: 2.85}
period_effects: {from: 0.1, to: 0.5}
effect:
  average: [0.10, 0.13]     # each intervention's mean effect over exposure times
  ramp: [0.08, 0.15]        # the first and last effect of B1's line

models: [A, B, C]           # A | B | C | C-cell
intervals: [bootstrap]      # bootstrap | wald | satterthwaite | robust
bootstrap_samples: 500
alpha: 0.05

vary:                       # every combination is a scenario
  effect.pattern: [A, B1, B2, B3, B4]   # constant, linear, late, delayed by one period, curved
