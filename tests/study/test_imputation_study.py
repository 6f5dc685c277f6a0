"""A small run of the bundled study of imputation."""

import pytest
import yaml

import swsim
from swsim.scenario.bundled import bundled_files


@pytest.mark.slow
def test_imputation_removes_the_bias_of_complete_cases(tmp_path):
    settings = yaml.safe_load(bundled_files()["imputation"].read_text(encoding="utf-8"))
    settings |= settings.pop("scenarios")[0] | {"replicates": 300}
    settings["vary"] = {"design.clusters_per_sequence": [2]}
    found = swsim.run(settings, tmp_path, jobs=1, check=False).set_index("model")
    assert found.loc["complete cases", "bias"] < -0.15
    assert abs(found.loc["imputed", "bias"]) < 3 * found.loc["imputed", "bias_mcse"]
    assert found.loc["imputed", "coverage"] >= 0.93
