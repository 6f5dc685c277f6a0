# Published study: what costs power when the effect varies with time? (Kenny et al.)
#
# Kenny, Voldal, Xia, Chan, Heagerty and Hughes, "Factors affecting power in stepped wedge trials
# when the treatment effect varies with time", arXiv:2503.11472. The settings are those of the
# authors' code, Avi-Kenny/SW-Power at 3537704. Their spline has four knots from exposure time 0,
# where those of spline_4 start at 1.
aim: Compare the power for the average, the first and the last effect, and after a washout.
replicates: 1000

design: {type: single, clusters_per_sequence: 4, n: 5}
period_effects: {from: 0, to: 1}
intervals: wald

scenarios:
  # An effect that rises from 0.1 to 0.3, with 6 sequences and with 12.
  - &rising
    design.periods: 7
    estimands: [average, exposure_1, exposure_6]
    effect: {pattern: B1, average: 0.2, ramp: [0.1, 0.3]}
    models:
      - &B {name: B, random: [cluster, cluster_period]}
      - {<<: *B, time: linear, label: B linear time}
      - {<<: *B, name: spline_4}
  - <<: *rising
    design.periods: 13
    estimands: [average, exposure_1, exposure_12]

  # A constant effect, with the first exposure time or the first three set aside.
  - design.periods: 7
    effect: {average: 0.2}
    models:
      - {<<: *B, estimands: [exposure_2_6, exposure_4_6]}
      - {<<: *B, name: delayed_1, estimands: exposure_2_6}
      - {<<: *B, name: delayed_3, estimands: exposure_4_6}
  - design.periods: 13
    effect: {average: 0.2}
    models:
      - {<<: *B, estimands: [exposure_2_12, exposure_4_12]}
      - {<<: *B, name: delayed_1, estimands: exposure_2_12}
      - {<<: *B, name: delayed_3, estimands: exposure_4_12}

vary:
  variance:   # ICCs of 0.01 and 0.1, with a CAC of 0.75
    - {cluster: 0.00757576, cluster_period: 0.00252525, residual: 1}
    - {cluster: 0.08333333, cluster_period: 0.02777778, residual: 1}
