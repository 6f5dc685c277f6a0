aim: A run with a failing method, a transform and an added model, which every later version must open.
replicates: 4
outcome: {family: binomial, baseline: 0.3}
design: {type: concurrent, periods: 4, n: {mean: 20, cv: 0.3, redraw: true}}
variance: {icc: 0.05, cac: 0.8}
effect: {ratio: 1.5}
transform: thinned
models: [A, {function: crude}, spline_2]
intervals: [robust]
vary:
  arguments.kept: [0.5, 0.9]
