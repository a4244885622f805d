"""What must hold for every optimiser."""

import pickle
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import kstest, ortho_group

from pvjax import optimizers
from pvjax.errors import InputError
from pvjax.optimizers import OPTIMIZERS, minimize
from pvjax.optimizers.draws import Draws

pytestmark = pytest.mark.usefixtures("x64")
LOWER, UPPER = np.array([-5.0, -3, -4, -5]), np.array([5.0, 6, 4, 7])
SHIFT, ROTATION = np.array([1.3, -0.7, 2.1, 0.4]), ortho_group.rvs(4, random_state=0)
KEYS = jax.random.split(jax.random.key(0), 15)


def ellipsoid(x):
    y = ((x - SHIFT.astype(x.dtype))[:, :, None] * ROTATION.astype(x.dtype)).sum(axis=1)
    return (y**2 * np.array([1, 2, 4, 8], x.dtype)).sum(axis=1)


def treacherous(x):
    """NaN in a third of the box, and so cheap outside it that one stray point would win."""
    outside = jnp.any((x < LOWER) | (x > UPPER), axis=1)
    return jnp.where(outside, -1e9, jnp.where(x[:, 0] < -2, jnp.nan, ellipsoid(x)))


def small(name):
    special = {"psda": {"generations": 6, "nodes": 3}, "rbcnm": {"generations": 300}}
    return OPTIMIZERS[name](**special.get(name, {"population": 16, "generations": 150}))


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_contract(name):
    traces = []

    def run(key):
        traces.append(1)
        return minimize(treacherous, LOWER, UPPER, small(name), key)

    one, many = jax.jit(run), jax.jit(jax.vmap(run))
    runs = many(KEYS)
    assert np.all((runs.x >= LOWER) & (runs.x <= UPPER)) and np.all(runs.cost >= 0)
    np.testing.assert_allclose(runs.cost, ellipsoid(np.asarray(runs.x)), rtol=1e-6, atol=1e-25)
    assert np.all(runs.history[:, 1:] <= runs.history[:, :-1])
    np.testing.assert_array_equal(runs.history[:, -1], runs.cost)
    np.testing.assert_array_equal(many(KEYS).x, runs.x)
    for k in (0, 7):
        np.testing.assert_allclose(one(KEYS[k]).history, runs.history[k], rtol=1e-6, atol=1e-12)
    assert len(traces) == 2

    budget = int(np.median(runs.evaluations))
    random = np.random.default_rng(0).uniform(LOWER, UPPER, (15 * budget, 4))
    assert np.median(runs.cost) < np.median(ellipsoid(random).reshape(15, -1).min(axis=1))


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_float32_within_a_budget_and_lowering_for_cuda(name):
    box = LOWER.astype(np.float32), UPPER.astype(np.float32)
    run = jax.jit(lambda key: minimize(treacherous, *box, small(name), key, max_evaluations=1500))
    found = run(KEYS[0])
    assert found.x.dtype == found.history.dtype == jnp.float32
    assert 0 <= found.cost < 15 and found.evaluations <= 1500
    assert "callback" not in jax.export.export(run, platforms=["cuda"])(KEYS[0]).mlir_module()


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_is_a_picklable_pair_that_cites_its_source(name):
    init, step = optimizer = getattr(optimizers, name)(generations=5)
    assert callable(init) and callable(step)
    assert pickle.loads(pickle.dumps(optimizer)) == optimizer != OPTIMIZERS[name](generations=6)
    assert name == "auto" or any(
        str(year) in OPTIMIZERS[name].__doc__ for year in range(1995, 2021)
    )


def test_a_budget_is_spent_and_patience_stops_early():
    spent = minimize(ellipsoid, LOWER, UPPER, "de", KEYS[0], max_evaluations=1000)
    assert spent.evaluations == 31 * 32
    flat = minimize(lambda x: 0 * x[:, 0], LOWER, UPPER, "de", KEYS[0], patience=20)
    assert flat.evaluations == 21 * 32 and flat.history.shape == (8000,)


def test_a_users_own_pair():
    class Walk(NamedTuple):
        x: jax.Array
        cost: jax.Array
        evaluations: jax.Array

    def init(key, problem):
        return Walk(problem.lower, problem.cost(problem.lower[None])[0], 1)

    def step(key, state, problem):
        x = jnp.clip(state.x + 0.2 * jax.random.normal(key, (4,)), problem.lower, problem.upper)
        cost = problem.cost(x[None])[0]
        x = jnp.where(cost < state.cost, x, state.x)
        return Walk(x, jnp.minimum(cost, state.cost), state.evaluations + 1)

    found = minimize(ellipsoid, LOWER, UPPER, (init, step), KEYS[0], max_evaluations=800)
    assert found.cost < 0.2 and found.evaluations == 800


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: optimizers.de(population=3), "at least 4"),
        (lambda: optimizers.de(mutation="big"), "must be a number"),
        (lambda: minimize(ellipsoid, UPPER, LOWER, "de", KEYS[0]), "lower ≤ upper"),
        (lambda: minimize(ellipsoid, LOWER, UPPER, "tblo", KEYS[0]), "Did you mean 'tlbo'"),
        (lambda: minimize(jnp.sum, LOWER, UPPER, "de", KEYS[0]), "jax.vmap"),
        (lambda: minimize(ellipsoid, LOWER, UPPER, "de", KEYS[0], max_evaluations=9), "Raise it"),
    ],
)
def test_wrong_calls_name_the_fix(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_draws_are_uniform_and_independent():
    u = np.asarray(jax.vmap(lambda key: Draws(key, jnp.float64).uniform(40000))(KEYS))
    assert kstest(u.ravel(), "uniform").pvalue > 0.01
    lagged = np.vstack([u[:, :-64], *(u[:1, lag : lag - 64] for lag in (1, 2, 8, 32))])
    assert np.max(np.abs(np.corrcoef(lagged) - np.eye(len(lagged)))) < 4 / 200
    a, b, c = map(np.asarray, Draws(KEYS[0], jnp.float32).partners(4, 3))
    assert all({i, a[i], b[i], c[i]} == {0, 1, 2, 3} for i in range(4))
