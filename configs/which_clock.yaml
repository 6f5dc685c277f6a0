# What the wrong time scale does: each effect has one, and each model allows for one.
#   swsim bias which_clock.yaml --plot bias.png
aim: To show the bias of a model whose effects run on the wrong clock.
design: {type: single, periods: 7, clusters_per_sequence: 3, n: 30}
variance: {cluster: 0.1, residual: 1}
models:
  - A
  - B
  - calendar
  - {name: A, anticipation: 1}
  - {name: A, gee: independence}
intervals: robust
vary:
  effect:
    - {curves: [0, 0.1, 0.3, 0.5, 0.6, 0.6]}
    - {calendar: [0, 0.8, 0.6, 0.3, 0.1, 0, 0]}
    - {average: 0.35, anticipation: [0.2]}
