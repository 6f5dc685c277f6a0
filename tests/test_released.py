"""What release 3377e11 printed is still printed. Columns may be added after the old ones."""

import io

import pandas as pd
import pytest

from tests.support import REFERENCE, ROOT, cli, words_of

ROLES = "--outcome y --cluster cluster --period period --treatment x1"
ICU = f"analyze {ROOT}/examples/simulated_icu_trial.csv {ROLES} --treatment x2"
COHORT = f"analyze {REFERENCE}/linear/open_cohort.csv {ROLES} --person person --covariate age"
STUDY = f"{REFERENCE}/released/study.yaml"
PLAN = f"{STUDY} --set design.n=12 --set intervals=bootstrap"
INTERVALS = "--interval wald --interval satterthwaite --interval robust --interval bootstrap"
COMMANDS = {
    "analyze": ICU,
    "analyze_options": f"{ICU} {INTERVALS} --bootstrap-samples 30 --interaction --likelihood ml "
    "--model A,B,C,C-cell --random cluster,cluster_period --estimand average,exposure_2_4",
    "analyze_exposure": f"{ICU} --table exposure",
    "analyze_variances": f"{ICU} --table variances --model A,C,C-cell",
    "analyze_cohort": f"{COHORT} --covariate sex",
    "analyze_cohort_variances": f"{COHORT} --table variances",
    "bias": f"bias {PLAN}",
    "bias_weights": f"bias {PLAN} --weights",
    "design": f"design {STUDY}",
    "power": f"power {PLAN} --contrast 1-2 --reference t --bonferroni",
    "power_n": f"power {PLAN} --solve n --target 0.3",
    "power_clusters": f"power {PLAN} --solve clusters",
    "power_effect": f"power {PLAN} --solve effect",
}


def printed(name):
    if name == "simulate":
        return cli("simulate", STUDY, "--scenario", 2, "--replicate", 3).stdout
    if name == "run":
        cli("run", STUDY, "--jobs", 1, "--no-check")
        return cli("summarize", "--format", "csv").stdout
    return cli(*words_of(COMMANDS[name]), "--format", "csv").stdout


@pytest.mark.parametrize("name", [*COMMANDS, "simulate", "run"])
def test_released_output(name):
    expected = pd.read_csv(REFERENCE / "released" / f"{name}.csv")
    found = pd.read_csv(io.StringIO(printed(name))).iloc[:, : expected.shape[1]]
    # Fits agree as far as their optima are determined. The rest is exact.
    tolerance = 2e-5 if name.startswith(("analyze", "run")) else 1e-10
    pd.testing.assert_frame_equal(found, expected, rtol=tolerance, atol=tolerance / 10)
