# Stands in for routine data: the stays of ICU patients in 10 hospitals, with nobody's care changed.
# A stay ends in discharge (status 1) or in death (2), or is censored on day 60 (0).
outcome: {family: survival, median: 8, follow_up: 60, competing: {share: 0.2}}
design: {type: single, periods: 11, n: {mean: 50, cv: 0.2, by: cell}}
variance: {icc: 0.02, cac: 0.8}
effect: {ratio: 1}
