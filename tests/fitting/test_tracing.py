"""The fit as a JAX program: gradients, lowering, and the number of compilations."""

import os
import subprocess
import sys
from functools import cache, partial

import jax
import numpy as np
import pytest

import pvjax
from pvjax.fitting.settings import Settings
from pvjax.fitting.steps import start_compiling
from pvjax.models import MODELS
from pvjax.runtime import program
from pvjax.solver import programs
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
    texts = {}

    def lower_only(self, shared, layout, lanes, shapes):
        traced, output = self.trace(shared, layout, lanes)
        texts[self.name.split()[0]] = traced.lower(lowering_platforms=("cuda",)).as_text()
        return program.Build(None, output)

    monkeypatch.setattr(program.Program, "_start_build", lower_only)
    monkeypatch.setattr(programs, "_program", cache(programs._program.__wrapped__))
    # Both precisions run the same code, and an accelerator's default is the mixed one.
    for precision in ("float64", "mixed") if model == "single_diode" else ("mixed",):
        settings = Settings(model, precision=precision)
        start_compiling(settings, programs.programs_for(settings.plan(), 1), pvjax.example())
        assert ("xf32>" in texts["locate"]) == (precision == "mixed")
    assert len(texts) == 5 and not any("callback" in text for text in texts.values())


def test_all_lengths_and_batches_share_their_programs(monkeypatch):
    def status(v, i, **options):
        return set(pvjax.fit((v, i), **options).to_frame()["status"])

    status(*cell(noise=1e-3))
    monkeypatch.setattr(program.Program, "_start_build", lambda *_: pytest.fail("it compiles"))
    for points in (6, 31, 32, 33, 1500, 100_000):
        row = pvjax.fit(cell(points, first=0.2)).to_frame().iloc[0]
        assert row["nNsVth"] == pytest.approx(CELL["nNsVth"], rel=1e-7) and row["points"] == points
    v, i, _ = modules(5000, 30)
    for count in (1, 2, 129, 5000):
        assert status(v[:count], i[:count]) == {"ok"}
    assert status(*map(list, zip(*(cell(points) for points in range(20, 220))))) == {"ok"}
    assert status(*cell(noise=1e-3), runs=7, fixed={"resistance_series": 0.036}) == {"ok"}
    assert status(v[0], np.tile(i[0], (40, 1)), pool=True) == {"ok"}
    assert status(*cell(photocurrent=0)) == {"ok"}
    assert status(v[0], 1 + np.cos(v[0] / v[0, -1] * 9)) == {"poor_fit"}  # which is retried


def test_auto_builds_only_the_models_that_it_needs(monkeypatch):
    used, build = set(), program.Program._build
    monkeypatch.setattr(
        program.Program, "_build", lambda self, *rest: used.add(self.name) or build(self, *rest)
    )
    pvjax.fit(modules(24, 400)[:2], "auto")
    assert used and all("single_diode" in name for name in used)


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
