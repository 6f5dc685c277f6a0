# study.yaml
aim: Compare Models A, B and C when effects change with exposure time.
replicates: 2000
design: {type: single, periods: 5, clusters_per_sequence: 3}
variance: {total: 1, icc: 0.05}
effect: {average: 0.3}
models: [A, B, C]
intervals: [satterthwaite]
vary:
  effect.pattern: [A, B2, B3]
  design.n: [10, 30, 60]
names:
  keys: {design.n: Patients per cluster-period}
