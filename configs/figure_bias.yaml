# The paper's bias figures (11 periods, b = 1/T), for `swsim bias`.
# Add --set design.type=factorial for the second of them.
design: {type: concurrent, periods: 11, lag: 3, n: 100}
variance: {cluster: 1, residual: 0.0001}    # b tends to 1/T as residual / n vanishes
effect: {average: [0.29, 0.40], ramp: [0.24, 0.45]}
vary:
  effect.pattern: [A, B1, B2, B4]
