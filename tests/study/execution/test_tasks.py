"""A task holds enough replicates to fill a kernel's lanes, or few where each is slow."""

import numpy as np
import pytest

import swsim
from swsim.models.kernels.registry import kernels_for
from swsim.models.terms import terms_of
from swsim.study.execution.tasks import Batch, tasks_for
from tests.support import SMALL, csv_files, scenario

WEDGE = {"design.periods": 11, "design.n": 30}
BINARY = {"outcome": {"family": "binomial", "baseline": 0.3}, "intervals": "wald"}
COHORT = BINARY | {"variance": {"cluster": 0.1, "individual": 1}}
CORRELATED = {"name": "A", "random": "cluster,treatment", "correlated": True}


def replicates_in_a_task(changes):
    chosen = scenario(WEDGE | changes)
    first = next(tasks_for([(chosen, np.arange(1, 5001))], workers=2))
    return len(first.replicates) if isinstance(first, Batch) else 1


@pytest.mark.parametrize(
    "changes",
    [
        COHORT | {"models": {"name": "B", "random": "cluster,individual"}},
        COHORT | {"models": {"name": "C", "random": "cluster,individual"}},
        {"models": CORRELATED, "intervals": "robust"},
    ],
)
def test_a_task_fills_a_kernels_lanes(changes):
    chosen = scenario(WEDGE | changes)
    (model,) = chosen.models.values()
    assert kernels_for(terms_of(chosen.layout, model))
    assert replicates_in_a_task(changes) >= 16


def test_a_slow_replicate_has_a_task_to_itself():
    assert replicates_in_a_task({"engine": "statsmodels", "bootstrap_samples": 100}) == 1


@pytest.mark.parametrize("model", [CORRELATED, {"name": "B", "random": "cluster,cluster_decay"}])
def test_the_bootstrap_of_a_model_with_many_starts_is_saved_often(model):
    """Each of these replicates takes a second or more, with 1,000 resamples."""
    assert replicates_in_a_task({"models": model, "bootstrap_samples": 1000}) <= 4


def test_one_replicate_spread_over_two_jobs():
    sliced = SMALL | {"replicates": 1, "bootstrap_samples": 200_000}
    for jobs in (1, 2):
        swsim.run(sliced, str(jobs), jobs=jobs, check=False)
    assert csv_files("1") == csv_files("2")
