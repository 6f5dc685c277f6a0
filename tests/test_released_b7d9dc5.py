"""What release b7d9dc5 printed is still printed. Columns may be added after the old ones."""

import io

import pandas as pd
import pytest

from tests.support import CONFIGS, REFERENCE, ROOT, cli, words_of

PINS = REFERENCE / "released_b7d9dc5"
DATA = REFERENCE.as_posix()
PLAN = (PINS / "plan.yaml").as_posix()
ROLES = "--cluster cluster --period period --treatment x1"
KINDS = f"analyze {DATA}/outcomes/kinds.csv {ROLES} --covariate age"
SURVIVAL = f"{KINDS} --outcome days --family survival --status discharged"
FEW = f"analyze {DATA}/outcomes/few.csv {ROLES} --treatment x2 --outcome y"
WARDS = (
    f"analyze {DATA}/people/wards.csv {ROLES} --outcome died --family binomial --subcluster ward"
)
SUBGROUPS = (
    f"analyze {DATA}/people/subgroups.csv {ROLES} --outcome died --family binomial "
    "--subgroup severity --model A"
)
PLANNED = f"analyze {(PINS / 'trial.csv').as_posix()} {ROLES} --outcome y --plan {PLAN}"

COMMANDS = {
    "defaults": FEW,
    "intervals": f"{FEW} --model B --interval wald,kenward_roger,cr1,jackknife --covariate age",
    "margin": f"{FEW} --model A --margin 0.5 --better higher --alpha 0.1",
    "maximum_likelihood": f"{FEW} --model A,B,C --likelihood ML --table tests",
    "correlations": f"{FEW} --model A --random cluster,cluster_period --table correlations",
    "permutations": f"{FEW} --model A --permutations 19 --seed 3",
    "outcomes": f"{KINDS} --outcome died --family binomial --model A --table outcomes",
    "characteristics": f"{KINDS} --outcome died --model A --table characteristics",
    "survival": f"{SURVIVAL} --model A,B",
    "survival_curves": f"{SURVIVAL} --model A --table survival",
    "wards": f"{WARDS} --model A --interval wald,robust",
    "wards_flow": f"{WARDS} --model A --table flow",
    "subgroups": f"{SUBGROUPS} --interval wald",
    "subgroup_tests": f"{SUBGROUPS} --interval wald --table tests",
    "standardised": (
        f"analyze {DATA}/people/sizes.csv {ROLES} --outcome y --model A --standardise "
        "--covariate age --gee independence"
    ),
    "planned": PLANNED,
    "planned_variances": f"{PLANNED} --table variances",
    "power": f"power {PLAN}",
    "power_solved": f"power {(CONFIGS / 'plan.yaml').as_posix()} --solve n",
    "power_binary": f"power {(CONFIGS / 'binary_plan.yaml').as_posix()}",
    "randomize": (
        f"randomize {PLAN} {(ROOT / 'examples' / 'hospitals.csv').as_posix()} "
        "--cluster hospital --balance beds --seed 1 --out allocation.csv"
    ),
}


def printed(name):
    if name == "run":
        cli("run", PLAN, "--out", "run", "--jobs", 1, "--no-check")
        return cli("summarize", "run", "--format", "csv").stdout
    if name == "randomize":
        cli(*words_of(COMMANDS[name]))
        return pd.read_csv("allocation.csv").to_csv(index=False)
    return cli(*words_of(COMMANDS[name]), "--format", "csv").stdout


@pytest.mark.parametrize("name", [*COMMANDS, "run"])
def test_released_output(name):
    expected = pd.read_csv(PINS / f"{name}.csv")
    found = pd.read_csv(io.StringIO(printed(name))).iloc[:, : expected.shape[1]]
    # Searches agree as far as their optima are determined.
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4, atol=1e-5)
