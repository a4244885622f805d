"""Organic and thin-film cells: cropping, the choice of a circuit, and what no circuit explains."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import PchipInterpolator

import pvjax
from tests.devices import between, evenly, organic, read_at, scored, share_ok, share_with, thin_film

GIVEN = {"temp_cell": 25, "cells_in_series": 1}
FAR = np.arange(-1, 1.2, 0.02)


def far_forward(rng):
    return read_at(rng, organic(rng), FAR)


def rolling_over(rng):
    own = thin_film(rng)
    _, v, i = read_at(rng, own, evenly(own, 90, -0.1, 1.5))
    return (
        own,
        v,
        np.where(i < -own.current(0), -own.current(0) * np.sqrt(np.abs(i) / own.current(0)), i),
    )


def test_a_sweep_that_rolls_over_is_cropped_and_says_where(tmp_path):
    table = scored(rolling_over, 60)
    assert share_ok(table) == 1 and not table["wrong"].any() and share_with(table, "cropped") > 0.9
    assert share_with(table, "s_shape|outliers") == 0

    own, v, i = rolling_over(np.random.default_rng(0))
    i[20] *= 0.8
    result = pvjax.fit((v, i), **GIVEN)
    row, last = result.to_frame().iloc[0], v[np.argmax(i < -0.3 * own.current(0))]
    assert row["fitted_to"] == last and f"to {last:.4g} V" in row["message"]
    assert -0.05 * own.voltage(0) < row["fitted_from"] <= 0
    result.save(tmp_path / "out.csv")
    for points in (result.points(), pvjax.load_results(tmp_path / "out.csv", (v, i)).points()):
        assert list(points["cropped"]) == list((v < row["fitted_from"]) | (v > last))
        assert list(np.flatnonzero(points["outlier"])) == [20]
        assert points["cropped"].sum() + 1 == row["points_left_out"]
    (marks,) = (x for x in result.plot("iv").axes[0].lines if x.get_label() == "cropped")
    assert len(marks.get_xdata()) == row["points_left_out"] - 1


@pytest.mark.parametrize(
    "options", [{"keep_outliers": True}, {"voltage_range": (None, 9)}, {"sigma_current": 1e-5}]
)
def test_the_users_own_points_and_weights_are_left_alone(options):
    table = scored(rolling_over, 10, **options)
    assert share_with(table, "cropped") == 0 and "fitted_to" not in table


def test_collection_fits_whole_sweeps_to_their_noise():
    rng = np.random.default_rng(0)
    devices, v, i = zip(*(far_forward(rng) for _ in range(60)))
    noise = [np.sqrt(np.mean((y - own.current(FAR)) ** 2)) for own, y in zip(devices, i)]
    table = pvjax.fit((FAR, np.array(i)), "collection", **GIVEN).to_frame()
    assert np.mean((table["rmse"] <= noise) & (table["points"] == len(FAR))) >= 0.96


@pytest.mark.parametrize(("cells", "light"), [(1, 1), (1, 0), (40, 1)])
def test_collection_recovers_a_leak_in_the_dark_and_in_a_module(cells, light):
    u = cells * np.linspace(-2, 1, 150)
    x, a = (0.95 * cells - u) / (0.08 * cells), 1.5 * cells * 0.025692579
    i = light * 0.015 * -x * np.expm1(-1 / np.abs(x)) - 1e-12 * np.expm1(u / a) - u / (1e5 * cells)
    i -= 2e-4 * np.sign(u) * np.abs(u / cells) ** 2.6
    data = u - 2 * cells * i, i * np.random.default_rng(0).normal(1, 1e-4, (8, 150))
    table = pvjax.fit(data, "collection", temp_cell=25, cells_in_series=cells).to_frame()
    assert share_ok(table) == 1
    expected = {
        "leakage_exponent": 2.6,
        "leakage_current": 2e-4 / cells**2.6,
        "ideality_factor": 1.5,
    }
    assert table[list(expected)].median().to_dict() == pytest.approx(expected, rel=0.05)


def test_auto_fits_organic_cells_and_never_advises_itself():
    table = scored(far_forward, 40, "auto")
    assert share_ok(table) >= 0.95 and not table["wrong"].any()
    assert not table["message"].str.contains("model '").any()


@pytest.mark.parametrize("reach", [6, 20])
def test_repeated_sweeps_get_one_circuit_or_name_its_rival(reach):
    own = organic(np.random.default_rng(0), reach)
    table = scored(lambda rng: read_at(rng, own, evenly(own, 110, -0.2, 1.05)), 20, "auto")
    usual = table["model"].mode()[0]
    named = table["warnings"].str.contains(f"rival:{usual}")
    assert np.mean((table["model"] == usual) | named) >= 0.95


def test_circuits_that_all_describe_a_sweep_far_past_voc_stay_rivals():
    """One diode has to crop these sweeps, and the rest of each does not part the richer ones."""
    u, v = np.linspace(-0.4, 1.1, 40_000), np.arange(-0.2, 0.9, 0.01)
    reach = 10 * (0.95 - u) / 0.95  # in the law of Hecht
    j = 0.015 * reach * -np.expm1(-1 / abs(reach)) - 1e-11 * np.expm1(u / 0.0398) - u / 1e4
    i = np.interp(v, u - 2 * j, j) + np.random.default_rng(0).normal(0, 1.5e-5, (20, len(v)))
    table = pvjax.fit((v, i), "auto", temp_cell=25, cells_in_series=1).to_frame()
    named = table["warnings"].str.contains("rival:amorphous")
    assert np.mean((table["model"] == "amorphous") | named) >= 0.95


def test_a_ripple_is_named_and_the_fit_stands():
    def draw(rng):
        own = thin_film(rng)
        _, v, i = read_at(rng, own, evenly(own, 120, -0.1, 1.03))
        phase = between(rng, 5, 40) * np.linspace(0, 2 * np.pi, 120) + rng.uniform(0, 7)
        return own, v, i + between(rng, 0.005, 0.02) * own.current(0) * np.sin(phase)

    table = scored(draw)
    assert share_with(table, "ripple") >= 0.95 and share_ok(table) >= 0.9
    assert table["wrong"].mean() <= 0.03


@pytest.mark.parametrize("voltage_sign", [1, -1])
def test_settling_is_named_at_the_start_of_the_sweep(voltage_sign):
    def draw(rng, direction=1):
        own = thin_film(rng)
        _, v, i = read_at(rng, own, evenly(own, 200, -0.2, 1.02), 3e-4)
        transient = rng.choice([-0.018, 0.018]) * own.current(0) * np.exp(-np.arange(200) / 4)
        return own, voltage_sign * v[::direction], (i + transient)[::direction]

    table = scored(draw)
    assert share_with(table, "settling") >= 0.85 and share_ok(table) >= 0.95
    assert share_with(scored(lambda rng: draw(rng, -1)), "settling") <= 0.03


def test_a_high_ideality_factor_is_called_effective():
    def draw(n):
        return lambda rng: read_at(rng, own := thin_film(rng, n=n), evenly(own, 80))

    assert share_with(scored(draw(4), 20), "effective:ideality_factor") == 1
    assert share_with(scored(draw(2.5), 20), "effective") == 0


def test_measured_laboratory_cells(public_data):
    cells = [x for _, x in pd.read_csv(public_data / "cells/lab_cells.csv.gz").groupby("curve")]
    v, j = ([x[name].to_numpy() for x in cells] for name in ("voltage_V", "current_density_A_cm2"))
    table = pvjax.fit((v, j), "auto", **GIVEN).to_frame()
    rippled = np.array([x["source"].iloc[0] == "Rusya665" for x in cells])
    assert (
        share_with(table[rippled], "ripple") == 1 and share_with(table[~rippled], "ripple") < 0.03
    )

    def power(v, j):
        fine = np.linspace(0, v.max(), 5000)
        return np.max(fine * PchipInterpolator(v, j)(fine))

    right = abs(table["p_mp"] / list(map(power, v, j)) - 1) < 0.015
    assert np.mean((right & (table["status"] == "ok"))[~rippled]) >= 0.95
