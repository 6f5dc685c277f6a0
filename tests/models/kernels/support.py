"""Comparisons of a kernel with the core, and with itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from swsim.models.engines import Engine
from swsim.models.inference.intervals import INTERVALS, applicable, interval_of, needs_rows
from swsim.models.model import Model
from swsim.models.terms import terms_of
from tests.models.support import Fitted, averages

FORMULAS = [name for name in list(INTERVALS)[1:] if not needs_rows(Model.of("A"), [name])]
VARIED = {"cluster": 0.4, "cluster_decay": 0.7, "cluster_period": 0.1, "treatment": 0.2}


def assert_same_fit(trial, model):
    core, compiled = Fitted(trial, model), Fitted(trial, model, "kernel")
    assert compiled.loglik == pytest.approx(core.loglik, abs=1e-6)
    assert_allclose(compiled.estimates, core.estimates, rtol=0, atol=1e-5)
    for name in applicable(FORMULAS, model, trial):
        ours, theirs = compiled.interval(name), core.interval(name)
        assert_allclose([ours.se, ours.df], [theirs.se, theirs.df], rtol=1e-4)


def assert_batches_do_not_matter(chosen, model):
    trials = [chosen.trial(replicate) for replicate in range(1, 21)]
    engine = Engine(terms_of(chosen.layout, model), "fast")
    together, apart = (engine.kernels[0].fit(batch)[1] for batch in (trials, trials[15:18]))
    for name in applicable(FORMULAS, model, chosen.layout):
        whole, part = (
            interval_of(f, name, averages(engine.terms), 0.05) for f in (together, apart)
        )
        assert_array_equal(np.array(whole)[:, 15:18], part)
