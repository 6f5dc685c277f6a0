"""What release 89cc6bd printed is still printed. Columns may be added after the old ones."""

import io

import pandas as pd
import pytest

from tests.support import REFERENCE, cli, words_of

PINS = REFERENCE / "released_89cc6bd"
FEATURES = PINS / "features.yaml"
ROLES = "--cluster cluster --period period --treatment x1"
PEOPLE = f"analyze {REFERENCE}/glmm/binary_people.csv {ROLES} --outcome y --family binomial"
COUNTS = f"analyze {REFERENCE}/glmm/count_offset.csv {ROLES} --outcome events --family poisson"
CLOCKS = f"{ROLES} --outcome y"
TALLY = f"analyze {PINS}/tally.csv {ROLES} --outcome y --frequency n --covariate z --model A"

COMMANDS = {
    "gee": f"{PEOPLE} --gee nested --link log --covariate age --interval robust,cr0,cr3",
    "gee_risks": f"{PEOPLE} --gee exchangeable --model A --table risks",
    "gee_variances": f"{PEOPLE} --gee nested --model A --table variances",
    "mixed_risks": f"{PEOPLE} --model B --covariate sex --table risks",
    "selected": f"{PEOPLE} --model A --where age>=60 --where sex=F",
    "fixed_clusters": f"{COUNTS} --person-time time --model A --fixed-clusters",
    "calendar": (
        f"analyze {REFERENCE}/clocks/calendar_one.csv {CLOCKS} --model calendar --table curves"
    ),
    "strata": (
        f"analyze {REFERENCE}/clocks/strata.csv {CLOCKS} --model A --stratum stratum "
        "--permutations 20"
    ),
    "stops": (
        f"analyze {REFERENCE}/clocks/stop_restart.csv {CLOCKS} --model A --stops --carryover 1 "
        "--estimand average,carryover"
    ),
    "correlated": (
        f"analyze {REFERENCE}/clocks/correlated.csv {CLOCKS} --model A --random treatment "
        "--correlated --table variances"
    ),
    "tally_normal": f"{TALLY} --interval satterthwaite,robust",
    "tally_counts": f"{TALLY} --family poisson --interval wald,robust",
    "tally_gee": f"{TALLY} --family poisson --gee nested --interval wald,robust",
    "tally_risks": f"{TALLY} --table risks",
    "tally_data": f"{TALLY} --table data",
    "tally_bootstrap": (
        f"analyze {PINS}/tally.csv {ROLES} --outcome y --frequency n --model A --interval "
        "bootstrap --bootstrap-samples 20"
    ),
    "bias": f"bias {FEATURES}",
    "weights": f"bias {FEATURES} --weights",
    "power": f"power {FEATURES}",
    "design": f"design {FEATURES}",
}
SIMULATIONS = {"simulate_open_cohort": 1, "simulate_redrawn": 2, "simulate_strata": 3}


def printed(name):
    if name in SIMULATIONS:
        number = SIMULATIONS[name]
        return cli("simulate", FEATURES, "--scenario", number, "--replicate", 2).stdout
    if name == "run":
        cli("run", FEATURES, "--jobs", 1, "--no-check")
        return cli("summarize", "--format", "csv").stdout
    return cli(*words_of(COMMANDS[name]), "--format", "csv").stdout


@pytest.mark.parametrize("name", [*COMMANDS, *SIMULATIONS, "run"])
def test_released_output(name):
    expected = pd.read_csv(PINS / f"{name}.csv")
    found = pd.read_csv(io.StringIO(printed(name))).iloc[:, : expected.shape[1]]
    # Searches agree as far as their optima are determined. Draws are exact.
    tolerance = 1e-12 if name in SIMULATIONS else 1e-4
    pd.testing.assert_frame_equal(found, expected, rtol=tolerance, atol=tolerance / 10)
