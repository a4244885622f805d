import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvjax_kernels import g, lambertw, lambertw_exp
from pvjax_kernels.elementary import log, tan

pytestmark = pytest.mark.usefixtures("x64")


def exact_w(x):
    with mp.workdps(50):
        return mp.lambertw(mp.exp(mp.mpf(float(x))))


@pytest.mark.parametrize(
    ("dtype", "low", "top", "tolerance"),
    [(np.float64, -700, 308.2, 1e-14), (np.float32, -80, 38.5, 4 * 2.0**-23)],
)
def test_g_and_w_match_mpmath(dtype, low, top, tolerance):
    x = np.concatenate(
        [np.linspace(low, 50, 400), np.linspace(-6, 8, 400), np.logspace(1, top, 300)]
    ).astype(dtype)
    w = [exact_w(value) for value in x]
    true_w, true_g = np.array(w, float), np.array([mp.log(value) for value in w], float)
    ours_g, ours_w = jax.jit(g)(x), jax.jit(lambertw_exp)(x)
    assert ours_g.dtype == ours_w.dtype == dtype
    assert np.max(np.abs(ours_g - true_g) / np.maximum(np.abs(true_g), 1)) < tolerance
    assert np.max(np.abs(ours_w / true_w - 1)) < tolerance


def test_lambertw_matches_mpmath():
    z = np.concatenate([np.logspace(-300, 300, 300), np.linspace(0.01, 5, 100)])
    np.testing.assert_allclose(lambertw(z), [float(mp.lambertw(v)) for v in z], rtol=1e-14)
    assert lambertw(0) == 0 and jax.grad(lambertw)(0.0) == 1 and np.isnan(lambertw(-1.0))


def test_limits():
    x = jnp.array([-jnp.inf, -1e308, jnp.inf, jnp.nan])
    np.testing.assert_array_equal(g(x), [-np.inf, -1e308, np.inf, np.nan])
    np.testing.assert_array_equal(lambertw_exp(x), [0, 0, np.inf, np.nan])


@pytest.mark.parametrize("x", [-30.0, -1.0, 1.0, 4.0, 500.0])
@pytest.mark.parametrize(
    ("ours", "exact"),
    [
        (g, lambda x: mp.log(mp.lambertw(mp.exp(x)))),
        (lambertw_exp, lambda x: mp.lambertw(mp.exp(x))),
    ],
)
def test_derivatives_to_second_order(x, ours, exact):
    with mp.workdps(50):
        first, second = (float(mp.diff(exact, x, n)) for n in (1, 2))
    assert jax.grad(ours)(x) == pytest.approx(first, rel=1e-12)
    assert jax.grad(jax.grad(ours))(x) == pytest.approx(second, rel=1e-9)


@given(st.floats(1e-300, 1e300))
def test_log_matches_numpy(x):
    assert log(jnp.float64(x)) == pytest.approx(np.log(x), rel=6e-16, abs=0)


def test_log_edges():
    np.testing.assert_array_equal(log(jnp.array([0, -1, np.inf])), [-np.inf, np.nan, np.inf])


def test_the_tangent():
    x = np.linspace(-1.57, 1.57, 2001)
    np.testing.assert_allclose(tan(jnp.asarray(x)), np.tan(x), rtol=1e-12)
