# The schedules in the paper's design figures, for `swsim design`.
design: {periods: 5, n: 30}
variance: {cluster: 0.15, residual: 2.85}
effect: {average: 0.3}
scenarios:
  - {design.type: single}
  - {design.type: concurrent}
  - {design.type: supplementation, design.trim: true}
  - {design.type: factorial, design.trim: true}
  - {design.type: factorial, design.periods: 3}
