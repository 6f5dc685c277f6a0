# What a test of heterogeneity does to the inference, if it chooses between Models A and B.
aim: Measure the type I error and coverage of a model that is chosen after seeing the data.
seed: 1
replicates: 5000

design: {type: single, periods: 7, clusters_per_sequence: 4, n: 30}
variance: {total: 1, icc: 0.05}

models:
  - {name: A, likelihood: ml}     # REML cannot compare different fixed effects
  - {name: B, likelihood: ml}
  - {select: [A, B], by: test, label: By test}
  - {select: [A, B], by: aic, label: By AIC}
intervals: [satterthwaite]

# Every curve averages zero over exposure time, so each rejection is a type I error.
vary:
  effect.curves:
    - [0, 0, 0, 0, 0, 0]
    - [-0.05, -0.03, -0.01, 0.01, 0.03, 0.05]
    - [-0.1, -0.06, -0.02, 0.02, 0.06, 0.1]
    - [-0.15, -0.09, -0.03, 0.03, 0.09, 0.15]
    - [-0.3, -0.18, -0.06, 0.06, 0.18, 0.3]
names:
  keys: {effect.curves: Effect at each exposure time}
