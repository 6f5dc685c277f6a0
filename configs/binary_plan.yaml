# A binary trial, from the population's risks: 10% untreated and 15% treated.
outcome: {family: binomial, baseline: 0.10, link: identity}
design:
  type: single
  periods: 5
  n: 60                             # people per cluster-period
variance: {icc: 0.02, cac: 0.8}     # correlations of the 0/1 outcomes, under control
effect: {difference: 0.05}          # for a risk ratio: link: log above, and ratio: 1.5 here
models:
  - {name: A, gee: nested}          # B, unless the effect is complete at once
intervals: [robust]
