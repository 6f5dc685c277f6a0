# Published study: a constant effect fitted to a delayed one (Kenny et al., a working run)
#
# Kenny et al. (2022), "Analysis of stepped wedge cluster randomized trials in the presence of a
# time-varying treatment effect", doi:10.1002/sim.9511. The settings are those of the authors'
# working run of October 2020, Avi-Kenny/Stepped.wedge.delay at 75e7fbc, and not of the paper.
aim: Show what a constant-effect model estimates when the effect takes time to arrive.
replicates: 1000

design: {type: single, periods: 7, clusters_per_sequence: 8, n: 50}
variance: {cluster: 1, residual: 9}
period_effects: {from: 0, to: -0.5}
models: A
intervals: wald

vary:
  effect.curves:   # log 0.5 times each shape
    # At once
    - [-0.693147, -0.693147, -0.693147, -0.693147, -0.693147, -0.693147]
    # 1 - exp(-e / 1.4), at exposure time e
    - [-0.353823, -0.527034, -0.611828, -0.653338, -0.673659, -0.683607]
    # 0.1, 0.2, 0.6, and then 1
    - [-0.069315, -0.138629, -0.415888, -0.693147, -0.693147, -0.693147]
