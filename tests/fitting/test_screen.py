"""An ordinary curve goes through one program and no more, and the screen hides nothing."""

from collections import Counter

import jax
import numpy as np
import pandas as pd
import pytest
from pvlib import pvsystem

import pvjax
from pvjax.curves import measured
from pvjax.curves.cleaning import clean
from pvjax.fitting import first_fit, job, screen, solving
from pvjax.runtime.program import Program
from tests.faults import noisy_sweeps, stepped, wandering
from tests.samples import CELL, modules


def spoilt_curve(rng):
    """A sweep with up to three of the things that instruments and people do to one."""
    points, light = int(np.exp(rng.uniform(1, 5.5))), rng.choice([1, 1, 1, 1, 0.01, 0])
    v = np.linspace(rng.choice([0, 0, -0.2, -1.5, 0.2]), rng.choice([0.45, 0.57, 0.6, 0.8]), points)
    if rng.random() < 0.3:  # it dwells at its end
        v = np.append(v, v[-1] + rng.normal(0, 10 ** rng.uniform(-5, -2), rng.integers(1, 12)))
    i = pvsystem.i_from_v(v, **CELL | {"photocurrent": 0.76 * light})
    i += rng.normal(0, 10 ** rng.uniform(-6, -2), len(v))
    top, place = np.abs(i).max(), rng.integers(len(v))
    changes = [
        lambda: (v, -i),
        lambda: (-v, i),
        lambda: (v[::-1], i[::-1]),
        lambda: (v, np.abs(i)),
        lambda: (v, np.maximum(i, -top * rng.uniform(0, 0.8))),
        lambda: (v, np.maximum(i, 0) + rng.normal(0, 1e-3 * top, len(v))),
        lambda: (v, np.minimum(i + np.exp(-8 * v - 10), 0.76 + rng.uniform(0.02, 1))),
        lambda: (
            v,
            i + (np.arange(len(v)) == place) * top * rng.normal(0, 10 ** rng.uniform(-2, 1)),
        ),
        lambda: (v, np.round(i * 2**9) / 2**9),
        lambda: (np.r_[v, v[::-1] * rng.choice([1, 0.95])], np.r_[i, i[::-1]]),
        lambda: (v, i * (1 - 0.3 * (v > 0.25))),
        lambda: (np.round(v, 1), i),
        lambda: (v, i * rng.choice([1, 1, 1, 0, 1e9])),
    ]
    for k in rng.choice(len(changes), rng.integers(4)):
        v, i = changes[k]()
    return v, i


@pytest.fixture
def pick_every_curve(monkeypatch):
    return lambda: monkeypatch.setattr(screen, "picked", lambda mask: np.arange(len(mask)))


@pytest.mark.parametrize(
    "options", [{}, {"compliance": 0.5}, {"current_sign": -1, "keep_outliers": True}], ids=str
)
def test_picking_every_curve_changes_no_result(pick_every_curve, options):
    rng = np.random.default_rng(len(str(options)))
    data = tuple(map(list, zip(*(spoilt_curve(rng) for _ in range(1500)))))
    screened = pvjax.fit(data, **options).to_frame(correlations=True)
    pick_every_curve()
    unscreened = pvjax.fit(data, **options).to_frame(correlations=True)
    pd.testing.assert_frame_equal(screened, unscreened, check_exact=True)
    if not options:
        codes = "dark reversed_voltage unsigned_current clipped_points outliers sweeps_disagree"
        assert all(screened["warnings"].str.contains(code).sum() > 10 for code in codes.split())
        assert set(screened["status"]) >= {"ok", "poor_fit", "invalid"}


@pytest.mark.parametrize("name", ["mitsubishi_3585", "sdle_500"])
def test_the_same_on_measured_curves(public_data, pick_every_curve, name):
    curves = pvjax.read(public_data / f"outdoor/{name}.csv.gz")
    screened = pvjax.fit(curves).to_frame(correlations=True)
    pick_every_curve()
    pd.testing.assert_frame_equal(screened, pvjax.fit(curves).to_frame(True), check_exact=True)


def test_the_program_reads_off_the_same_key_points_as_the_host():
    rng = np.random.default_rng(5)
    curves = pvjax.Curves(*map(list, zip(*(spoilt_curve(rng) for _ in range(600)))))
    table = pvjax.fit(curves, keep_outliers=True).to_frame()
    fitted = (table["status"] != "invalid").to_numpy()
    on_host = measured.key_points(clean(curves, np.arange(600), curves.lengths.max()))
    for name, values in on_host.items():
        # The table also leaves out a peak that the fit shows to lie in a gap.
        ours = table[f"measured_{name}"]
        in_gap = ours.isna() & ~np.isnan(values) & fitted & (name not in ("i_sc", "v_oc"))
        np.testing.assert_allclose(ours[fitted & ~in_gap], values[fitted & ~in_gap], rtol=1e-9)
        assert in_gap.mean() < 0.05
        assert 100 < np.isfinite(values).sum() < 500


@pytest.mark.parametrize(
    "options",
    [{}, {"objective": "residual"}, {"optimizer": pvjax.optimizers.de(16, 15)}],
    ids=["default", "objective", "optimizer"],
)
def test_ordinary_curves_take_one_fit_and_no_second_look(monkeypatch, options):
    rng, (v, i, _) = np.random.default_rng(0), modules(40, 100, noise=2e-4)
    i[::2] += 3e-4 * i[::2, :1] * wandering(rng, 0.8, i[::2].shape)
    v[::3], i[::3] = v[::3, ::-1].copy(), i[::3, ::-1].copy()
    i[::5] *= -1
    rows, call = Counter(), Program.__call__

    def counting(program, shared, *given):
        rows[program.name.split()[0]] += len(jax.tree.leaves(given)[0])
        return call(program, shared, *given)

    monkeypatch.setattr(Program, "__call__", counting)
    monkeypatch.setattr(first_fit, "corrected", lambda *_: pytest.fail("the host cleans"))
    assert set(pvjax.fit((v, i), **options).to_frame()["status"]) == {"ok"}
    assert +rows == {"fit_curve": 40}  # a call with no rows only starts to compile


def test_no_step_changes_the_record_that_it_is_given(monkeypatch):
    def frozen(function):
        def call(*given):
            result = function(*given)
            for array in jax.tree.leaves(result):
                array.flags.writeable = False
            return result

        return call

    rng, (v, _) = np.random.default_rng(1), noisy_sweeps("white", 60, 1)
    curves = [spoilt_curve(rng) for _ in range(200)] + [(v[0], stepped(v[0], 1, 1, 0.5))]
    data = tuple(map(list, zip(*curves)))
    expected = pvjax.fit(data).to_frame()
    monkeypatch.setattr(job.Job, "best_run", frozen(job.Job.best_run))
    for name in ("fit_as_given", "fit_once", "corrected"):
        monkeypatch.setattr(first_fit, name, frozen(getattr(first_fit, name)))
    monkeypatch.setattr(solving, "fit_once", frozen(solving.fit_once))
    pd.testing.assert_frame_equal(pvjax.fit(data).to_frame(), expected, check_exact=True)
