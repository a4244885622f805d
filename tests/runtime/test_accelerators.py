"""What differs on an accelerator, with the CPU standing in for one."""

import jax
import numpy as np
import pytest

import pvjax
from pvjax import InputError
from pvjax.fitting.settings import Settings
from pvjax.runtime import devices
from pvjax.study import runs


def test_a_bound_beyond_float32_does_not_ruin_a_mixed_search():
    options = {"bounds": {"saturation_current": (1e-50, 1e-4)}, "precision": "mixed"}
    de = pvjax.optimizers.de(generations=1500, crossover=0.9, mutation=0.6)
    found = pvjax.fit(pvjax.example(), optimizer=de, refine=False, **options).to_frame()
    assert found["rmse"][0] == pytest.approx(7.73006e-4, rel=0.02)


def test_a_comparison_stays_in_float64_unless_asked(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert Settings().plan().search_dtype == "float32"
    for precision, dtype in (("auto", None), ("mixed", "float32")):
        contenders = runs._contenders("de,auto", None, Settings(precision=precision), {})
        assert {each.plan().search_dtype for each in contenders.values()} == {dtype}


def test_padding_never_doubles_a_batch(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    for rows in (300, 1000, 5000, 17_000, 100_000):
        lanes = devices.for_a_job(16384, rows)
        assert np.ceil(rows / lanes) * lanes < 2 * rows


def test_a_back_end_without_float64_is_named(monkeypatch):
    devices.require_float64("one with it")
    monkeypatch.setattr(jax, "device_put", np.float32)
    with pytest.raises(InputError, match=r"METAL.*JAX_PLATFORMS=cpu"):
        devices.require_float64("METAL")
