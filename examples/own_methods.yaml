# Two estimators and a drop-out from methods.py, against Models A and B.
aim: Compare GEE and a within-period estimator with Models A and B, under selective drop-out.
replicates: 500

design: {type: single, periods: 5, clusters_per_sequence: 3, n: 20}
variance: {total: 1, icc: 0.05}
effect: {pattern: A, average: 0.3}

transform: drop_out
models: [A, B, {function: gee}, {function: within_period}]
intervals: [robust]

vary:
  arguments.strength: [0, 1]
