"""The generator of a competing event, against its stated share, median and ratios."""

import re

import numpy as np
import pytest

import swsim

SHARE, MEDIAN, RATIO, COMPETING_RATIO = 0.25, 6, 1.4, 0.7


def scenario(shape=1, **changes):
    competing = {"share": SHARE, "ratio": COMPETING_RATIO}
    return {
        "design": {"type": "single", "periods": 3, "clusters_per_sequence": 1000, "n": 20},
        "outcome": {"family": "survival", "median": MEDIAN, "shape": shape, "competing": competing},
        "variance": {"icc": 0.05},
        "effect": {"ratio": RATIO},
    } | changes


@pytest.mark.parametrize("shape", [1, 1.8])
def test_the_share_the_median_and_the_ratios_are_the_stated_ones(shape):
    trial = swsim.simulate(scenario(shape))
    untreated = trial.query("x1 == 0")
    assert set(trial["status"]) == {1, 2}
    assert (untreated["status"] == 2).mean() == pytest.approx(SHARE, abs=0.01)
    assert untreated["y"].median() == pytest.approx(MEDIAN, rel=0.03)
    # With a known shape, a Weibull hazard's estimate is the events over Σ time^shape.
    exposure = (trial["y"] ** shape).groupby(trial["x1"]).sum()
    for status, ratio in ((1, RATIO), (2, COMPETING_RATIO)):
        hazards = (trial["status"] == status).groupby(trial["x1"]).sum() / exposure
        assert hazards[1] / hazards[0] == pytest.approx(ratio, rel=0.05)


def test_a_covariate_leaves_the_share_alone():
    trial = swsim.simulate(scenario(covariates={"frail": {"probability": 0.5, "effect": 1}}))
    shares = (trial["status"] == 2)[trial["x1"] == 0].groupby(trial["frail"]).mean()
    np.testing.assert_allclose(shares, SHARE, atol=0.015)


@pytest.mark.parametrize(
    ("ratio", "competing", "truth"), [(1, 1, 0), (1, 0.8, np.nan), (2, 1, np.nan)]
)
def test_fine_grays_model_has_a_truth_only_if_nothing_changes(tmp_path, ratio, competing, truth):
    overrides = {"effect.ratio": ratio, "outcome.competing.ratio": competing}
    overrides["design.clusters_per_sequence"] = 3
    models = ["A", {"name": "A", "subdistribution": True}]
    swsim.run(scenario(models=models, replicates=3), out=tmp_path, overrides=overrides, jobs=1)
    summary = swsim.summarize(tmp_path)
    np.testing.assert_allclose(summary["truth"], [np.log(ratio), truth], atol=1e-12)
    assert summary["empirical_sd"].notna().all()
    assert list(summary["coverage"].isna()) == [False, np.isnan(truth)]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"outcome.competing.ratio": [1, 2]}, "has 2 ratios"),
        ({"outcome.competing.share": 1}, "outcome.competing.share"),
        ({"effect": {"treated": 4}}, "give effect.ratio"),
        (
            {
                "outcome": {"family": "binomial", "baseline": 0.2},
                "models": [{"name": "A", "subdistribution": True}],
            },
            "another event can prevent",
        ),
    ],
)
def test_mistakes_are_refused(overrides, words):
    with pytest.raises(swsim.InputError, match=words):
        swsim.simulate(scenario(), overrides=overrides)


def test_a_plan_for_fine_grays_model_quotes_the_ratio_that_was_stated(tmp_path):
    models = [{"name": "A", "subdistribution": True}]
    overrides = {"design.clusters_per_sequence": 2}
    page = tmp_path / "plan.html"
    swsim.power(scenario(models=models, replicates=4), overrides=overrides, report=page, jobs=1)
    text = re.sub(r"(?s)<(style|svg).*?</\1>|<[^>]+>", " ", page.read_text(encoding="utf-8"))
    assert "cause-specific hazard ratio is 1.4" in text
    assert not re.search(r"\bnan\b", text)
