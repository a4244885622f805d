"""The descent, and the start that it is given."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import least_squares

import pvjax
from pvjax.refine.levenberg import LeastSquares, levenberg_marquardt
from tests.samples import modules


def valley(x, which):
    """Rosenbrock's, a hundred times as steep."""
    return jnp.where(which == 0, 1000 * (x[1] - x[0] ** 2), 1 - x[0])


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("wall", "optimum"), [(5.0, [1, 1]), (0.5, [0.5, 0.25])])
def test_a_curved_valley_takes_far_fewer_steps_than_with_scipy(wall, optimum):
    start, lower, upper = jnp.array([-1.2, 1.44]), jnp.full(2, -5.0), jnp.array([wall, 5.0])
    problem = LeastSquares(valley, jnp.arange(2))
    end = jax.jit(
        lambda x: levenberg_marquardt(
            problem, x, lower, upper, 500, damping=0.1, tolerance=1e-12, floor=1e-24
        )
    )(start)
    plain = least_squares(
        lambda x: [1000 * (x[1] - x[0] ** 2), 1 - x[0]], start, bounds=(lower, upper), max_nfev=9999
    )
    assert end.converged and end.evaluations < plain.nfev / 2
    np.testing.assert_allclose(end.x, optimum, atol=1e-8)


def test_an_ordinary_curve_needs_few_steps_from_its_start():
    table = pvjax.fit(modules(200)[:2]).to_frame()
    assert table["evaluations"].median() == 3 and table["evaluations"].mean() < 4
