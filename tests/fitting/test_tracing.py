"""The fit as a JAX program: gradients, lowering, and the number of compilations."""

import os
import subprocess
import sys
from collections import OrderedDict
from functools import cache, partial

import chex
import jax
import numpy as np
import pandas as pd
import pytest

import pvjax
from pvjax.curves.cleaning import clean
from pvjax.fitting import chunks
from pvjax.fitting.job import Job
from pvjax.fitting.settings import Settings
from pvjax.models import MODELS
from pvjax.runtime import program, recent
from pvjax.solver import curve_fit, programs
from tests.faults import wandering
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
def test_the_fit_lowers_for_cuda(monkeypatch, model):
    texts = []

    def lower_only(self, shared, layout, lanes, shapes):
        traced, output = self.trace(shared, layout, lanes)
        texts.append(traced.lower(lowering_platforms=("cuda",)).as_text())
        return program.Build(None, output)

    monkeypatch.setattr(program.Program, "_start_build", lower_only)
    monkeypatch.setattr(programs, "_program", cache(programs._program.__wrapped__))
    # Both precisions run the same code, and an accelerator's default is the mixed one.
    for precision in ("float64", "mixed") if model == "single_diode" else ("mixed",):
        job = Job.of(Settings(model, precision=precision), np.full(1000, 26))
        job.start_compiling(clean(pvjax.example(), np.zeros(1, int), 32))
        (text,) = texts
        assert ("xf32>" in text) == (precision == "mixed") and "callback" not in text
        texts.clear()


def statuses(v, i, **options):
    return set(pvjax.fit((v, i), **options).to_frame()["status"])


@pytest.fixture
def traced_once(monkeypatch, tmp_path):
    """New programs and an empty disk cache, with an error if the fit is traced a second time."""
    chex.clear_trace_counter()
    monkeypatch.setenv("PVJAX_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(programs, "_program", cache(programs._program.__wrapped__))
    limited = chex.assert_max_traces(curve_fit.locate, n=1)
    monkeypatch.setattr(curve_fit, "locate", limited)


def test_small_jobs_of_all_lengths_and_kinds_share_one_program(traced_once):
    for points in (6, 31, 32, 33, 1500, 100_000):
        row = pvjax.fit(cell(points, first=0.2)).to_frame().iloc[0]
        assert row["nNsVth"] == pytest.approx(CELL["nNsVth"], rel=1e-7) and row["points"] == points
    v, i, _ = modules(200, 30)
    for count in (1, 2, 129):
        assert statuses(v[:count], i[:count]) == {"ok"}
    assert statuses(*map(list, zip(*(cell(points) for points in range(20, 220))))) == {"ok"}
    assert statuses(*cell(noise=1e-3), runs=7, fixed={"resistance_series": 0.036}) == {"ok"}
    assert statuses(v[0], np.tile(i[0], (40, 1)), pool=True) == {"ok"}
    assert statuses(*cell(photocurrent=0)) == {"ok"}
    assert statuses(v[0], 1 + np.cos(v[0] / v[0, -1] * 9)) == {"poor_fit"}  # which is retried
    with pytest.raises(AssertionError, match="traced > 1"):  # and this needs another program
        statuses(*cell(), objective="residual")


def test_a_crowded_process_keeps_the_program_in_use(traced_once, monkeypatch):
    monkeypatch.setattr(recent, "_is_crowded", lambda: True)
    monkeypatch.setattr(recent, "_holders", OrderedDict())  # other tests keep their programs
    monkeypatch.setattr(chunks, "start_compiling_misfit", lambda model: recent.make_room())
    assert statuses(*cell()) == {"ok"}


def test_larger_jobs_of_all_lengths_share_another(traced_once):
    v, i, _ = modules(5000, 30)
    for count in (programs.SMALL_JOB, 1025, 5000):
        assert statuses(v[:count], i[:count]) == {"ok"}
    ragged = [cell(points, first=0.2) for points in [*range(6, 606), 20_000]]
    assert statuses(*map(list, zip(*ragged))) == {"ok"}


def test_the_size_of_a_job_moves_its_results_by_rounding_only():
    rng, (v, i, _) = np.random.default_rng(0), modules(programs.LARGE_JOB, 50)
    i[::3] += 0.004 * i[::3, :1] * wandering(rng, 0.8, i[::3].shape)
    large, middling, small = (
        pvjax.fit((v[:count], i[:count])).to_frame(correlations=True)[:100]
        for count in (programs.LARGE_JOB, programs.SMALL_JOB, 100)
    )
    for other in (middling, small):
        pd.testing.assert_frame_equal(other, large, rtol=1e-6, atol=0)


def test_auto_builds_only_the_models_that_it_needs(monkeypatch):
    used, build = set(), program.Program._build
    monkeypatch.setattr(
        program.Program, "_build", lambda self, *rest: used.add(self.name) or build(self, *rest)
    )
    pvjax.fit(modules(24, 400)[:2], "auto")
    assert used and all("single_diode" in name for name in used)


def test_a_small_auto_job_compiles_its_richest_circuit_first(monkeypatch):
    values = (0.03, 1e-8, 1e-5, 1.6, 1.6, 900, 300, 1, 1e-5, 1.6)
    model = pvjax.models.opposed_three_diode
    kinked = pvjax.simulate(
        dict(zip(model.parameter_names, values)), model, voltage=np.linspace(-0.3, 0.95, 400)
    )
    v, i, _ = modules(100, 30)  # many and short, so that the S-curve is not in the first chunk
    started = []

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(programs, "_program", cache(programs._program.__wrapped__))
    monkeypatch.setattr(Job, "start_compiling", lambda job, _: started.append(job.plan.model.name))
    monkeypatch.setattr(chunks, "fit_chunk", interrupt)
    with pytest.raises(KeyboardInterrupt):
        pvjax.fit(([*v, kinked.voltage[0]], [*i, kinked.current[0]]), "auto")
    assert started == ["opposed_three_diode", "single_diode"]


def test_four_devices_agree_with_one_and_no_setting_changes(tmp_path):
    v, i, _ = modules(600, 30)
    np.save(tmp_path / "in.npy", [v, i])
    script = (
        "import jax, numpy as np; before = dict(jax.config.values); import pvjax\n"
        "np.save('out.npy', pvjax.fit(tuple(np.load('in.npy'))).to_frame()['rmse'])\n"
        "np.save('few.npy', pvjax.fit(tuple(np.load('in.npy')[:, :7])).to_frame()['rmse'])\n"
        "assert jax.local_device_count() == 4\n"
        "assert all(jax.config.values[name] == value for name, value in before.items())"
    )
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    rmse = pvjax.fit((v, i)).to_frame()["rmse"]
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), rmse, rtol=1e-9)
    np.testing.assert_allclose(np.load(tmp_path / "few.npy"), rmse[:7], rtol=1e-9)
