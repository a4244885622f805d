"""Programs in a process that lives long, forks, or has strict settings."""

import multiprocessing
import weakref
from collections import OrderedDict

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pvjax
from pvjax.runtime import recent
from pvjax.runtime.program import Program

ROWS = np.arange(6.0)


def scaling(factor):
    return Program(lambda _, x: factor * x, None, 8, 1, "none")


@pytest.mark.parametrize(("limit", "kept"), [({"MOST_KEPT": 2}, [0, 2]), ({"CROWDED": 0}, [2])])
def test_the_least_recently_used_programs_are_let_go(monkeypatch, limit, kept):
    monkeypatch.setattr(recent, "_holders", OrderedDict())
    monkeypatch.setattr(recent, "FEWEST_KEPT", 0)
    monkeypatch.setattr(recent, *next(iter(limit.items())))
    if "CROWDED" in limit and not recent._is_crowded():
        pytest.skip("this system does not limit memory mappings")
    programs = [scaling(k) for k in range(3)]
    programs[1]((), ROWS)
    (executable,) = (weakref.ref(x.executable.result()) for x in programs[1].builds.values())
    for k in (0, 1, 0, 2):
        programs[k]((), ROWS)
    assert [k for k, each in enumerate(programs) if each.builds] == kept
    assert executable() is None
    np.testing.assert_array_equal(programs[1]((), ROWS), ROWS)


def fit_and_tell(pipe):
    try:
        pvjax.fit(pvjax.example())
    except pvjax.InputError as error:
        pipe.send(str(error))


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="it has no fork")
def test_a_fork_after_a_fit_gets_an_error():
    pvjax.fit(pvjax.example())
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=fit_and_tell, args=(theirs,))
    child.start()
    try:
        assert ours.poll(30) and '"spawn"' in ours.recv()
    finally:
        child.kill()
        child.join()


def test_a_users_strict_settings_do_not_reach_a_program():
    def lax_about_shapes_and_types(_, x):
        return jnp.sum(x * jnp.ones((2, 3)) * jnp.arange(3))

    program = Program(lax_about_shapes_and_types, None, 8, 1, "none")
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"), jax.disable_jit():
        np.testing.assert_array_equal(program((), ROWS), 6 * ROWS)
