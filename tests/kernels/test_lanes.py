"""Loops and branches under `vmap`, and reductions over tiles, against plain Python and NumPy."""

from functools import cache, partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvjax_kernels import lanes
from pvjax_kernels.linalg import inverse_over
from pvjax_kernels.tiles import Tiles, highest, lowest, tally, total

pytestmark = pytest.mark.usefixtures("x64")
LANES = 12


def collatz(n, factor, together):
    """The steps down to 1, and their sum times `factor`, which the loop closes over."""

    def advance(state):
        n, steps, weighted = state
        return jnp.where(n % 2, 3 * n + 1, n // 2), steps + 1, weighted + factor * n

    first = n, jnp.int32(0), jnp.zeros(2)
    return lanes.repeat_while(lambda state: state[0] > 1, advance, first, together)[1:]


@cache
def all_collatz(together):
    return jax.jit(jax.vmap(lambda n, factor: collatz(n, factor, together)))


@pytest.mark.parametrize("together", [None, 1, 5, LANES])
@given(st.lists(st.integers(1, 60), min_size=LANES, max_size=LANES))
def test_each_lane_loops_as_it_would_alone(together, numbers):
    factors = np.arange(2.0 * LANES).reshape(LANES, 2)
    steps, weighted = all_collatz(together)(np.int32(numbers), factors)
    for k, n in enumerate(numbers):
        path = []
        while n > 1:
            path.append(n)
            n = 3 * n + 1 if n % 2 else n // 2
        assert steps[k] == len(path) and list(weighted[k]) == list(factors[k] * sum(path))


@pytest.mark.parametrize("few_lanes", [0, 512])
def test_only_the_lanes_that_need_a_branch_take_it(monkeypatch, few_lanes):
    monkeypatch.setattr(lanes, "FEW_LANES", few_lanes)
    seen = []

    def branch(x):
        def square():
            jax.debug.callback(lambda x: seen.append(int(x)), x)
            return x * x

        return lanes.only_if(x % 20 == 3, square, -x, together=2)

    x = np.arange(100.0)
    np.testing.assert_array_equal(jax.jit(jax.vmap(branch))(x), np.where(x % 20 == 3, x * x, -x))
    jax.effects_barrier()
    assert sorted(seen) == [3, 23, 43, 63, 83, 83]
    assert (branch(jnp.array(23.0)), branch(jnp.array(4.0))) == (529, -4)


@partial(jax.jit, static_argnums=0)
def tallied(backend, tiles, number, lag):
    def terms(tile, earlier):
        x = tile["x"]
        return {
            "sum": total(jnp.nan_to_num(x)),
            "rises": total(x > earlier("x", 1)),
            "far": total(jnp.nan_to_num(x * earlier("x", lag))),
            "top": highest(x, x < 0.5),
            "bottom": lowest(x, x == x),
        }

    with mock.patch("jax.default_backend", lambda: backend):
        return vars(tally(terms, Tiles(lambda k: {"x": tiles[k]}, number), reach=8))


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
@given(st.integers(1, 40), st.integers(1, 8), st.integers(0, 99))
def test_a_tally_sees_across_the_tiles(backend, count, lag, seed):
    x = np.random.default_rng(seed).normal(size=count)
    tiles = np.append(x, np.full(40 - count, np.nan)).reshape(5, 8)
    found = tallied(backend, tiles, np.int32(-(-count // 8)), np.int32(lag))
    assert {name: float(value) for name, value in found.items()} == pytest.approx(
        {
            "sum": x.sum(),
            "rises": np.sum(np.diff(x) > 0),
            "far": x[lag:] @ x[:-lag],
            "top": x.max(where=x < 0.5, initial=-np.inf),
            "bottom": x.min(),
        }
    )


@pytest.mark.parametrize("convert", [np.asarray, jnp.asarray])
def test_the_inverse_leaves_out_what_is_held_and_names_what_is_singular(convert):
    columns = np.random.default_rng(0).normal(size=(4, 20)) * [[1], [1e-6], [1], [1e5]]
    matrix, free = columns @ columns.T, np.array([True, True, False, True])
    inverse, singular = inverse_over(convert(matrix), convert(free))
    np.testing.assert_allclose(inverse[free][:, free], np.linalg.inv(matrix[free][:, free]))
    assert not np.any(inverse[2]) and not np.any(singular)
    columns[3] = 2 * columns[0]
    _, singular = inverse_over(convert(columns @ columns.T), convert(free))
    assert list(singular) == [True, False, False, True]
