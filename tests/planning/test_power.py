import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import swsim
from swsim.planning.testing import critical_value, exceedance
from tests.support import CONFIGS, REFERENCE, SMALL, cli, cli_frame, write_scenario

EXPECTED = dict(
    iter(
        pd.read_csv(REFERENCE / "power" / "expected.csv", dtype={"intervention": str}).groupby(
            "file"
        )
    )
)
B_ONLY = {"models": "B"}


def power(overrides=None, **options):
    return swsim.power(SMALL, overrides=B_ONLY | (overrides or {}), **options)


@pytest.mark.parametrize("file", EXPECTED)
def test_against_r(file):
    found, expected = cli_frame("power", REFERENCE / "power" / file), EXPECTED[file]
    assert list(found)[5:12] == [
        "model",
        "intervention",
        "estimand",
        "truth",
        "expected",
        "se",
        "power",
    ]
    assert list(found["intervention"]) == list(expected["intervention"])
    assert_allclose(found[["se", "power"]], expected[["se", "power"]], rtol=0, atol=1e-8)


def test_the_papers_power_study():
    overrides = {"design.type": "concurrent", "design.n": 100, "effect.ramp": [0.1, 0.6]}
    rows = swsim.power(CONFIGS / "power_comparison.yaml", overrides=overrides).query(
        "intervention == '1'"
    )
    assert list(rows["truth"].round(2)) == [0.21, 0.21]
    assert list(rows["power"]) == pytest.approx([0.9, 0.59], abs=0.04)


@pytest.mark.parametrize("options", [{}, {"reference": "t"}, {"df": 1}])
def test_no_effect_is_rejected_at_the_rate_alpha(options):
    assert_allclose(power({"effect.average": 0}, **options)["power"], 0.05)


@pytest.mark.parametrize(("shift", "df"), [(0.5, 2), (2.8, 5), (-4, 17), (40, 3), (500, 30)])
def test_t_power_against_its_defining_integral(shift, df):
    def rejects(quantile):
        limit = stats.t.ppf(0.975, df) * np.sqrt(stats.chi2.ppf(quantile, df) / df)
        return stats.norm.cdf(shift - limit) + stats.norm.cdf(-shift - limit)

    assert exceedance(np.array(shift), critical_value(0.05, df), np.array(df)) == pytest.approx(
        integrate.quad(rejects, 0, 1)[0], abs=1e-7
    )


def test_the_default_t_has_clusters_less_interventions_less_one_df():
    assert_allclose(power(reference="t")["power"], power(df=3)["power"])


def test_bonferroni_divides_alpha():
    assert_allclose(power(bonferroni=True)["power"], power({"alpha": 0.025})["power"])


def test_the_contrast_between_concurrent_arms_has_a_closed_form():
    # With independent people, the arms' 6 treated cells of 5 people are compared period by period.
    row = power({"variance": {"residual": 3}, "models": "A"}, contrasts="2-1").iloc[-1]
    assert (row["intervention"], row["truth"]) == ("2 vs 1", pytest.approx(0.2))
    assert row["se"] == pytest.approx(np.sqrt(2 * 3 / 30))


@pytest.mark.parametrize("options", [{}, {"reference": "t", "bonferroni": True}])
@pytest.mark.parametrize(
    ("unknown", "column", "key"),
    [("n", "n", "design.n"), ("clusters", "clusters_per_sequence", "design.clusters_per_sequence")],
)
def test_the_solution_reaches_the_target_and_one_less_does_not(unknown, column, key, options):
    solved = power(solve=unknown, target=0.9, **options)
    answer = int(solved[column][0])
    assert_allclose(power({key: answer}, **options)["power"], solved["power"])
    assert power({key: answer - 1}, **options)["power"].min() < 0.9 <= solved["power"].min()


def test_solving_keeps_unequal_sizes_in_proportion():
    answer = int(power({"design.n": [1, 3] * 3}, solve="n")["n"][0])
    at, below = (
        power({"design.n": np.rint(np.array([0.5, 1.5] * 3) * n)}) for n in (answer, answer - 1)
    )
    assert below["power"].min() < 0.8 <= at["power"].min()


def test_the_smallest_effect():
    solved = power(solve="effect")
    assert solved["power"].min() == pytest.approx(0.8, abs=1e-9)
    assert_allclose(solved["truth"], np.array([0.3, 0.5]) * solved["effect_multiplier"])
    assert_allclose(power({"effect.average": list(solved["truth"])})["power"], solved["power"])


def test_an_unreachable_target_gives_the_ceiling_and_points_to_clusters():
    file = write_scenario(
        variance={"cluster": 0.15, "cluster_period": 0.1, "residual": 3}, **B_ONLY
    )
    ceiling = power({"variance": {"cluster": 0.15, "residual": 0.1}, "design.n": 1})["power"]
    message = cli("power", file, "--solve", "n").stderr
    assert f"ceiling of {ceiling.min():.1%}" in message
    assert "--solve clusters" in message
    solved = cli_frame("power", file, "--solve", "n")
    assert solved["n"].isna().all()
    assert_allclose(solved["power"], ceiling, atol=1e-7)


def test_model_c_is_referred_to_simulation():
    assert "`swsim run`" in cli("power", write_scenario()).stderr
    assert "`swsim run`" in cli("power", write_scenario(models="C"), status=2).stderr


@pytest.mark.parametrize(
    "options",
    [
        "--solve wards",
        "--solve n --target 80",
        "--contrast 1-3",
        "--contrast x",
        "--df 0",
        "--plot a.doc",
    ],
)
def test_bad_options(options):
    assert options.split()[-2] in cli("power", write_scenario(), *options.split(), status=2).stderr


def test_design_shows_the_sums_that_a_supplementation_design_can_estimate():
    design = {"type": "supplementation", "periods": 5, "trim": True, "n": 30}
    output = cli("design", write_scenario(design=design)).stdout
    assert "3 clusters, 450 observations" in output
    assert "1(1)  1+2(2,1)  1+2(3,2)  1+2(4,3)" in output
    sums = output.partition("What is confounded with what")[0]
    assert sums.strip().splitlines()[-4:] == ["intervention 1 at exposure 1"] + [
        f"intervention 1 at exposure {e + 1} + intervention 2 at exposure {e}" for e in (1, 2, 3)
    ]
