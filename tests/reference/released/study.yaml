replicates: 12
design: {type: factorial, periods: 5, n: {mean: 6, cv: 0.3}}
variance: {cluster: 0.3, cluster_period: 0.1, residual: 2}
period_effects: {from: 0.1, to: 0.5}
effect: {pattern: [B2, B4], average: [0.6, 0.9], interaction: 0.2}
models:
  - {name: A, interaction: true}
  - {name: B, random: [cluster, cluster_period], likelihood: ml}
  - C
  - C-cell
estimands: [average, exposure_2]
intervals: [bootstrap, wald, satterthwaite, robust]
bootstrap_samples: 20
scenarios:
  - {effect.exposure_variance: 0}
  - variance.individual: 1
    variance.individual_decay: 0.8
    variance.cluster_decay: 0.7
    variance.treatment: 0.05
    effect.exposure_variance: 0.02
