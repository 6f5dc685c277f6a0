aim: A small run that every later version must open.
replicates: 4
design: {type: factorial, periods: 4, n: {mean: 6, cv: 0.3}}
variance: {total: 3, icc: 0.05, cac: 0.8}
period_effects: {from: 0.1, to: 0.5}
effect: {average: [0.3, 0.5], interaction: 0.2}
models: [{name: A, interaction: true, label: =A}, B, C]
estimands: [average, exposure_2]
intervals: [bootstrap, robust]
bootstrap_samples: 20
vary:
  effect.pattern: [A, B2]
