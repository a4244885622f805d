"""Running a function over rows, keeping it on disk, and saying that it compiles."""

import logging
import os
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvjax_kernels.tiles import summed

from pvjax.optimizers import OPTIMIZERS
from pvjax.optimizers.driver import Limits, drive, make_problem
from pvjax.runtime import cache, compiler, notice, program, tiling
from pvjax.runtime.compiler import TUNINGS
from pvjax.runtime.program import Program

ROWS = np.arange(50.0)


def doubling(name="doubling"):
    return Program(lambda _, x: 2 * x, name, 8, 2, "none")


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """An empty cache, and a list that grows with each compilation."""
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    calls, compile_lowered = [], program.compile_lowered
    monkeypatch.setattr(
        program, "compile_lowered", lambda *given: calls.append(1) or compile_lowered(*given)
    )
    return calls


def total(buffer, span):
    tiles = tiling.tiles_of(buffer, span)
    return {"sum": summed(lambda tile: jnp.nansum(tile["x"]), 0.0, tiles), "tiles": span.number}


TOTAL = Program(total, None, 4, 3, "none")


@given(st.lists(st.integers(0, 200), min_size=1, max_size=40))
def test_any_rows_of_any_lengths_take_one_program(lengths):
    lengths = np.array(lengths)
    values = np.where(np.arange(200) < lengths[:, None], np.arange(200.0), np.nan)
    found = TOTAL(*tiling.pack({"x": values}, lengths))
    assert list(found["sum"]) == list(lengths * (lengths - 1) / 2)
    assert found["tiles"].dtype == np.int32 and len(TOTAL.builds) == 1


def test_a_row_longer_than_the_buffer_gets_a_larger_one(monkeypatch):
    monkeypatch.setattr(tiling, "capacity", lambda: 64)
    run = Program(total, None, 1, 1, "none")
    assert run(*tiling.pack({"x": np.ones((1, 999))}, np.array([999])))["sum"] == 999


@pytest.mark.parametrize("error", [jax.errors.JaxRuntimeError, ValueError])
def test_blocks_halve_when_memory_runs_out(monkeypatch, error):
    run, sizes = doubling(), []
    real = run._run

    def short_of_memory(shared, rows, lanes):
        sizes.append(lanes)
        if lanes > 2:
            raise error("RESOURCE_EXHAUSTED: out of memory")
        return real(shared, rows, lanes)

    monkeypatch.setattr(run, "_run", short_of_memory)
    for _ in range(2):
        np.testing.assert_array_equal(run(None, ROWS), 2 * ROWS)
    assert sizes == [8, 4, 2, 2]


@pytest.mark.parametrize("name", ["doubling", None])
def test_a_program_is_compiled_once(compiled, name):
    for _ in range(2):
        np.testing.assert_array_equal(doubling(name)(None, ROWS), 2 * ROWS)
    assert len(compiled) == 1


def test_unnamed_programs_are_told_apart(compiled):
    for factor in (2, 3):
        run = Program(lambda _, x, factor=factor: factor * x, None, 8, 2, "none")
        np.testing.assert_array_equal(run(None, ROWS), factor * ROWS)


@pytest.mark.parametrize("where", [0, 0.5, 0.99])
def test_a_damaged_program_is_never_loaded(compiled, tmp_path, monkeypatch, where):
    doubling()(None, ROWS)
    (path,) = tmp_path.iterdir()
    content = bytearray(path.read_bytes())
    content[int(where * len(content))] ^= 1
    path.write_bytes(content)
    loads = []
    monkeypatch.setattr(cache.pickle, "loads", loads.append)
    np.testing.assert_array_equal(doubling()(None, ROWS), 2 * ROWS)
    assert len(compiled) == 2 and not loads


