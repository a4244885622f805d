"""`bypass_diodes`, on modules that are simulated cell by cell."""

import jax
import numpy as np
import pytest

import pvjax
from pvjax import InputError, fit
from pvjax.models import bypass_diodes
from pvjax.results import storage
from pvjax.results.result import contents_of
from tests.samples import modules
from tests.shading import CURRENTS, measured, partly_shaded, shaded, substring

GIVEN = {"cells_in_series": 60, "temp_cell": 25}
LEVELS = [f"photocurrent_{k}" for k in (1, 2, 3)]
TRUTH = {
    "saturation_current": 1e-9, "resistance_series": 0.3, "resistance_external": 0.1,
    "ideality_factor": 1.1, **dict(zip(LEVELS, (8.0, 5.0, 2.0))),
    "share_1": 0.3, "share_2": 0.3, "share_3": 0.4,
    **{f"resistance_shunt_{k}": 50.0 * k for k in (1, 2, 3)},
}  # fmt: skip


def test_levels_and_the_loss_are_recovered_and_equal_levels_are_merged():
    v, i, loss, levels = shaded(40)
    result = fit((v, i), "bypass_diodes", **GIVEN)
    table, repeated = result.to_frame(), (np.diff(levels) == 0).any(axis=1)
    good = np.all(abs(table[LEVELS] / levels - 1) < 0.01, axis=1)
    assert np.mean(good & (abs(table["mismatch_loss"] - loss) < 0.01)) >= 0.95
    assert set(table["status"]) == {"ok"} and np.all(np.diff(table[LEVELS]) <= 0)
    np.testing.assert_allclose(table.filter(regex=r"share_\d$").sum(axis=1), 1)
    merged = table["warnings"].str.contains("merged_groups")
    assert np.mean(merged == repeated) >= 0.95
    assert table["warnings"][merged].str.contains("unidentified:share_2").all()
    marks = result.plot("iv", int(np.argmin(repeated))).axes[0].texts
    assert len(marks) == 3


def test_shade_on_a_few_cells_gives_the_loss_and_a_physical_diode():
    v, i, power, loss = partly_shaded(32)
    table = fit((v, i), "bypass_diodes", **GIVEN).to_frame()
    miss = abs(table["mismatch_loss"] - loss)
    assert np.mean(miss < 0.02) >= 0.9 and not np.any(miss > 0.02)
    assert np.mean(miss < 3 * table["mismatch_loss_stderr"]) >= 0.85
    assert set(table["status"]) == {"ok"}
    np.testing.assert_allclose(table["p_mp"], power, 0.01)
    assert np.mean(abs(table["ideality_factor"] - 1.05) < 0.15) >= 0.9


def test_shade_on_every_substring_keeps_its_power():
    """Only the knee tells it from weak light, so a simpler circuit fits the rest as well."""
    rng = np.random.default_rng(0)
    lights = np.linspace(0.2, 0.4, 12)
    strings = [sum(substring(n, light) for n in rng.integers(2, 7, 3)) for light in lights]
    v, i, power = map(np.array, zip(*(measured(x, rng, 200) for x in strings)))
    result = fit((v, i), "bypass_diodes", **GIVEN)
    table = result.to_frame()
    assert set(table["status"]) == {"ok"}
    np.testing.assert_allclose(table["p_mp"], power, 0.007)
    # Levels that are nearly the same would print their labels over each other.
    gap = -np.diff(table[LEVELS]) / table[["i_sc"]].to_numpy()
    crowded = np.flatnonzero(((gap > 0) & (gap < 0.03)).any(axis=1))[0]
    heights = sorted(x.xy[1] for x in result.plot("iv", int(crowded)).axes[0].texts)
    assert heights and np.all(np.diff(heights) > 0.03 * table["i_sc"][crowded])


