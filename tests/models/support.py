"""One way to fit by the core, by a kernel or by MixedLM."""

from functools import cache

import numpy as np

from swsim.design.estimands import Estimand
from swsim.models.engines import Engine, fit_one
from swsim.models.inference.intervals import interval_of
from swsim.models.model import Model
from swsim.models.terms import terms_for
from tests.support import custom, scenario

WAYS = ["core", "kernel", "statsmodels"]
NAMES = ["A", "B", "C", "C-cell"]
CP = ["cluster", "cluster_period"]
UNTIDY = custom(
    ["0 1 1+2 1+2 1+2", "0 . 2 2 1+2", ". 0 1 1 1", "0 0 0 2 .", "1 1 1 1+2 1+2", "0 0 0 0 0"],
    {
        "design.clusters_per_sequence": 2,
        "design.n": {"mean": 6, "cv": 0.6},
        "effect.pattern": "B2",
        "effect.average": 1,
        "variance.cluster_period": 0.3,
    },
)
ALL_MODELS = [
    Model.of(name, likelihood, random)
    for name in NAMES
    for likelihood in ("reml", "ml")
    for random in (["cluster"], CP)
] + [Model.of("A", interaction=True), Model.of("A", "ml", CP, True)]


@cache
def untidy_trial():
    return scenario(UNTIDY).trial(2)


def averages(terms):
    return terms.contrasts(terms.targets([Estimand()]))


class Fitted:
    """One trial's fit, with each intervention's average."""

    def __init__(self, trial, model, way="core"):
        terms = terms_for(trial, model)
        if way == "kernel":
            fits = (kernel.fit([trial])[1] for kernel in Engine(terms, "fast").kernels)
            self.fit = next(fit for fit in fits if fit)
        elif way == "run":  # by a kernel, unless that leaves it to the core
            *_, (_, self.fit) = Engine(terms, "fast").fits([trial])
        else:
            self.fit = fit_one(terms, trial, way)
        self.contrasts = averages(terms)
        self.loglik, self.status = self.fit.loglik.item(), self.fit.status.item()
        self.estimates = np.ravel(self.fit.estimates(self.contrasts))

    @property
    def se(self):
        return self.interval("wald").se

    def interval(self, name):
        found = interval_of(self.fit, name, self.contrasts, 0.05)
        return found._make(map(np.ravel, found))
