# A whole analysis plan, for a simulated trial shaped like PONDER-ICU.
# The schedule, sizes and effects are invented. To simulate the trial, and then write its report:
#   swsim simulate icu_analysis.yaml > trial.csv
#   swsim analyze trial.csv --plan icu_analysis.yaml --out paper

analysis:
  # Each of these keys is an option of `swsim analyze`, and holds for every outcome.
  cluster: cluster                  # the column of the units that were randomised
  period: period
  treatments: [x1, x2]              # one column for each intervention
  models: A                         # a constant effect; B has an effect for each exposure time
  covariates: [age, ventilated]

  # New columns. In the data, y is the days in hospital, and status says how the stay ended:
  # 1 for discharge, 2 for death, and 0 for still in hospital on day 60.
  derived:
    older: age >= 75
    died: status == 2
    days_out: 60 - y if status == 1 else 0

  labels:                           # what the report calls the columns
    y: Time to discharge (days)
    died: Death in hospital
    days_out: Days alive and out of hospital
    age: Age (years)
    older: Aged 75 or over
    ventilated: Ventilated on admission
  characteristics: [age, older, ventilated]     # the rows of Table 1
  multiplicity: holm                # adjusts the p-values of the secondary outcomes

  outcomes:
    y:                              # each outcome is a column, with the options that are its own
      primary: true
      family: survival
      status: status
      event: 1
      competing: 2                  # death prevents discharge
      subgroups: [older, ventilated]
      sensitivity:                  # each is a name, and the options that change
        Unadjusted: {covariates: []}
        Spline of age: {splines: {age: 3}}
        Fine and Gray's model: {subdistribution: true}
    died: {family: binomial}
    days_out: {random: [cluster, cluster_period], intervals: robust}

names:
  cluster: hospital
  person: patient
  period: quarter
  interventions: [the prognosis prompt, the comfort-care prompt]

# The rest describes the trial that `swsim simulate` draws. For your own data, delete it, or replace
# it with the keys that sized your trial.
outcome: {family: survival, median: 8, follow_up: 60, competing: {share: 0.2}}
design: {type: factorial, periods: 6, n: {mean: 50, cv: 0.3}}
variance: {icc: 0.02, cac: 0.8}
effect: {ratio: [1.3, 1.1]}         # hazard ratios for discharge
covariates:
  age: {mean: 70, sd: 10, effect: -0.01}
  ventilated: {probability: 0.4, effect: -0.4}
