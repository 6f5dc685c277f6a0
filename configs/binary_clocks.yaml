# Two interventions and a binary outcome: which time scale, and a mixed model or GEE?
#
# The population's risk under control is 20%. Each intervention changes the population's log odds by
# 0.3 or 0.4 on average. Each model is judged against the truth on its own scale.
aim: >-
  Compare mixed models and GEE, on each clock, when two interventions' effects on a binary outcome
  change with exposure time, with calendar time, or with both.
replicates: 2000

outcome: {family: binomial, baseline: 0.2, marginal: true}
design: {type: concurrent, periods: 6, interventions: 2, n: 50}
variance: {icc: 0.03, cac: 0.8}
period_effects: {from: 0, to: 0.2}

models:
  - {name: A, estimands: [average, calendar]}
  - B
  - calendar
  - {name: A, gee: nested, estimands: [average, calendar]}
  - {name: B, gee: nested}
  - {name: calendar, gee: nested}
  - {name: A, gee: independence, estimands: [average, calendar]}
  - {name: B, gee: independence}
  - {name: calendar, gee: independence}
intervals: robust

vary:
  design.clusters_per_sequence: [1, 3]   # 10 and 30 clusters
  effect:
    # Constant
    - {average: [0.3, 0.4]}
    # Growing with exposure time
    - {curves: [[0, 0.15, 0.3, 0.45, 0.6], [0, 0.2, 0.4, 0.6, 0.8]]}
    # Fading with calendar time
    - {calendar: [[0, 0.6, 0.45, 0.3, 0.15, 0], [0, 0.8, 0.6, 0.4, 0.2, 0]]}
    # Half of each
    - curves: [[0, 0.075, 0.15, 0.225, 0.3], [0, 0.1, 0.2, 0.3, 0.4]]
      calendar: [[0, 0.3, 0.225, 0.15, 0.075, 0], [0, 0.4, 0.3, 0.2, 0.1, 0]]
