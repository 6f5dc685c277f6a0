# lme4, from methods.R, beside Model A on the same trials.
aim: Check Model A against lme4.
replicates: 200

design: {type: single, periods: 5, clusters_per_sequence: 3, n: 20}
variance: {total: 1, icc: 0.05}
effect: {average: 0.3}

models: [A, {function: hussey_hughes, label: lme4}]
intervals: [wald]
record_fits: true
