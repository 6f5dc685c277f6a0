"""Event data that are hard to fit: huge cells, separation, and few visits per person."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import swsim
from swsim.design.design import Design
from swsim.design.schedule import Schedule
from swsim.design.trial import Summaries, Trial
from swsim.models.core import search
from swsim.models.fits import FAILED
from swsim.models.model import Model
from swsim.outcomes.families import FAMILIES
from tests.models.support import Fitted
from tests.support import REFERENCE, cli, quick_run

CASES = REFERENCE / "statistics"
ROLES = {"outcome": "y", "cluster": "cluster", "period": "period", "treatments": "x"}
COUNTS = {"family": "poisson", "person_time": "time"}
EVENTS = {"family": "binomial", "trials": "n"}


def analysed(data, **options):
    """Model A's row, and the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = swsim.analyze(data, **ROLES | {"models": "A", "intervals": "wald"} | options)
    return found.iloc[0], " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("name", "options", "estimate", "se", "loglik", "note"),
    [  # by glmmTMB
        ("huge_counts", COUNTS, 0.412296, 0.092168, -984.580, ""),
        ("huge_trials", EVENTS, 0.256490, 0.131465, -975.039, ""),
        ("huge_counts_rival", COUNTS, 0.271257, 0.043222, None, ""),
        ("period_no_events", EVENTS, -0.820099, 0.216097, None, "no events in period 6. "),
        (
            "category_no_events",
            {"family": "binomial", "covariates": "ward"},
            0.594311,
            0.239159,
            None,
            "no events in ward = day. ",
        ),
    ],
)
def test_hard_trials_match_r(name, options, estimate, se, loglik, note):
    row, said = analysed(CASES / f"{name}.csv", **options)
    assert [row.estimate, row.se] == pytest.approx([estimate, se], abs=1e-4)
    assert row.status == "ok"
    assert loglik is None or row.loglik == pytest.approx(loglik, abs=1e-3)
    assert note in said if note else not said


def test_a_decay_in_large_cells_matches_r():
    row, _ = analysed(CASES / "decay_slow.csv", **EVENTS, random="cluster,cluster_decay")
    assert row.estimate == pytest.approx(0.32945, abs=1e-4)


@pytest.mark.parametrize("fill", ["none", "all"])
@pytest.mark.parametrize("model", ["A", "C"])
def test_a_separated_period_changes_nothing(fill, model):
    frame = pd.read_csv(CASES / "period_no_events.csv").query("period < 6")
    first = frame["period"] == 1
    separated = frame.assign(y=frame["y"].mask(first, 0 if fill == "none" else frame["n"]))
    options = EVENTS | {"models": model, "intervals": "robust" if model == "A" else "wald"}
    (row, said), (without, _) = analysed(separated, **options), analysed(frame[~first], **options)
    numbers = ["estimate", "se", "df", "loglik"]
    assert list(row[numbers]) == pytest.approx(list(without[numbers]), rel=1e-4)
    assert "events in period 1. " in said


def test_a_separated_category_has_no_coefficient():
    frame = pd.read_csv(CASES / "category_no_events.csv").replace({"ward": {"day": "zday"}})
    options = {"family": "binomial", "covariates": "ward", "models": "A", "table": "covariates"}
    named = list(swsim.analyze(frame, **ROLES, **options)["covariate"])
    assert len(named) == frame["ward"].nunique() - 2
    assert "ward = zday" not in named


def test_a_run_uses_the_trials_in_which_a_period_has_no_events():
    quick_run(CASES / "empty_periods.yaml", "--set", "replicates=40", "--out", "out")
    rows = pd.read_csv("out/replicates.csv")
    trial = swsim.simulate(CASES / "empty_periods.yaml", replicate=3)
    assert trial.query("period == 1")["y"].sum() == 0
    assert "failed" not in set(rows["status"])
    assert rows["estimate"][2] == pytest.approx(-0.241, abs=1e-3)  # by glmmTMB


def test_a_poor_laplace_approximation_is_named_with_a_remedy():
    options = {"family": "binomial", "person": "person", "random": "cluster"}
    _, said = analysed(CASES / "cohort_few_visits.csv", **options)
    assert "Laplace approximation is poor" in said
    assert "nAGQ" in said
    cohort = "models=[{name: A, random: [cluster, individual]}]"
    run = quick_run(CASES / "cohort_baseline.yaml", "--set", cohort, "--set", "replicates=1")
    assert "Laplace approximation is poor" in run.stderr