def test_a_loss_that_the_curve_cannot_show_is_empty_and_says_why():
    rng, clear = np.random.default_rng(0), substring()
    cases = {
        "": 3 * clear,
        "dark_substring": 2 * clear + substring(20, 0),
        "unseen_light": 3 * substring(1, 0.5),
    }
    v, i, power = map(np.array, zip(*(measured(x, rng) for x in cases.values())))
    table = fit((v, i), "bypass_diodes", **GIVEN).to_frame()
    assert table["mismatch_loss"][0] < 0.002 and table["mismatch_loss"][1:].isna().all()
    assert all(code in warnings for code, warnings in zip(cases, table["warnings"]))
    assert table["message"][1:].str.contains("mismatch_loss is empty").all()
    np.testing.assert_allclose(table["p_mp"], power, 0.01)
    assert table["ideality_factor"][2] > 0.8
    # Half cells with their bottom row in the shade: a clear chain beside a shaded one, and no step.
    shade = np.interp(v[0], 3 * substring(2, 0.5)[::-1], CURRENTS[::-1])
    row = fit((v[0], (i[0] + shade) / 2), "bypass_diodes", **GIVEN).to_frame().iloc[0]
    assert np.isnan(row["mismatch_loss"])


def test_measured_steps_are_not_left_in_a_wrong_optimum(public_data):
    curves = pvjax.read(public_data / "shaded" / "sdle_stepped_70.csv.gz")[:24]
    table = fit(curves, "bypass_diodes", keep_outliers=True).to_frame()
    # SciPy's least_squares leaves 0.45% of Isc at the median, with wholly shaded groups.
    assert (table["rmse"] / table["measured_i_sc"]).max() < 0.0045


def test_a_result_without_the_later_parameters_still_draws(tmp_path):
    curve = pvjax.simulate(TRUTH, "bypass_diodes", cells_in_series=60)
    contents = contents_of(fit(curve, "bypass_diodes"))
    later = contents.table.filter(regex="shaded|breakdown").columns
    storage.write(tmp_path / "a.csv", contents.table.drop(columns=later), contents.about)
    loaded = pvjax.load_results(tmp_path / "a.csv", curve)
    assert loaded.points()["absolute_error"].max() < 1e-3 and len(loaded.correlation()) == 14
    loaded.report(tmp_path / "a.html")


def test_error_bars_match_the_scatter():
    curves = pvjax.simulate(
        TRUTH, "bypass_diodes", cells_in_series=60, sigma_current=0.008, repeats=60
    )
    table = fit(curves, "bypass_diodes").to_frame()
    for name in (*LEVELS, "share_1", "share_3", "p_mp", "v_oc"):
        assert 0.6 < table[f"{name}_stderr"].median() / table[name].std() < 1.6, name


def test_auto_takes_it_for_steps_only():
    v, i, _, _ = shaded(6, seed=1)
    assert set(fit((v, i), "auto", **GIVEN).to_frame()["model"]) == {"bypass_diodes"}
    sharp = fit((v, i), "auto", cells_in_series=150).to_frame()  # as partly shaded groups look
    assert set(sharp["model"]) == {"bypass_diodes"}
    assert fit((v, i)).to_frame()["message"].str.contains("'bypass_diodes'").all()
    assert fit(modules(200, 100)[:2], "auto").to_frame()["rmse_bypass_diodes"].isna().all()


def test_another_number_of_substrings_with_a_named_optimiser_and_saved(tmp_path):
    truth = {name: x for name, x in TRUTH.items() if name[-1] != "3"}
    curve = pvjax.simulate(truth, "bypass_diodes", cells_in_series=60)
    de = pvjax.optimizers.de(generations=150, crossover=0.9, mutation=0.6)
    plain = {"breakdown_voltage": np.inf, "shaded_fraction_1": 1, "shaded_fraction_2": 1}
    fit(curve, "bypass_diodes", substrings=2, optimizer=de, fixed=plain).save(tmp_path / "a.csv")
    loaded = pvjax.load_results(tmp_path / "a.csv", curve)
    assert loaded.points()["absolute_error"].max() < 1e-4 and "share_3" not in loaded.to_frame()
    assert list(loaded.to_frame().loc[0, LEVELS[:2]]) == pytest.approx([8, 5], 1e-3)
    for wrong in ({"substrings": 9}, {"fixed": {"share_1": 0.5}}):
        with pytest.raises(InputError, match=r"2 to 8|fix all"):
            fit(curve, "bypass_diodes", **wrong)


@pytest.mark.usefixtures("x64")
def test_the_traceable_fit():
    curve = pvjax.simulate(TRUTH, "bypass_diodes", cells_in_series=60)
    found = jax.jit(lambda i: pvjax.fit_traceable(curve.voltage[0], i, bypass_diodes, **GIVEN))
    values = found(curve.current[0])
    assert {name: float(values[name]) for name in TRUTH} == pytest.approx(TRUTH, rel=1e-3)
