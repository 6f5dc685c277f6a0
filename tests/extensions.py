"""Take the manual's new family and new step through simulation, a run, power and an analysis.

A script, because both must be listed before the settings are derived from the lists.
"""

import re
import sys
import warnings
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from numpy.testing import assert_allclose

import swsim

for example in re.findall(
    r"```py\n(.*?)```", Path(sys.argv[1]).read_text(encoding="utf-8"), re.DOTALL
):
    if "FAMILIES" in example or "STEPS" in example:
        exec(example, {})

warnings.simplefilter("ignore", swsim.SwsimWarning)
ROLES = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x1"}
PLAIN = {
    "design": {"type": "single", "periods": 4, "clusters_per_sequence": 4, "n": 200},
    "models": {"name": "A", "random": "cluster"},
    "intervals": "wald",
    "replicates": 4,
}

waits = PLAIN | {"outcome": {"family": "exponential", "baseline": 5}, "effect": {"ratio": 0.8}}
waits["variance"] = {"cluster": 0}
trial = swsim.simulate(waits)
assert_allclose(trial.groupby("x1")["y"].mean(), [5, 4], rtol=0.06)  # four standard errors
assert_allclose(swsim.run(waits, "waits", jobs=1)["truth"], np.log(0.8))
assert swsim.power(waits, jobs=1)["power_analysed"][0] == 1

# With clusters that are copies of each other, their variance is zero and the fit is a GLM's.
copies = trial[trial["cluster"] % 4 == 1].copy()
copies["y"] /= copies.groupby("cluster")["y"].transform("mean")
found = swsim.analyze(
    copies,
    **ROLES,
    family="exponential",
    models="A",
    random="cluster",
    intervals="wald",
    table="all",
)
assert found.estimates["status"][0] == "boundary"
glm = sm.GLM.from_formula(
    "y ~ C(period) + x1", copies, family=sm.families.Gamma(sm.families.links.Log())
)
assert_allclose(found.estimates["estimate"][0], glm.fit().params["x1"], atol=1e-5)

capped = PLAIN | {"variance": {"residual": 1}, "effect": {"average": 0.5}, "ceiling": {"at": 0.5}}
trial = swsim.simulate(capped)
assert trial["y"].max() == 0.5
assert_allclose((trial["y"] == 0.5).groupby(trial["x1"]).mean(), [0.3085, 0.5], atol=0.03)
# E min(Y, c) is c − φ(0) for the treated, and c − [φ(c) + cΦ(c)] for the untreated.
assert_allclose(swsim.run(capped, "capped", jobs=1)["bias"], (0.6978 - 0.3989) - 0.5, atol=0.05)
assert swsim.power(capped, jobs=1)["n_simulated"][0] == 4
