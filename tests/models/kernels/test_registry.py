"""What each kernel claims, and that it gives the core's fit of those models."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from swsim.design.random_terms import RANDOM_TERMS, ClusterPeriod
from swsim.errors import InputError
from swsim.models.core import LinearModel
from swsim.models.inference.intervals import applicable, interval_of
from swsim.models.kernels.glmm_cells import laplace
from swsim.models.kernels.linear_cells import blockwise, cellwise, spectral
from swsim.models.kernels.registry import KERNELS
from swsim.models.kernels.shared.batch import ones_of
from swsim.models.model import Model
from swsim.models.terms import terms_of
from tests.models.kernels.support import VARIED, assert_batches_do_not_matter, assert_same_fit
from tests.models.support import CP, UNTIDY, Fitted
from tests.support import scenario


@settings(max_examples=25)
@given(
    st.sampled_from(["A", "B", "C", "C-cell", "spline_3", "delayed_1"]),
    st.sets(
        st.sampled_from(["cluster_period", "cluster_decay", "treatment", "individual"]), max_size=2
    ),
    st.sampled_from(["categorical", "linear", "spline_3"]),
    st.sampled_from(["reml", "ml"]),
    st.integers(1, 1000),
)
def test_any_linear_model(name, random, time, likelihood, replicate):
    chosen = scenario(UNTIDY | {"variance": VARIED | {"individual": 1, "residual": 1}})
    model = Model.of(name, likelihood, ["cluster", *random], time=time)
    assert_same_fit(chosen.trial(replicate), model)


@pytest.mark.parametrize("fitted_by", [{"random": CP}, {"gee": "nested"}], ids=str)
def test_an_effect_that_one_cluster_alone_informs(fitted_by):
    design = {"type": "concurrent", "periods": 4, "n": {"mean": 30, "cv": 0.8}}
    variance = {"cluster": 1, "cluster_period": 0.5, "residual": 1}
    trial = scenario({"design": design, "variance": variance}).trial(1)
    core, compiled = (Fitted(trial, Model.of("B", **fitted_by), way) for way in ("core", "kernel"))
    for name in ("robust", "cr3"):
        assert_allclose(compiled.interval(name), core.interval(name), rtol=1e-5)


CANDIDATES = {
    "A": {"name": "A"},
    "C": {"name": "C"},
    "B": {"name": "B", "random": CP},
    "spline": {"name": "spline_3", "random": ["cluster", "treatment"], "time": "linear"},
    "cohort": {"name": "A", "random": ["cluster", "individual"]},
    "B+age": {"name": "B", "random": CP, "covariates": ["age"]},
    "A+age": {"name": "A", "random": ["cluster"], "covariates": ["age"], "likelihood": "ml"},
    "gee": {"name": "A", "gee": "nested"},
    "gee-B": {"name": "B", "gee": "exchangeable"},
    "gee-decay": {"name": "B", "gee": "decay"},
    "fixed": {"name": "A", "fixed_clusters": True},
    "gee+age": {"name": "A", "gee": "nested", "covariates": ["age"]},
}
# The candidates that each kernel must fit, by family
FITTED = {
    "SpectralKernel": {"gaussian": "A C"},
    "CellwiseKernel": {"gaussian": "A C B"},
    "BlockwiseKernel": {"gaussian": "A C B spline cohort"},
    "ExchangeableKernel": {"gaussian": "B+age A+age"},
    "ExchangeableRefitsKernel": {"gaussian": "A B B+age A+age"},
    "PeopleKernel": {"gaussian": "cohort B+age A+age"},
    "RefitsKernel": {"gaussian": "C spline cohort"},
    "NestedKernel": dict.fromkeys(["negative_binomial", "ordinal"], "A B B+age A+age"),
    "CoxKernel": {"survival": "A"},
    "GeePeopleKernel": dict.fromkeys(["gaussian", "binomial", "poisson"], "gee+age"),
    "LaplaceRefitsKernel": dict.fromkeys(["binomial", "poisson"], "A C B spline"),
    "LaplacePeopleRefitsKernel": dict.fromkeys(["binomial", "poisson"], "cohort B+age A+age"),
    "LaplaceKernel": dict.fromkeys(["binomial", "poisson"], "A C B spline"),
    "LaplacePeopleKernel": dict.fromkeys(["binomial", "poisson"], "cohort B+age A+age"),
    "GeeKernel": dict.fromkeys(["gaussian", "binomial", "poisson"], "gee gee-B gee-decay fixed"),
}
CANDIDATE_OUTCOMES = [
    {"variance": {"cluster": 0.4, "cluster_period": 0.2, "individual": 0.5, "residual": 1}},
    {"outcome": {"family": "binomial", "baseline": 0.4}},
    {"outcome": {"family": "poisson", "baseline": 2}},
    {"outcome": {"family": "negative_binomial", "baseline": 2, "theta": 2}},
    {"outcome": {"family": "ordinal", "probabilities": [0.3, 0.3, 0.4]}},
    {"outcome": {"family": "survival", "median": 5}, "variance": {"icc": 0.05}},
]


@pytest.mark.parametrize("entry", KERNELS, ids=lambda entry: entry.engine)
def test_every_kernel_gives_the_cores_fit_of_the_models_that_it_claims(entry):
    design = {"type": "single", "periods": 4, "clusters_per_sequence": 4, "n": 12}
    shared = {"design": design, "effect.average": 0.3}
    shared["variance"] = {"cluster": 0.3, "cluster_period": 0.1, "individual": 0.3}
    compared = []
    for outcome in CANDIDATE_OUTCOMES:
        chosen = scenario(shared | outcome)
        family = chosen.mechanism.family
        for candidate, settings_of_model in CANDIDATES.items():
            try:
                model = Model.of(**settings_of_model, family=family)
            except InputError:  # the family has no such model
                continue
            if not entry.claims(model):
                continue
            trial = chosen.trial(1)
            if model.covariates:
                people = chosen.mechanism.draw_people(np.random.default_rng(1))
                trial = replace(people, covariates={"age": np.sin(np.arange(len(people.outcome)))})
            kernel_of_entry = entry.kernel_for(terms_of(trial.layout, model))
            if fit := kernel_of_entry and kernel_of_entry.fit([trial])[1]:
                assert_same_as_the_core(fit, trial, model)
                compared.append((family.name, candidate))
    fitted = FITTED[entry.engine.rpartition(".")[2]]
    assert sorted(compared) == sorted((f, name) for f in fitted for name in fitted[f].split())


@pytest.mark.parametrize("entry", KERNELS, ids=lambda entry: entry.engine)
def test_no_kernel_claims_a_new_variant_of_its_model(entry):
    @dataclass(frozen=True)
    class WithVariant(Model):
        variant: str | None = None

    plain = WithVariant(
        **{field.name: getattr(entry.example, field.name) for field in fields(Model)}
    )
    assert entry.claims(plain)
    assert not entry.claims(replace(plain, variant="new"))

    class NewFamily(type(plain.family)):
        pass

    assert not entry.claims(replace(plain, family=NewFamily()))


def assert_same_as_the_core(fit, trial, model):
    core = Fitted(trial, model)
    assert_allclose(fit.loglik, core.loglik, atol=1e-5, err_msg=str(model))
    assert_allclose(np.ravel(fit.estimates(core.contrasts)), core.estimates, atol=1e-4)
    for name in applicable(["wald", "satterthwaite", "robust", "cr0"], model, trial):
        ours, theirs = interval_of(fit, name, core.contrasts, 0.05), core.interval(name)
        assert_allclose([np.ravel(ours.se), np.ravel(ours.df)], [theirs.se, theirs.df], rtol=1e-3)


@pytest.mark.parametrize("way", ["core", "kernel"])
def test_a_faint_decaying_variance_is_not_lost_at_zero(way):
    chosen = scenario({"design.n": 3, "variance": {"cluster": 0.01, "residual": 2.85}})
    model = Model.of("A", random=["cluster_decay"])
    grid = [(ratio, decay) for ratio in (0.003, 0.02, 0.08) for decay in (0, 0.3, 0.6, 0.85, 1)]
    for replicate in range(1, 41):
        trial = chosen.trial(replicate)
        likelihood = LinearModel(terms_of(trial.layout, model), trial)
        found = np.ravel(Fitted(trial, model, way).fit.parameters)
        ours, *others = (likelihood._solve(np.array(point)).deviance for point in [found, *grid])
        assert ours <= min(others) + 1e-6


@pytest.mark.parametrize(
    ("model", "supporters"),
    [
        (Model.of("C"), [spectral, cellwise, blockwise]),
        (Model.of("B", random=CP), [cellwise, blockwise]),
        (Model.of("spline_3"), [spectral, blockwise]),
        (Model.of("A", random=CP, time="linear"), [blockwise]),
        (Model.of("A", random=["cluster", "treatment"]), [blockwise]),
        (Model.of("A", covariates=["age"]), []),
    ],
    ids=str,
)
def test_each_kernel_declares_what_it_supports(model, supporters):
    terms = terms_of(scenario(UNTIDY).layout, model)
    assert [k for k in (spectral, cellwise, blockwise, laplace) if k.supports(terms)] == supporters


def test_a_new_kind_of_term_is_not_mistaken_for_a_known_one(monkeypatch):
    class Season(ClusterPeriod):
        def _level(self):
            return self.layout.cell_period % 2

    monkeypatch.setitem(RANDOM_TERMS, "season", Season)
    trial, model = scenario(UNTIDY).trial(1), Model.of("A", random=["cluster", "season"])
    assert not cellwise.supports(terms_of(trial.layout, model))
    assert_same_fit(trial, model)


def test_values_are_not_turned_into_ones():
    with pytest.raises(ValueError, match="zeros and ones"):
        ones_of(np.array([[0.5]]))


def test_a_trials_intervals_do_not_depend_on_its_batch():
    assert_batches_do_not_matter(scenario(UNTIDY), Model.of("B", random=[*CP, "cluster_decay"]))
