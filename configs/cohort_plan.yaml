# A cohort: the same residents of 20 care homes are scored in every period.
outcome: {baseline: 90}
design: {clusters: 20, steps: 4, n: 15}
variance: {sd: 12, icc: 0.05, cac: 0.8, iac: 0.6}   # iac above 0 makes it a cohort
effect: {treated: 94}
models:
  - {name: B, random: [cluster, cluster_period, individual]}   # the effect may build up
intervals: robust
names: {outcome: quality of life, unit: points, cluster: care home, person: resident, period: quarter, interventions: staff training}