def test_a_search_that_stops_short_is_not_ok(monkeypatch):
    def one_step(*arguments, options, **more):
        return optimize.minimize(*arguments, options=options | {"maxiter": 1}, **more)

    monkeypatch.setattr(search, "minimize", one_step)
    row, said = analysed(CASES / "huge_counts.csv", **COUNTS)
    assert row.status == "failed"
    assert "did not converge" in said


def test_a_warning_about_several_models_is_given_once():
    study = REFERENCE / "running" / "study.yaml"
    swsim.simulate(study, overrides={"variance.icc": 0}, replicate=2).to_csv("t.csv", index=False)
    roles = ["--outcome", "y", "--cluster", "cluster", "--period", "period", "--treatment", "x1"]
    said = cli("analyze", "t.csv", *roles, "--model", "A,B", "--report", "r.html").stderr
    assert said.count("boundary fit") == 1
    assert "Models A, B: a variance is estimated as zero" in said


def laplace_loglik(family, events, sizes, fixed, effects, point):
    """Laplace's approximation on whitened effects, as lme4 writes it, with a Z for each term."""
    offset = fixed @ point[: fixed.shape[1]]
    random = np.hstack([sd * z for sd, z in zip(point[fixed.shape[1] :], effects, strict=True)])
    inverse_link = special.expit if family == "binomial" else np.exp
    link = special.logit if family == "binomial" else np.log
    mode = np.linalg.lstsq(random, link((events + 0.5) / (sizes + 1)) - offset)[0]
    for _ in range(40):
        mean = inverse_link(offset + random @ mode)
        weights = sizes * mean * (1 - mean if family == "binomial" else 1)
        curvature = np.eye(len(mode)) + random.T * weights @ random
        step = np.linalg.solve(curvature, random.T @ (events - sizes * mean) - mode)
        mode += step / max(np.abs(random @ step).max(), 1)
    rows = stats.binom(sizes, mean) if family == "binomial" else stats.poisson(sizes * mean)
    return rows.logpmf(events).sum() - (mode @ mode + np.linalg.slogdet(curvature)[1]) / 2


@settings(max_examples=25)
@example("poisson", 8, True, 1)
@example("binomial", 8, True, 2)
@example("poisson", 8, False, 3)
@example("poisson", 5.5, False, 5)
@example("binomial", 0, True, 4)
@given(st.sampled_from(["binomial", "poisson"]), st.floats(0, 8), st.booleans(), st.integers(0, 99))
def test_fits_reach_the_optimum_for_counts_from_one_to_a_hundred_million(
    family, digits, both, seed
):
    rng, kind = np.random.default_rng(seed), FAMILIES[family]
    schedule = Schedule.standard("single", 4, 1, 1, trim=False)
    layout = Design(schedule, np.full(3, 4), np.array(5.0)).layout
    cluster, treated = layout.cell_cluster, layout.cell_exposure[:, 0] > 0
    sizes = np.ceil(4 * 10**digits * rng.uniform(0.5, 1.5, 48))
    noise = 0.4 * rng.normal(size=12)[cluster] + 0.25 * rng.normal(size=48)
    events = kind.draw(rng, kind.link.mean(-1 + 0.4 * treated + noise), sizes)
    trial = Trial(layout, events / sizes, Summaries(np.arange(48), sizes))
    model = Model.of("A", random=["cluster", "cluster_period"][: 1 + both], family=kind)

    core, kernel = Fitted(trial, model), Fitted(trial, model, "run")
    assert FAILED not in (core.status, kernel.status)
    assert kernel.estimates == pytest.approx(core.estimates, abs=1e-2 * core.se[0])
    assert kernel.loglik == pytest.approx(core.loglik, abs=1e-3)
    assert kernel.se == pytest.approx(core.se, rel=1e-2)
    assert core.fit.rival_gap > 2

    # No move of half a standard error, or of a tenth of an SD, raises the independent likelihood.
    fixed, effects = core.fit.terms.fixed, [np.eye(12)[cluster], np.eye(48)][: 1 + both]
    point = np.append(core.fit.coefficients, np.sqrt(core.fit.parameters))
    best = laplace_loglik(family, events, sizes, fixed, effects, point)
    assert core.loglik == pytest.approx(best, abs=1e-3)
    moves = np.append(core.fit.se(np.eye(5)) / 2, point[5:] / 10)
    for move in [*np.diag(moves), *-np.diag(moves)]:
        assert laplace_loglik(family, events, sizes, fixed, effects, point + move) < best + 1e-4
