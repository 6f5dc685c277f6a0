# Published study: a random effect for exposure time, normal and binary (Maleyeff et al.)
#
# Maleyeff, Li, Haneuse and Wang (2023), "Assessing exposure-time treatment effect heterogeneity in
# stepped wedge cluster randomized trials". The settings are those of the authors' code,
# laramaleyeff1/swcrt-het at 0afa911. Their Models 1 to 5 are A, spline_2, delayed_1, B and C.
aim: Compare five models of an effect that changes with exposure time, by its average.
replicates: 1000
design: {type: single, periods: 8, n: 100}
intervals: wald

scenarios:
  # Behind their Table 3. Each curve has mean 2: constant, a line, delayed, and irregular.
  - &normal
    design.clusters_per_sequence: 2
    variance: {cluster: 0.02, residual: 1}
    period_effects: [14.0, 14.390916, 14.487464, 14.216942, 13.783058, 13.512536, 13.609084, 14.0]
    models: [A, spline_2, delayed_1, B, C]
    effect: {average: 2}
  - <<: *normal
    effect: {pattern: B1, average: 2, ramp: [-0.77746, 4.77746]}
  - <<: *normal
    effect: {curves: [-2.535574, 2.755929, 2.755929, 2.755929, 2.755929, 2.755929, 2.755929]}
  - <<: *normal
    effect: {curves: [0.643947, 3.514955, 4.857133, -0.807242, 2.870879, 0.346401, 2.573927]}

  # Behind their Table 4. Each log odds ratio has mean 0.173: constant, a line, and delayed.
  - &binary
    design.clusters_per_sequence: 6
    outcome: {family: binomial, baseline: 0.6843058}   # log odds 0.773631
    variance: {cluster: 0.01716}
    period_effects: [0, -0.013356, 0.166609, 0.036514, -0.066010, -0.191512, -0.188063, 0.005889]
    models:
      - {name: A, random: cluster}
      - {name: B, random: cluster}
      - {name: C, random: cluster}
    effect: {average: 0.173314}
  - <<: *binary
    effect: {pattern: B1, average: 0.173314, ramp: [-0.276686, 0.623314]}
  - <<: *binary
    effect: {curves: [-0.561533, 0.295788, 0.295788, 0.295788, 0.295788, 0.295788, 0.295788]}