def test_a_program_is_synced_before_it_gets_its_name(compiled, tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(os, "fsync", lambda _: seen.append(len(list(tmp_path.glob("*.program")))))
    doubling()(None, ROWS)
    assert seen[0] == 0 and len(list(tmp_path.glob("*.program"))) == 1


def test_a_setting_that_changes_programs_gets_its_own(compiled):
    def draw(_, seed):
        return jax.random.uniform(jax.random.key(seed), (3,))

    def drawn(run):
        return run(None, np.zeros(1, np.int32))

    with jax.threefry_partitionable(False):
        other = drawn(kept := Program(draw, "draw", 1, 1, "none"))
    for run in (Program(draw, "draw", 1, 1, "none"), kept):
        assert not np.array_equal(drawn(run), other)


def test_a_read_only_cache_is_used(compiled, monkeypatch):
    doubling()(None, ROWS)

    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "utime", refuse)
    monkeypatch.setattr(cache, "atomically", refuse)
    for name in ("doubling", "another"):
        np.testing.assert_array_equal(doubling(name)(None, ROWS), 2 * ROWS)
    assert len(compiled) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="it moves the cache by XDG_CACHE_HOME")
def test_python_keeps_programs_unless_told_not_to(compiled, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv(cache.VARIABLE, "")
    doubling()(None, ROWS)
    assert not list(tmp_path.iterdir())
    monkeypatch.delenv(cache.VARIABLE)
    doubling()(None, ROWS)
    assert len(list(tmp_path.glob("pvjax/*.program"))) == 1


def test_only_a_long_wait_is_explained_and_only_once(monkeypatch, caplog):
    def spell(patience):
        monkeypatch.setattr(notice, "PATIENCE", patience)
        wait = notice.Wait()
        for _ in range(3):
            wait.begin()
            time.sleep(0.3)
            wait.end()
        return [record for record in caplog.records if "compiling" in record.message]

    assert not spell(60)
    assert [record.levelno for record in spell(0.45)] == [logging.WARNING]


def test_the_notice_reaches_a_user_who_has_set_up_nothing():
    script = (
        "import time; from pvjax.runtime import notice\n"
        "notice.PATIENCE = 0; notice.WAIT.begin(); time.sleep(1)"
    )
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "compiling" in shown.stderr


def test_a_buffer_is_used_again_only_when_nothing_refers_to_it():
    def packed(value):
        return tiling.pack({"x": np.full((1, 3), value)}, np.array([3]))[0].tiles

    kept = packed(1.0)[1, 0]  # a view outlives its buffer
    places = {packed(2.0).ctypes.data for _ in range(50)}
    assert list(kept[:3]) == [1, 1, 1] and len(places) == 1


@pytest.mark.parametrize("tuning", TUNINGS)
def test_this_jax_knows_every_option(tuning):
    """One that it does not know is dropped silently, and takes its speed with it."""
    assert compiler._known_options(tuning) == compiler.CPU_OPTIONS | TUNINGS[tuning]


FUNCTIONS = "exp expm1 log log1p sqrt cbrt sin cos tan arcsin arccos sinh tanh arcsinh arctanh"


@pytest.mark.parametrize("names", [FUNCTIONS.split(), ["arctan"]], ids=["usual", "arctan"])
@pytest.mark.parametrize("tuning", TUNINGS)
def test_no_tuning_changes_an_elementary_function(tuning, names):
    def each(_, x):
        return [1.5 * getattr(jnp, name)(x) for name in names]

    x = np.linspace(0.01, 0.99, 6 * 144).reshape(6, 144)
    for name, found in zip(names, Program(each, None, 6, 1, tuning)(None, x)):
        np.testing.assert_allclose(found, 1.5 * getattr(np, name)(x), rtol=1e-13, err_msg=name)


@pytest.mark.parametrize("name", ["eblshade", "rcr_ijade"])
def test_an_optimiser_takes_the_same_steps_as_under_plain_jit(name):
    def run(_, seed):
        box = -jnp.ones(8), jnp.ones(8)
        problem = make_problem(lambda x: jnp.sum((x - 0.3) ** 2, axis=1), *box)
        method = OPTIMIZERS[name](generations=3)
        return drive(problem, method, jax.random.key(seed), Limits()).state.population

    seeds = np.arange(16, dtype=np.int32)
    with jax.enable_x64(True):
        plain = jax.jit(jax.vmap(run, (None, 0)))(None, seeds)
    np.testing.assert_allclose(Program(run, None, 16, 1, "full")(None, seeds), plain, atol=1e-9)
