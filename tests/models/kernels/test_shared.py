"""The parts that the kernels share, against NumPy and closed forms."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from swsim.models.kernels.shared import algebra, eigen
from swsim.models.kernels.shared.compile import kernel
from swsim.models.kernels.shared.lanes import WIDTH, full, vector, view
from swsim.models.kernels.shared.search import Strategy, minimiser, new_search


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
