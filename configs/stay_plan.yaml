# A skewed length of stay, whose median should fall from 6 days to 5.
outcome: {family: lognormal, baseline: 6}
design: {clusters: 24, steps: 4, n: 60}
variance: {sd: 0.8, icc: 0.03, cac: 0.8}            # of the logarithm of the stay
effect: {treated: 5}
models:
  - {name: B, random: [cluster, cluster_period]}    # the effect may build up
intervals: robust
names: {outcome: length of stay, unit: days, cluster: hospital, person: patient, period: quarter, interventions: the discharge pathway}
