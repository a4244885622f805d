"""Rates over whole kinds of measurement, on random devices with a known truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pvjax
from pvjax.curves.rows import running_median
from pvjax.diagnosis import suspects
from pvjax.diagnosis.residuals import whitened_columns
from tests.devices import (
    BOLTZMANN,
    between,
    capacitor,
    device,
    evenly,
    module,
    organic,
    read_at,
    scored,
    share_ok,
    share_with,
    thin_film,
)

ALARMS = "outliers|implausible|correlated|power_quadrant|cropped|ripple|settling|clipped|jumps"


@given(st.integers(0, 999), st.integers(1, 3))
def test_the_fall_without_a_run_is_that_of_a_new_regression(seed, length):
    rng = np.random.default_rng(seed)
    design, y, start = rng.normal(size=(12, 4)), rng.normal(size=12), rng.integers(10)
    r = design @ np.linalg.lstsq(design, y)[0] - y
    falls, deleted = suspects.falls_without(r[None], whitened_columns(design[None], r[None] < 99))
    kept = np.delete(np.arange(12), range(start, start + length))
    without = design @ np.linalg.lstsq(design[kept], y[kept])[0] - y
    assert falls[length - 1, 0, start] == pytest.approx(r @ r - np.sum(without[kept] ** 2), 1e-6)
    assert deleted[length - 1, 0, start] == pytest.approx(without[start + length - 1], 1e-6)


@given(st.integers(0, 999), st.integers(1, 3))
def test_the_running_median_is_numpys(seed, reach):
    y = np.random.default_rng(seed).normal(size=15)
    inner = np.median(np.lib.stride_tricks.sliding_window_view(y, 2 * reach + 1), axis=1)
    found = running_median(np.r_[y, np.nan][None], np.array([15]), reach)[0]
    np.testing.assert_array_equal(found, np.r_[np.pad(inner, reach, "edge"), np.nan])


def spoilt(count, where, points=(40, 120)):
    def draw(rng):
        own = module(rng)
        _, v, i = read_at(rng, own, evenly(own, rng.integers(*points)))
        first = round(where * (len(v) - count))
        size = rng.choice([-1, 1]) * between(rng, 0.05, 0.6) * own.current(0)
        i[first : first + count] += size * rng.uniform(0.8, 1.2, count)
        return own, v, i

    return draw


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("where", [0, 0.4, 0.85, 1])
def test_a_run_of_bad_points_is_found_anywhere(count, where):
    table = scored(spoilt(count, where))
    assert np.mean(table["points_left_out"] == count) >= 0.9 and table["wrong"].mean() <= 0.02
    assert share_ok(table) >= 0.97 and share_with(table, "bypass_steps") <= 0.01


def test_a_last_point_that_few_others_can_check_widens_the_errors():
    draw = spoilt(1, 1, (15, 35))
    assert scored(draw, 300)["wrong"].mean() <= 0.03
    assert scored(draw, 300, keep_outliers=True)["wrong"].mean() > 0.25


@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1)])
def test_overload_codes_turn_no_curve_round(signs):
    def draw(rng):
        own = thin_film(rng)
        _, v, i = read_at(rng, own, evenly(own, 60))
        i[rng.choice([0, 59, rng.integers(60)])] = rng.choice([-999, 999, 65535])
        return own, v * signs[0], i * signs[1]

    table = scored(draw)
    assert set(table["points_left_out"]) == {1} and share_ok(table) == 1 > table["wrong"].sum()


def sparse_two_diodes(rng):
    own = module(rng, n=1, second=rng.uniform(0.1, 0.4))
    return read_at(rng, own, evenly(own, rng.integers(14, 35)), between(rng, 1e-4, 1e-3))


def one_point_at_the_knee(rng):
    own = organic(rng)
    shares = np.r_[np.linspace(0, 0.5, 20), rng.uniform(0.7, 0.85), np.linspace(0.95, 1, 8)]
    return read_at(rng, own, shares * own.voltage(0))


def two_meter_ranges(rng):
    own = module(rng)
    v = evenly(own, 100)
    coarse = (v > rng.uniform(0.7, 0.9) * v[-1]) == (rng.random() < 0.5)
    return read_at(rng, own, v, np.where(coarse, between(rng, 3e-3, 1e-2), 3e-4))


def coarse_converter(rng):
    own = module(rng, rsh=between(rng, 100, 1e5))
    _, v, i = read_at(rng, own, evenly(own, rng.integers(15, 100)), between(rng, 1e-6, 3e-4))
    step = own.current(0) / between(rng, 200, 4000)
    return own, v, np.round(np.round(i / step) * step, 5)


@pytest.mark.parametrize(
    "draw", [sparse_two_diodes, one_point_at_the_knee, two_meter_ranges, coarse_converter]
)
def test_true_points_stay(draw):
    table = scored(draw)
    assert np.mean(table["points_left_out"] > 0) <= 0.02 and table["wrong"].mean() <= 0.03


@pytest.mark.parametrize("bits", [12, 40])
def test_a_saturated_channel_is_clipped(bits):
    def draw(rng):
        own = module(rng)
        _, v, i = read_at(rng, own, capacitor(own, 140), 1e-3, 2e-4)
        step = own.current(0) * rng.uniform(0.9, 0.98) / 2**bits
        return own, v, np.minimum(np.round(i / step), 2**bits) * step

    table = scored(draw)
    assert share_with(table, "clipped_points") >= 0.93 and table["wrong"].mean() <= 0.04


def test_voltage_noise_is_corrected_where_it_biases():
    def draw(rng):
        own = module(rng)
        return read_at(rng, own, capacitor(own, 2000), 2e-3, between(rng, 3e-3, 5e-3))

    table, plain = scored(draw, 40), scored(draw, 40, keep_outliers=True)
    assert not table["wrong"].any() and plain["wrong"].mean() > 0.3
    assert share_with(table, "voltage_noise") == 1 and share_with(plain, "voltage_noise") == 0
    assert np.all(table["objective_value"] == table["rmse"]) and np.all(
        (table["rmse"] > plain["rmse"]) | (table["points_left_out"] > 0)
    )


def test_dwelling_at_one_voltage_is_not_correlated_noise():
    def draw(rng):
        own = module(rng)
        v = np.r_[
            capacitor(own, rng.integers(30, 120), 1e-4), [own.voltage(0)] * rng.integers(50, 400)
        ]
        return read_at(rng, own, v, between(rng, 5e-4, 3e-3), between(rng, 1e-4, 1e-3))

    table = scored(draw)
    assert share_with(table, ALARMS) <= 0.03 and table["wrong"].mean() <= 0.02


def test_a_current_that_jumps_is_no_noise():
    def draw(rng):
        own = thin_film(rng)
        _, v, i = read_at(rng, own, evenly(own, 80))
        first = rng.integers(2, 30)
        i[first : first + rng.integers(5, 15)] *= rng.uniform(0.5, 0.9)
        return own, v, i

    table = scored(draw)
    assert share_with(table, "current_jumps") >= 0.97 and share_ok(table) <= 0.02


@pytest.mark.parametrize(("sign", "dark"), [(1, None), (-1, None), (1, True)])
def test_a_meters_offset_is_measured_and_is_not_light(sign, dark):
    offsets = []

    def draw(rng):
        own = thin_film(rng, rsh=between(rng, 1e6, 1e9), lit=False)
        v = np.linspace(rng.choice([-1, -0.5, -0.2]), own.voltage(-0.05), 120)
        offsets.append(rng.choice([-1, 1]) * between(rng, 1e-9, 1e-7))
        i = own.current(v) * rng.normal(1, 3e-3, 120) + rng.normal(0, 1e-10, 120) + offsets[-1]
        return own, sign * v, -i

    table = scored(draw, dark=dark)
    assert share_with(table, "dark") == 1 and share_with(table, "reversed_voltage") == (sign < 0)
    assert share_ok(table) >= 0.98 and not table["wrong"].any() and not table["photocurrent"].any()
    assert np.mean(abs(table["current_offset"] - offsets) < 1e-10) >= 0.95


def test_exact_zeros_do_not_hold_a_dark_fit_down():
    v = np.r_[np.linspace(0, 4, 9), np.linspace(4.2, 28, 100)]
    result = pvjax.fit((v, np.where(v > 4, np.round(1.4e-5 * v**2, 5), 0)))
    assert result.to_frame()["rmse"][0] < 1e-4 and "dark" in result.to_frame()["warnings"][0]


@pytest.mark.parametrize(("start", "end"), [((0.3, 0.85), (1, 1)), ((0, 0), (0.8, 0.97))])
def test_beyond_the_sweep_a_key_point_is_right_or_wide_or_empty(start, end):
    def draw(rng):
        own = module(rng, n=1, second=rng.uniform(0.1, 0.4))
        return read_at(rng, own, evenly(own, 100, rng.uniform(*start), rng.uniform(*end)), 3e-4)

    table = scored(draw)
    assert table["wrong"].mean() <= 0.02 and table["fill_factor"].isna().mean() > 0.1
    assert table["p_mp"].notna().mean() > 0.8


def test_one_diode_on_an_organic_cell_is_ok_only_within_a_percent():
    def draw(rng):
        own = organic(rng)
        return read_at(rng, own, evenly(own, 60))

    table = scored(draw)
    assert not table["wrong"].any() and share_with(table, "power_quadrant") > 0.05


def test_measured_values_never_reach_across_the_knee():
    own = module(np.random.default_rng(0))
    shares = np.r_[0.17, 0.175, 0.18, 0.2, 0.26, 0.92, 0.96, 0.985, 0.994, 0.997, 0.999]
    v = shares * own.voltage(0)
    row = pvjax.fit((v, own.current(v))).to_frame().iloc[0]
    assert row["measured_i_sc"] == pytest.approx(own.current(0), rel=1e-3)
    assert np.isnan(row["measured_fill_factor"])
    assert row["fill_factor"] == pytest.approx(own.key_points()["fill_factor"], rel=1e-3)


def test_a_cryogenic_cell_is_plausible():
    def draw(rng):
        kelvin = between(rng, 4, 130)
        n = max(rng.uniform(1, 3), rng.uniform(0.008, 0.025) / (BOLTZMANN * kelvin))
        own = device(0.03, rng.uniform(1, 1.4), n, 0.01, 1000, temp_cell=kelvin - 273.15)
        return read_at(rng, own, evenly(own, 200, end=1.005), 5e-4)

    table = scored(draw)
    assert share_with(table, "implausible|effective") == 0 and table["fill_factor"].max() > 0.93


def test_a_steep_breakdown_is_named():
    def draw(rng):
        own = thin_film(rng)
        _, v, i = read_at(rng, own, np.arange(-rng.choice([2, 3]), own.voltage(0) + 0.03, 0.04))
        return own, v, i + own.current(0) * between(rng, 1, 30) * np.exp((v[0] - v) / 0.2)

    table = scored(draw)
    assert share_with(table, "reverse_breakdown") >= 0.97 and table["wrong"].mean() <= 0.02
    assert share_with(table, "reversed_voltage") == 0


def test_advice_leaves_out_what_has_been_done():
    own = organic(np.random.default_rng(0), reach=2)
    data = evenly(own, 60), own.current(evenly(own, 60))

    def message(**options):
        return pvjax.fit(data, **options).to_frame()["message"][0]

    assert "'auto'" in message() and "bounds" not in message()
    assert "bounds" in message(fixed={"resistance_shunt": np.inf})
    v = np.linspace(-3, 0.8, 80)
    data = v, own.current(v) + 0.1 * np.exp((v[0] - v) / 0.2)
    assert "voltage_range" in message(keep_outliers=True)
    assert "breakdown" in message(voltage_range=(-2.9, 1))
    assert "voltage_range" not in message(voltage_range=(-2.9, 1))
