# Which model when: A, B, C, a spline and a delayed model, under five shapes of effect.
aim: Compare the bias, precision and coverage of five models as the effect's shape changes.
seed: 1
replicates: 2000

design: {type: concurrent, periods: 11, n: 30}
variance: {total: 3, icc: 0.05, cac: 0.8}
period_effects: {from: 0.1, to: 0.5}
effect: {average: [0.29, 0.40], ramp: [0.24, 0.45]}

models:
  - {name: A, random: &random [cluster, cluster_period]}
  - {name: delayed_1, random: *random}
  - {name: spline_3, random: *random}
  - {name: C, random: *random}
  - {name: B, random: *random}
intervals: [satterthwaite]

vary:
  effect.pattern: [A, B1, B2, B3, B4]
