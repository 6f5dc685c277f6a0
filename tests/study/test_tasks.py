"""A task holds enough replicates to fill a kernel's lanes, or few where each is slow."""

import numpy as np
import pytest

from swsim.models.fast.choice import kernels_for
from swsim.models.terms import terms_of
from swsim.study.tasks import Batch, tasks_for
from tests.support import scenario

WEDGE = {"design.periods": 11, "design.n": 30}
COHORT = {
    "outcome": {"family": "binomial", "baseline": 0.3},
    "variance": {"cluster": 0.1, "individual": 1},
    "intervals": "wald",
}
CORRELATED = {"name": "A", "random": "cluster,treatment", "correlated": True}


@pytest.mark.parametrize(
    "changes",
    [
        COHORT | {"models": {"name": "B", "random": "cluster,individual"}},
        COHORT | {"models": {"name": "C", "random": "cluster,individual"}},
        {"models": CORRELATED, "intervals": "bootstrap", "bootstrap_samples": 100},
    ],
)
def test_only_a_compiled_model_gets_many_replicates_in_a_task(changes):
    chosen = scenario(WEDGE | changes)
    (model,) = chosen.models.values()
    first = next(tasks_for([(chosen, np.arange(1, 5001))], workers=2))
    replicates = len(first.replicates) if isinstance(first, Batch) else 1
    if kernels_for(terms_of(chosen.layout, model)):
        assert replicates >= 16
    else:
        assert replicates == 1
