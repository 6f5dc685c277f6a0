"""Which rows are separated, and the kernels' fits to trials that have such rows."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from swsim.models import engines
from swsim.models.core import separation
from swsim.models.core.separation import separated, separation_along
from swsim.outcomes.links import LOGIT
from swsim.scenario.loading import load
from swsim.study.execution.tasks import Batch
from swsim.study.replicate import STATUS
from swsim.study.user_code.preflight import with_code


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.integers(4, 60), st.sampled_from([0, 1, 4, 30]))
def test_a_covariate_separates_only_if_events_and_others_do_not_overlap(seed, rows, slope):
    rng = np.random.default_rng(seed)
    covariate = rng.normal(size=rows)
    has_event = slope * covariate + rng.logistic(size=rows) > 0.5
    changes = np.count_nonzero(np.diff(has_event[np.argsort(covariate)]))
    expected = np.where(has_event, 1, -1) if changes < 2 else np.zeros(rows)
    fixed = np.column_stack([np.ones(rows), covariate])
    assert_array_equal(separated(fixed, has_event.astype(float), LOGIT), expected)


RARE = {
    "design": {"type": "concurrent", "periods": 5, "n": 8, "clusters_per_sequence": 2},
    "period_effects": [-2.5, 0, 0, 0, 0],
    "effect": {"ratio": [0.4, 1.5]},
    "variance": {"cluster": 0.4},
    "replicates": 10,
    "intervals": ["wald", "robust"],
}
FOLLOWED = {"variance.individual": 1, "models": {"name": "B", "random": "cluster,individual"}}


def with_age(trial, rng):
    return trial.assign(age=rng.normal(size=len(trial)))


@pytest.mark.parametrize(
    ("family", "changes"),
    [
        ("binomial", {"models": "B"}),
        ("poisson", {"models": {"name": "C", "random": "cluster"}, "intervals": "wald"}),
        ("binomial", {"models": {"name": "B", "gee": "nested"}}),
        ("poisson", {"models": {"name": "B", "fixed_clusters": True}}),
        ("binomial", FOLLOWED),
        ("poisson", {"models": {"name": "B", "covariates": "age"}, "transform": "with_age"}),
    ],
)
def test_kernels_fit_separated_trials_as_the_core_does(family, changes, monkeypatch):
    (chosen,) = load(RARE | {"outcome": {"family": family, "baseline": 0.05}}, changes)
    if chosen.transform:
        (chosen,) = with_code([chosen], {"with_age": with_age})
    batch = Batch(chosen, np.arange(1, 11), 0)
    with (
        mock.patch.object(separation, "separation_along", wraps=separation_along) as found,
        mock.patch.object(engines, "fit_one", wraps=engines.fit_one) as by_the_core,
    ):
        compiled = batch.run()
    assert sum(call.args[1].any() for call in found.mock_calls) >= 4
    assert by_the_core.call_count <= 1
    monkeypatch.setattr(engines.Engine, "kernels", property(lambda _: []))
    core = batch.run()
    assert sorted(compiled.failures) == sorted(core.failures)
    assert_allclose(compiled.values, core.values, rtol=1e-4, atol=1e-5)


def test_a_fit_that_a_kernel_and_the_core_both_fail_on_leaves_no_estimate():
    model = {"name": "A", "gee": "exchangeable", "link": "log"}
    (chosen,) = load(RARE | {"outcome": {"family": "binomial", "baseline": 0.93}, "models": model})
    results = Batch(chosen, np.arange(1, 11), 0).run()
    failed = [each.replicate - 1 for each in results.failures if "left its range" in each.reason]
    assert 0 < len(failed) < 10
    assert np.isnan(results.values[failed, :, :STATUS]).all()
