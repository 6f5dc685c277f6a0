"""The kernels against the core, and their parts against NumPy."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from swsim.design.random_terms import RANDOM_TERMS, ClusterPeriod
from swsim.errors import InputError
from swsim.models.core import LinearModel
from swsim.models.engines import Engine
from swsim.models.inference.intervals import INTERVALS, applicable, interval_of, needs_rows
from swsim.models.kernels.glmm_cells import laplace
from swsim.models.kernels.linear_cells import blockwise, cellwise, spectral
from swsim.models.kernels.registry import KERNELS
from swsim.models.kernels.shared import algebra, eigen
from swsim.models.kernels.shared.batch import ones_of
from swsim.models.kernels.shared.compile import kernel
from swsim.models.kernels.shared.lanes import WIDTH, full, vector, view
from swsim.models.kernels.shared.search import Strategy, minimiser, new_search
from swsim.models.model import Model
from swsim.models.terms import terms_of
from tests.models.support import CP, UNTIDY, Fitted, averages
from tests.support import scenario

FORMULAS = [name for name in list(INTERVALS)[1:] if not needs_rows(Model.of("A"), [name])]
VARIED = {"cluster": 0.4, "cluster_decay": 0.7, "cluster_period": 0.1, "treatment": 0.2}


def assert_same_fit(trial, model):
    core, compiled = Fitted(trial, model), Fitted(trial, model, "kernel")
    assert compiled.loglik == pytest.approx(core.loglik, abs=1e-6)
    assert_allclose(compiled.estimates, core.estimates, rtol=0, atol=1e-5)
    for name in applicable(FORMULAS, model, trial):
        ours, theirs = compiled.interval(name), core.interval(name)
        assert_allclose([ours.se, ours.df], [theirs.se, theirs.df], rtol=1e-4)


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
    "RefitsKernel": {"gaussian": "C spline"},
    "NestedKernel": dict.fromkeys(["negative_binomial", "ordinal"], "A B B+age A+age"),
    "CoxKernel": {"survival": "A"},
    "GeePeopleKernel": dict.fromkeys(["gaussian", "binomial", "poisson"], "gee+age"),
    "LaplaceKernel": dict.fromkeys(["binomial", "poisson"], "A C B spline"),
    "LaplacePeopleKernel": dict.fromkeys(["binomial", "poisson"], "cohort B+age A+age"),
    "GeeKernel": dict.fromkeys(["gaussian", "binomial", "poisson"], "gee gee-B fixed"),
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


def assert_batches_do_not_matter(chosen, model):
    trials = [chosen.trial(replicate) for replicate in range(1, 21)]
    engine = Engine(terms_of(chosen.layout, model), "fast")
    together, apart = (engine.kernels[0].fit(batch)[1] for batch in (trials, trials[15:18]))
    for name in applicable(FORMULAS, model, chosen.layout):
        whole, part = (
            interval_of(f, name, averages(engine.terms), 0.05) for f in (together, apart)
        )
        assert_array_equal(np.array(whole)[:, 15:18], part)


def test_a_trials_intervals_do_not_depend_on_its_batch():
    assert_batches_do_not_matter(scenario(UNTIDY), Model.of("B", random=[*CP, "cluster_decay"]))


@kernel
def _elementary(values, out):
    for index in range(len(values)):
        view(out)[index, 0] = algebra.exp(view(values)[index])
        view(out)[index, 1] = algebra.log1p_of_fraction(1.0 / (1.0 + view(out)[index, 0]))
    view(out)[0, 2] = algebra.log_product(view(out)[:, 0])


def test_elementary_functions():
    values, out = np.linspace(-40, 40, 50 * WIDTH).reshape(50, WIDTH), np.zeros((50, 3, WIDTH))
    _elementary(values, out)
    assert_allclose(out[:, 0], np.exp(values), rtol=1e-15)
    assert_allclose(out[:, 1], np.log1p(1 / (1 + np.exp(values))), rtol=2e-15)
    assert_allclose(out[0, 2], values.sum(axis=0), atol=1e-12)


@kernel
def _decompositions(copies, solution):
    size, matrices = len(solution), view(copies)
    algebra.sweep(matrices[0], 0, size, vector(size), vector(size))
    algebra.cholesky(matrices[1], size)
    algebra.factorise(matrices[2], 0, size, vector(size))
    algebra.solve_factorised(matrices[2], 0, size, view(solution))


@given(st.integers(1, 12), st.integers(0, 1000))
def test_linear_algebra(size, seed):
    roots = np.random.default_rng(seed).normal(size=(WIDTH, size, size + 2))
    matrix = roots @ roots.mT
    copies = np.array([np.moveaxis(matrix, 0, -1)] * 3, order="C")
    solution = np.ones((size, WIDTH))
    _decompositions(copies, solution)
    swept, lower, _ = np.tril(np.moveaxis(copies, -1, 1))
    inverse = np.linalg.inv(matrix)
    assert_allclose(-swept, np.tril(inverse), rtol=1e-8, atol=1e-10)
    assert_allclose(lower, np.linalg.cholesky(matrix), atol=1e-10)
    assert_allclose(solution.T, inverse.sum(axis=2), rtol=1e-8, atol=1e-10)


@kernel
def _rebuilt(matrix, values):
    """Replace the matrix by its decomposition, multiplied out."""
    size = len(values)
    parts = eigen.new_eigen(size + 1)
    for row in range(size):
        algebra.copy(view(matrix)[row], parts.matrix[row])
    eigen.diagonalise(parts, size)
    algebra.copy(parts.values[:size], view(values))
    for row in range(size):
        product = view(matrix)[row]
        algebra.clear(product)
        product[row] = 1.0
        eigen.to_eigenvectors(parts, size, product)
        for index in range(size):
            product[index] *= parts.values[index]
        eigen.from_eigenvectors(parts, size, product)


@given(st.integers(1, 40), st.integers(0, 1000))
def test_eigenvalues_that_are_repeated_zero_or_far_apart(size, seed):
    rng = np.random.default_rng(seed)
    expected = rng.choice([0, 1e-6, 1, 1, 1 + 1e-9, 2, 1e4], size=(WIDTH, size))
    expected[:4] = rng.uniform(size=(4, size))
    vectors = np.linalg.qr(rng.normal(size=(WIDTH, size, size))).Q
    vectors[-2:] = np.eye(size)
    matrix = vectors * expected[:, None] @ vectors.mT
    rebuilt, values = np.moveaxis(matrix, 0, -1).copy(), np.zeros((size, WIDTH))
    _rebuilt(rebuilt, values)
    assert_allclose(np.sort(values.T), np.sort(expected), rtol=1e-10, atol=1e-10)
    errors = np.abs(np.moveaxis(rebuilt, -1, 0) - matrix).max(axis=(1, 2))
    assert (errors <= 1e-10 * expected.max(axis=1)).all()


@algebra.routine
def _one_way_deviance(means, work, point):
    """Ten groups whose mean square is `means`, in units of their noise."""
    shrink = 1.0 / (1.0 + point.ratios[0])
    point.traces[0], point.squares[0] = 10.0 * shrink, 10.0 * means * shrink * shrink
    return 10.0 * (means * shrink - algebra.log(shrink)), full(1.0)


_minimise = minimiser(_one_way_deviance)


@kernel
def _search(strategy, means):
    search = new_search(1, 0)
    _minimise(view(means)[0], 0, strategy, search)
    view(means)[0] = search.best_ratios[0]


def test_the_search_finds_each_lanes_optimum_within_its_bounds():
    one, means = np.ones(1), np.geomspace(0.1, 1000, WIDTH)[None]
    expected = np.clip(means - 1, 0, 200)
    _search(
        Strategy(np.array([[5.0]]), 1, 10 * one, one < 0, one, 200 * one, 1.0, 1e-16, 0.1), means
    )
    assert_allclose(means, expected, rtol=1e-7)
