# A binary outcome: 22 hospitals, five steps, a month of training, mortality from 25% to 17.5%.
outcome: {family: binomial, baseline: 0.25}
design:
  clusters: 22
  steps: 5
  transition: 1                     # periods of training, in which nobody is recruited
  n: 40                             # patients in each hospital and month
variance: {icc: 0.02, cac: 0.8}
effect: {treated: 0.175}
models: [{name: A, gee: nested}]    # B, unless the effect is complete at once
intervals: robust
names: {outcome: mortality, cluster: hospital, person: patient, period: month, interventions: the care bundle}
