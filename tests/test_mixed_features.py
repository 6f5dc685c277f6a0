"""Scenarios drawn at random from every feature: the formula, a run and `analyze` must agree."""

import numpy as np
import pandas as pd
import pytest

import swsim
from swsim.models.terms import terms_of
from swsim.scenario.loading import load

DESIGNS = [
    {"type": "single", "periods": 5},
    {"type": "concurrent", "periods": 4},
    {"type": "factorial", "periods": 5},
    {"type": "parallel", "periods": 3, "baseline_periods": 1},
    {"type": "crossover", "periods": 4},
    {"type": "staircase", "periods": 6, "before": 2, "after": 2},
    {"sequences": ["0 1 1 0 0", "0 0 1 1 0", "0 0 0 1 1", "0 1 0 0 1", "0 0 0 0 0"]},
]
OUTCOMES = [
    {"family": "gaussian"},
    {"family": "gaussian"},
    {"family": "binomial", "baseline": 0.3},
    {"family": "binomial", "baseline": 0.2, "link": "log"},
    {"family": "poisson", "baseline": 1.5},
]
ESTIMATORS = [{}, {}, {"gee": "independence"}, {"gee": "nested"}, {"fixed_clusters": True}]
REPLICATES = 120


def drawn_scenario(seed):
    rng = np.random.default_rng(seed)

    def one_of(options):
        return dict(options[rng.integers(len(options))])

    def sometimes():
        return rng.random() < 0.35

    def values(count):
        return rng.uniform(-0.25, 0.25, count).round(2).tolist()

    design = one_of(DESIGNS) | {"clusters_per_sequence": 5, "n": 25}
    outcome = one_of(OUTCOMES)
    is_normal = outcome["family"] == "gaussian"
    variance = {"cluster": 0.05, "residual": 1} if is_normal else {"cluster": 0.05}
    effect = {"average": 0.2, "pattern": str(rng.choice(["A", "B2"]))}
    model = {"name": str(rng.choice(["A", "B", "calendar", "delayed_1"])), **one_of(ESTIMATORS)}
    if sometimes():
        effect["calendar"] = values(design.get("periods", 5))
    if sometimes():
        effect["anticipation"] = values(1)
    if sometimes():
        model["anticipation"] = 1
    if "sequences" in design or design["type"] == "crossover":
        effect["carryover"] = values(1)
        if sometimes():
            model["carryover"] = 1
    if sometimes():
        design["strata"] = 2
        model["stratified"] = True
    if is_normal and sometimes():
        variance["individual"] = 0.5
        design["churn"] = 0.3
    if sometimes():
        variance |= {"treatment": 0.02, "treatment_correlation": 0.5}
    settings = {"design": design, "outcome": outcome, "variance": variance, "effect": effect}
    return settings | {"models": [model], "intervals": "wald", "replicates": REPLICATES}


def analysed(settings):
    """`analyze` on the first simulated trial, with the scenario's model."""
    trial, model = swsim.simulate(settings), dict(settings["models"][0])
    if model.pop("stratified", False):
        model["stratum"] = "stratum"
    if "gee" in model:
        model["link"] = settings["outcome"].get("link")
    return swsim.analyze(
        trial,
        outcome="y",
        cluster="cluster",
        period="period",
        treatments=[name for name in trial if name.startswith("x")],
        family=settings["outcome"]["family"],
        stops=True,
        models=model.pop("name"),
        intervals="wald",
        **model,
    )


def is_identified(settings):
    """By the rank of the dense design matrix, with and without the contrasts as further rows."""
    (chosen,) = load(settings)
    (label,) = chosen.labels
    terms = terms_of(chosen.layout, chosen.models[label])
    targets = terms.targets(chosen.estimands_of(label))
    if not all(len(t.estimand.weighted(chosen.layout, t.interventions).cells) for t in targets):
        return False
    matrix = terms.all_columns.at(chosen.layout.cells)
    contrasts = [terms.all_columns.contrast(target, chosen.layout) for target in targets]
    return np.linalg.matrix_rank(np.vstack([matrix, contrasts])) == np.linalg.matrix_rank(matrix)


@pytest.mark.parametrize("seed", range(30))
def test_a_scenario_is_refused_only_if_its_effect_is_not_identified(seed):
    settings = drawn_scenario(seed)
    if is_identified(settings):
        assert swsim.power(settings)["se"].notna().all()
        return
    for command in (swsim.power, lambda given: swsim.run(given, "out")):
        with pytest.raises(swsim.NotEstimableError, match="; "):  # a remedy follows the reason
            command(settings)


@pytest.mark.parametrize(
    "seed", [seed for seed in range(30) if is_identified(drawn_scenario(seed))]
)
def test_the_formula_the_run_and_the_analysis_agree(seed):
    settings = drawn_scenario(seed)
    run = swsim.run(settings, "out", jobs=1, check=False)
    formula = swsim.bias(settings)
    if run["model"][0] not in set(formula["model"]):  # in the paper's setting it leaves out B
        formula = swsim.power(settings).eval("bias_analysed = expected_analysed - truth")
    keys = ["model", "intervention", "estimand"]
    both = run.merge(formula[[*keys, "truth", "bias_analysed"]], on=keys)
    assert len(both) == len(run)
    assert not run["n_failed"].any()
    assert np.allclose(both["truth_x"], both["truth_y"])
    assert (abs(both["bias"] - both["bias_analysed"]) < 4 * both["bias_mcse"]).all()
    first = pd.read_csv("out/replicates.csv").query("replicate == 1")
    assert np.allclose(analysed(settings)["estimate"], first["estimate"], atol=1e-5)
