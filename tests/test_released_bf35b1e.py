"""What release bf35b1e printed is still printed. Columns may be added after the old ones."""

import io

import pandas as pd
import pytest

from tests.support import CONFIGS, REFERENCE, cli, words_of

PINS = REFERENCE / "released_bf35b1e"
EVENTS, NORMAL = PINS / "events.yaml", PINS / "normal.yaml"
ROLES = "--cluster cluster --period period --treatment x1"
PEOPLE = f"analyze {REFERENCE}/glmm/binary_people.csv {ROLES} --outcome y --family binomial"
COUNTS = f"analyze {REFERENCE}/glmm/count_offset.csv {ROLES} --outcome events --family poisson"
DECAY = f"analyze {REFERENCE}/linear/decay.csv {ROLES} --outcome y"
COMMANDS = {
    "analyze_binary": f"{PEOPLE} --covariate age --covariate sex --interval robust,wald",
    "analyze_binary_covariates": f"{PEOPLE} --covariate sex --model A --table covariates",
    "analyze_binary_curves": f"{PEOPLE} --model B,C,spline_2 --table curves",
    "analyze_counts": f"{COUNTS} --person-time time --model A,delayed_1 --time spline_3",
    "analyze_counts_variances": f"{COUNTS} --person-time time --model A --table variances",
    "analyze_decay": f"{DECAY} --model B --random cluster,cluster_decay",
    "analyze_tests": f"{DECAY} --model B,spline_3 --time linear --table tests",
    "bias_events": f"bias {EVENTS}",
    "bias_normal": f"bias {NORMAL}",
    "power_events": f"power {EVENTS}",
    "power_normal": f"power {NORMAL} --contrast 1-2",
    "power_robust": f"power {NORMAL} --set intervals=robust",
    "optimize": f"optimize {CONFIGS}/plan.yaml --set design.periods=4 --max-per-period 6",
}
SIMULATIONS = {
    "simulate_binary_cohort": (EVENTS, 2),
    "simulate_counts": (EVENTS, 3),
    "simulate_cohort": (NORMAL, 1),
    "simulate_exposure_variance": (NORMAL, 2),
}
RUNS = {"run_events": EVENTS, "run_normal": NORMAL}


def printed(name):
    if name in SIMULATIONS:
        file, number = SIMULATIONS[name]
        return cli("simulate", file, "--scenario", number, "--set", "design.n=2").stdout
    if name in RUNS:
        cli("run", RUNS[name], "--jobs", 1, "--no-check")
        return cli("summarize", "--format", "csv").stdout
    return cli(*words_of(COMMANDS[name]), "--format", "csv").stdout


@pytest.mark.parametrize("name", [*COMMANDS, *SIMULATIONS, *RUNS])
def test_released_output(name):
    expected = pd.read_csv(PINS / f"{name}.csv")
    found = pd.read_csv(io.StringIO(printed(name))).iloc[:, : expected.shape[1]]
    # Searches agree as far as their optima are determined. Draws are exact.
    tolerance = 1e-12 if name in SIMULATIONS else 1e-4
    pd.testing.assert_frame_equal(found, expected, rtol=tolerance, atol=tolerance / 10)
