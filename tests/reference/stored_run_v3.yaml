aim: A run with recorded fits and a selection that was added later, which every later version must open.
replicates: 4
design: {type: single, periods: 4, clusters_per_sequence: 2, n: 5}
variance: {total: 1, icc: 0.1}
effect: {average: 0.8}
models: [{name: A, likelihood: ml}, {name: B, likelihood: ml}, {select: [A, B], by: aic, label: Chosen}]
intervals: [satterthwaite]
record_fits: true
vary:
  effect.pattern: [A, B2]
