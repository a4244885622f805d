import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvjax_kernels import find_root, solve
from pvjax_kernels.bounded import solve_bounded
from pvjax_kernels.linalg import gram
from scipy.optimize import lsq_linear

pytestmark = pytest.mark.usefixtures("x64")


def test_root_where_newton_alone_diverges_or_crawls():
    shift = jnp.array([-40.0, 0.3, 55.0])
    np.testing.assert_allclose(find_root(lambda x, s: jnp.arctan(x - s), -99, 99, shift), shift)
    assert find_root(lambda x, _: jnp.exp(x) - 2, -5.0, 2000.0) == pytest.approx(np.log(2))
    assert find_root(lambda x, _: 2 - x**2, 5.0, 0.0) == pytest.approx(2**0.5, rel=1e-15)


def test_root_derivatives_are_those_of_the_cube_root():
    def root(a):
        return find_root(lambda x, a: x**3 - a, 0.0, 10.0, a)

    assert jax.grad(root)(8.0) == pytest.approx(1 / 12)
    assert jax.grad(jax.grad(root))(8.0) == pytest.approx(-2 / 9 * 8 ** (-5 / 3))


def test_root_keeps_float32():
    root = find_root(lambda x, a: x**2 - a, jnp.float32(0), jnp.float32(4), jnp.float32(2))
    assert root.dtype == jnp.float32 and root == pytest.approx(2**0.5, rel=2e-7)


@given(st.integers(0, 2**31), st.sampled_from([1, 3, 10]))
def test_solve_and_gram_match_numpy(seed, size):
    rng = np.random.default_rng(seed)
    columns, rhs = rng.normal(size=(4, size, 30)), rng.normal(size=(4, size))
    matrix = columns @ columns.transpose(0, 2, 1)
    np.testing.assert_allclose(jax.jit(gram)(list(jnp.asarray(columns[0]))), matrix[0], atol=1e-12)
    expected = np.linalg.solve(matrix, rhs[..., None])[..., 0]
    np.testing.assert_allclose(jax.jit(solve)(matrix, rhs), expected, atol=1e-12)


def test_bounded_solve_matches_scipy():
    design = np.random.default_rng(0).normal(size=(20, 3))
    target = design @ [2.0, -1.0, 0.3]
    lower, upper = np.array([0.0, 0, -1]), np.array([1.0, 5, 1])
    ours = solve_bounded(*map(jnp.asarray, (design.T @ design, design.T @ target, lower, upper)), 3)
    np.testing.assert_allclose(ours.x, lsq_linear(design, target, (lower, upper), "bvls").x)
    assert ours.complete and list(ours.free) == [False, False, True]
