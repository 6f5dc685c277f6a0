# Published study: does the effect follow exposure time or calendar time? (Lee et al.)
#
# Lee et al., "Analysis of stepped-wedge cluster randomized trials when treatment effects vary by
# exposure time or calendar time", arXiv:2409.14706. The settings are those of the authors' code,
# Avi-Kenny/Code__SW-CalTime at 7846736.
aim: Fit a constant, an exposure-time and a calendar-time effect to trials that have each.
replicates: 1000

design: {type: single, periods: 10, clusters_per_sequence: 2, n: 30}
variance: {cluster: 0.111111111111, residual: 1}

# The mixed models have a cluster effect and the model's own SE. The GEEs have the CR2 sandwich.
models:
  - A
  - B
  - calendar
  - {name: A, gee: independence}
  - {name: B, gee: independence}
  - {name: calendar, gee: independence}
intervals: [wald, robust]

vary:
  effect:
    - {average: 6}
    - {curves: [0, 0, 0.5, 1, 2, 4, 6, 6, 6]}
    - {calendar: [0, 6, 3, 1, 0.5, 0.1, 0, 0, 0, 0]}
