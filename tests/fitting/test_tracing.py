"""The fit as a JAX program: gradients, lowering, the number of compilations, and memory."""

import os
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest

import pvjax
from pvjax.curves.cleaning import clean
from pvjax.fitting import solving
from pvjax.fitting.framing import framed
from pvjax.fitting.settings import Settings
from pvjax.models import MODELS
from pvjax.runtime import cache, devices
from pvjax.solver.finish import finish
from pvjax.solver.search import locate
from tests.samples import CELL, cell, modules

NAMES = pvjax.models.single_diode.parameter_names


@pytest.mark.parametrize("bounds", [None, {"ideality_factor": (1, 1.45)}], ids=["free", "bound"])
def test_gradients_match_finite_differences(x64, bounds):
    v, i = cell(noise=1e-3)
    rng = np.random.default_rng(1)
    direction = np.array([rng.normal(size=30), rng.normal(size=30), np.full(30, 500)])

    def fitted(t):
        dv, di, dt = t * direction
        found = pvjax.fit_traceable(v + dv, i + di, bounds=bounds, temp_cell=25 + dt[0])
        return jax.numpy.stack([found[name] for name in NAMES])

    def on_host(t):
        dv, di, dt = t * direction
        return (
            pvjax.fit((v + dv, i + di), bounds=bounds, temp_cell=25 + dt[0])
            .to_frame()
            .loc[0, list(NAMES)]
            .to_numpy(float)
        )

    slopes = jax.jit(jax.vmap(jax.jacrev(fitted)))(np.zeros(2))[0]
    np.testing.assert_allclose(
        slopes, (on_host(1e-5) - on_host(-1e-5)) / 2e-5, rtol=2e-4, atol=1e-10
    )
    assert (on_host(0)[-1] == 1.45) == bool(bounds)


def test_traceable_fit_in_float32_with_padding_and_an_infinite_shunt():
    v, i = (np.append(x, np.nan).astype(np.float32) for x in cell(resistance_shunt=np.inf))
    fitted = partial(pvjax.fit_traceable, v, fixed={"resistance_shunt": np.inf})
    value, slope = jax.jit(jax.value_and_grad(lambda i: fitted(-i)["nNsVth"]))(i)
    assert value.dtype == np.float32 and value == pytest.approx(CELL["nNsVth"], rel=1e-3)
    assert np.isfinite(slope).all() and slope[-1] == 0


@pytest.mark.parametrize("model", MODELS)
def test_the_fit_lowers_for_cuda(x64, model):
    # Both precisions run the same code, and an accelerator's default is the mixed one.
    for precision in ("mixed", "float64") if model == "single_diode" else ("mixed",):
        settings = Settings(model, precision=precision)
        plan = settings.plan()
        cleaned = clean(pvjax.example(), np.arange(1), 32)
        task = cleaned.points, framed(settings, plan, cleaned)
        search = jax.jit(jax.vmap(partial(locate, plan)))
        lowered = jax.export.export(search, platforms=["cuda"])(*task, solving.seeds(0, [0]))
        text = lowered.mlir_module()
        assert "callback" not in text and ("xf32>" in text) == (precision == "mixed")
    found = lowered.out_tree.unflatten(
        [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in lowered.out_avals]
    )
    last = (*task, found.x, np.ones(1, np.int32))
    refinement = jax.export.export(jax.jit(jax.vmap(partial(finish, plan))), platforms=["cuda"])
    assert "callback" not in refinement(*last).mlir_module()


def test_many_lengths_and_batch_sizes_compile_few_programs(monkeypatch):
    built = []
    solving._program.cache_clear()
    monkeypatch.setattr(
        devices, "stored", lambda name, build: built.append(name) or cache.stored(name, build)
    )
    curves = [cell(points) for points in range(20, 220)]
    for some in (curves, curves[:1], curves[50:57]):
        assert set(
            pvjax.fit(tuple(map(list, zip(*some))), seed=len(some)).to_frame()["status"]
        ) == {"ok"}
    assert len(built) == 5  # one search, and a refinement for each of four widths


def test_blocks_halve_when_memory_runs_out(monkeypatch):
    program, sizes = devices.Program(lambda x: 2 * x, None, False), []
    run = program._run

    def short_of_memory(args, size):
        sizes.append(size)
        if size > 16:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: out of memory")
        return run(args, size)

    monkeypatch.setattr(program, "_run", short_of_memory)
    for _ in range(2):
        np.testing.assert_array_equal(program(np.arange(50.0), size=64), 2 * np.arange(50.0))
    assert sizes == [64, 32, 16, 16]


def test_the_cache_is_used_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path))
    builds = []

    def build():
        builds.append(1)
        return jax.jit(lambda x: x + 1).lower(np.float32(0)).compile()

    assert [cache.stored("a", build)(np.float32(1)) for _ in range(2)] == [2, 2] and len(
        builds
    ) == 1
    next(tmp_path.iterdir()).write_bytes(b"damaged")
    assert cache.stored("a", build)(np.float32(1)) == 2 and len(builds) == 2


def test_four_devices_agree_with_one_and_no_setting_changes(tmp_path):
    v, i, _ = modules(300, 30)
    np.save(tmp_path / "in.npy", [v, i])
    script = (
        "import jax, numpy as np; before = dict(jax.config.values); import pvjax\n"
        "np.save('out.npy', pvjax.fit(tuple(np.load('in.npy'))).to_frame()['rmse'])\n"
        "assert jax.local_device_count() == 4\n"
        "assert all(jax.config.values[name] == value for name, value in before.items())"
    )
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    np.testing.assert_allclose(
        np.load(tmp_path / "out.npy"), pvjax.fit((v, i)).to_frame()["rmse"], rtol=1e-9
    )
