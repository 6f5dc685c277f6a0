# A simulated trial shaped like PONDER-ICU, to try `swsim analyze` on.
# It holds no real data: the schedule, sizes and effects are invented. y stands for a length of
# stay in days, but is normal. Make the file with: swsim simulate simulated_icu_trial.yaml
aim: Generate an example of a factorial roll-out in 10 hospitals.
seed: 1

design:
  type: custom
  sequences:
    - 0 1 1 1 1+2 1+2 1+2 1+2 1+2 1+2
    - 0 2 2 2 1+2 1+2 1+2 1+2 1+2 1+2
    - 0 0 1 1 1   1+2 1+2 1+2 1+2 1+2
    - 0 0 2 2 2   1+2 1+2 1+2 1+2 1+2
    - 0 0 0 1 1   1   1+2 1+2 1+2 1+2
    - 0 0 0 2 2   2   1+2 1+2 1+2 1+2
    - 0 0 0 0 1   1   1   1+2 1+2 1+2
    - 0 0 0 0 2   2   2   1+2 1+2 1+2
    - 0 0 0 0 0   1   1   1   1+2 1+2
    - 0 0 0 0 0   2   2   2   1+2 1+2
  n:                                # a row per cluster, a column per period
    - [61, 62, 52, 46, 44, 52, 45, 42, 53, 53]
    - [27, 20, 24, 24, 17, 27, 26, 36, 25, 23]
    - [46, 39, 44, 36, 39, 44, 42, 39, 31, 41]
    - [62, 67, 63, 69, 61, 63, 66, 53, 58, 57]
    - [26, 18, 21, 21, 17, 11, 22, 16, 21, 12]
    - [30, 40, 41, 26, 25, 33, 37, 34, 35, 27]
    - [30, 33, 25, 20, 23, 31, 18, 27, 22, 26]
    - [43, 45, 55, 48, 54, 44, 42, 48, 26, 45]
    - [22, 15, 23, 18, 10, 20, 17, 19, 20, 27]
    - [32, 31, 33, 21, 38, 25, 33, 25, 26, 29]
variance: {cluster: 0.6, residual: 16}
period_effects: {from: 16, to: 15}
effect:
  pattern: [B3, A]
  average: [-1.0, -0.3]
intervals: [satterthwaite]
