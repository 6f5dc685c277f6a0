"""Take each random term through simulation, a fit and power, the manual's new one included.

A script, because a term must be listed before the settings are derived from the list.
"""

import re
import sys
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import swsim
from swsim.design import random_terms as covariance

for example in re.findall(
    r"```py\n(.*?)```", Path(sys.argv[1]).read_text(encoding="utf-8"), re.DOTALL
):
    if "RANDOM_TERMS" in example:
        exec(example, vars(covariance))

PERIODS = np.arange(4)
SAME_PAIR = np.equal.outer(PERIODS // 2, PERIODS // 2)
DECAYED = 0.6 ** np.abs(np.subtract.outer(PERIODS, PERIODS))
TREATED = np.triu(np.ones((3, 4)), 1)  # a row for each sequence
N = 6
WARDS = 2

# What a variance of 1 adds to the covariance of a sequence's cell means, written out in full
BLOCKS = {
    "cluster": lambda treated: np.ones((4, 4)),
    "cluster_decay": lambda treated: DECAYED,
    "cluster_period": lambda treated: np.eye(4),
    "treatment": lambda treated: np.outer(treated, treated),
    "individual": lambda treated: np.ones((4, 4)) / N,
    "individual_decay": lambda treated: DECAYED / N,
    "subcluster": lambda treated: np.ones((4, 4)) / WARDS,
    "subcluster_period": lambda treated: np.eye(4) / WARDS,
    "pair": lambda treated: SAME_PAIR,
}
assert set(covariance.RANDOM_TERMS) == {*BLOCKS, "exposure"}


def gls_se(key):
    information = np.zeros((5, 5))
    for treated in TREATED:
        x = np.column_stack([np.eye(4), treated])
        information += 8 * x.T @ np.linalg.solve(0.5 * BLOCKS[key](treated) + np.eye(4) / N, x)
    return np.sqrt(np.linalg.inv(information)[-1, -1])


for key, kind in covariance.RANDOM_TERMS.items():
    name = key.removesuffix("_decay")
    fitted = name if kind.why_not_fitted() else key
    scenario = {
        "design": {"type": "single", "periods": 4, "clusters_per_sequence": 8, "n": N},
        "variance": {"residual": 1},
        "effect": {"average": 0.3},
        "models": {"name": "A", "random": sorted({"cluster", fitted})},
        "intervals": "wald",
        "replicates": 800,
    }
    if key == "exposure":  # Model C fits it, and B has the formula
        scenario["effect"]["exposure_variance"] = 0.5
        scenario["models"] = ["B", "C"]
    else:
        scenario["variance"][name] = 0.5
    if kind.of_subclusters:
        scenario["design"] |= {"subclusters": WARDS, "n": N // WARDS}
    if kind.decays:
        scenario["variance"][key] = 0.6

    planned = swsim.power(scenario, overrides={"models": "B"} if key == "exposure" else {}).iloc[0]
    performance = swsim.run(scenario, key, jobs=1, check=False)
    assert not performance["n_failed"].any(), key
    simulated = performance.iloc[0]
    assert_allclose(simulated["empirical_sd"], planned["se_analysed"], rtol=0.1, err_msg=key)
    if key in BLOCKS:
        assert_allclose(planned["se"], gls_se(key), rtol=1e-9, err_msg=key)
    if not kind.why_not_fitted():
        assert_allclose(simulated["model_se"], gls_se(key), rtol=0.05, err_msg=key)
    print(key)
