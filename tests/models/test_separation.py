"""Which rows are separated, against the closed form for one covariate."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from swsim.models.core.separation import separated
from swsim.trial.links import LOGIT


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
