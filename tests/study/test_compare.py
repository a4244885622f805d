import numpy as np
import pandas as pd
import pytest
from pvlib import pvsystem

import pvjax
from pvjax import InputError, optimizers
from pvjax.report.rank_plots import plot_table
from pvjax.study import runs
from pvjax.study.papers import PAPERS
from pvjax.study.papers.common import Bench
from tests.samples import CELL
from tests.studies import CONTENDERS, curve, small_study


def test_simulated_curves_match_pvlib_and_have_the_noise_asked_for():
    exact = pvjax.simulate(CELL | {"photocurrent": [0.76, 0.3]}, points=30)
    np.testing.assert_allclose(
        exact.current[0], pvsystem.i_from_v(exact.voltage[0], **CELL), atol=1e-12
    )
    assert np.abs(exact.current[:, -1]).max() < 1e-12
    noisy = pvjax.simulate(CELL, points=30, repeats=400, sigma_current="1%")
    assert np.std(noisy.current[:, 0]) == pytest.approx(0.0076, rel=0.1)
    with pytest.raises(InputError, match="also needs a value for"):
        pvjax.simulate({"photocurrent": 1})


def test_measures_match_their_definitions():
    study, (v,), (i,) = small_study(), curve().voltage, curve().current
    table = study.to_frame()
    assert len(table) == 3 * 6 and table["objective_value"][:6].nunique() == 6
    row = table.iloc[0]
    values = (row[list(CELL)[:4]].tolist(), row["ideality_factor"] * pvjax.models.thermal_voltage())
    error = pvsystem.i_from_v(v, *values[0], values[1]) - i
    relative = 1 - pvsystem.v_from_i(i[1:], *values[0], values[1]) / v[1:]
    expected = [
        np.sqrt(np.mean(error**2)),
        np.sum(error**2),
        np.abs(error).mean(),
        error.mean(),
        np.sqrt(np.mean(relative**2)),
    ]
    assert list(row[["rmse", "sse", "mae", "mbe", "rmspe"]]) == pytest.approx(expected, rel=1e-6)
    assert row["ape_photocurrent"] == pytest.approx(abs(row["photocurrent"] / 0.76 - 1))
    np.testing.assert_allclose(
        study.points("de", run=0)["absolute_error"], np.abs(error), atol=1e-12
    )

    stats = study.parameters().set_index(["optimizer", "parameter"]).loc["de", "photocurrent"]
    found = table["photocurrent"][:6]
    assert stats["iqr"] == pytest.approx(np.subtract(*np.percentile(found, [75, 25])))
    assert stats["ape_median"] == pytest.approx(abs(np.median(found) / 0.76 - 1))
    assert list(study.summary()["success_rate"]) == [0, 0, 1]
    assert study.scores(cases="parameters").shape == (5 + 1 + 1, 3)
    assert study.history().query("optimizer == 'de' and run == 0").iloc[-1][
        "objective_value"
    ] == pytest.approx(row["rmse"], rel=1e-5)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_an_interrupted_study_resumes(tmp_path, monkeypatch, suffix):
    options, ran, run = {"runs": 6, "output": tmp_path / f"study.{suffix}"}, [], runs.run_optimizer
    whole = small_study()

    def interrupted(label, *arguments):
        ran.append(label)
        if ran == ["de", "pso"]:
            raise KeyboardInterrupt
        return run(label, *arguments)

    monkeypatch.setattr(runs, "run_optimizer", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pvjax.compare(curve(), CONTENDERS, **options)
    with pytest.raises(InputError, match="--resume"):
        pvjax.compare(curve(), CONTENDERS, **options)
    with pytest.raises(InputError, match="Cannot resume"):
        pvjax.compare(curve(), CONTENDERS | {"de": optimizers.de(9)}, resume=True, **options)
    pvjax.compare(curve(), CONTENDERS, resume=True, **options)
    assert ran == ["de", "pso", "pso", "auto"]
    loaded = pvjax.load_results(options["output"])
    pd.testing.assert_frame_equal(
        loaded.to_frame().drop(columns="seconds"), whole.to_frame().drop(columns="seconds")
    )
    assert loaded.tables()["one_vs_all"]["first"][0] == "auto"


def test_gao_and_patel_are_reproduced(tmp_path):
    best, points, totals, module = (x.table for x in PAPERS["gao"](Bench(runs=20))[1:])
    np.testing.assert_allclose(totals["RMSE"], totals["RMSE, published"], 1e-5)
    np.testing.assert_allclose(totals["sum of errors"], totals["sum of errors, published"], 1e-3)
    np.testing.assert_allclose(points["r"].iloc[[0, -1]], [0.07023633, 0.78323784], 1e-5)
    # PWP201 has an Isc of 1.03 A, and a Voc of 16.78 V, which is 17.0 times 36 kT/q.
    expected = 1.03 / np.expm1([17.0, 17.0 / 4])
    np.testing.assert_allclose(module[["I0 from", "I0 to"]].iloc[0], expected, 0.02)
    np.testing.assert_allclose(best["rbcnm"], best["published"], rtol=1e-6)
    section = PAPERS["patel"](Bench(quick=True, runs=4, folder=tmp_path))[0]
    table, (_, steps, view) = section.table, section.figures[0]
    assert steps["fitness"].is_monotonic_decreasing and len(plot_table(steps, view).axes) == 6
    ours, theirs = (
        (table[column] / table["simulated"] - 1).abs().groupby(table["cell"]).max()
        for column in ("rao3, 10 members", "published")
    )
    assert np.all(ours <= theirs)


def test_louzazni_and_deaconu_do_not_reach_their_claims():
    table, module = (x.table.set_index("source") for x in PAPERS["louzazni"](Bench(quick=True)))
    assert module["rmse"]["published parameters"] == pytest.approx(2.42e-3, abs=2e-5)
    assert table["rmse"]["published parameters"] == pytest.approx(0.14, abs=0.005)
    assert table["two_zone"].idxmin() == "default solver"
    claims, grids = (x.table for x in PAPERS["deaconu"](Bench(quick=True)))
    # An independent program's values for five and six nodes.
    np.testing.assert_allclose(grids["usual box"], [5.148e-3, 1.58e-3], 4e-3)
    assert grids.iloc[0, 1] == pytest.approx(9.825e-4, rel=1e-3)
    row = claims.iloc[0]
    assert row["its parameters"] == pytest.approx(row["published"], rel=1e-5)
    assert row["published"] < row["default solver"] < row["psda, 4 rounds"]


def test_olikhs_three_parts_rank_runs_of_known_quality(monkeypatch):
    """The searches take an hour, so runs with chosen errors stand in for them."""
    errors, studied = {"auto": 1e-9, "stlbo": 1e-5, "de": 1e-3, "pso": 1e-1}, []

    def made_up(settings, curves, rows, width):
        name = getattr(settings.optimizer, "name", "auto")
        studied.append((name, len(rows), getattr(settings.optimizer, "generations", None)))
        position, run = np.repeat(rows, settings.runs), np.tile(range(settings.runs), len(rows))
        factor = {"de": 4, "pso": 0.25}.get(name, 1) if settings.loss == "absolute" else 1
        error = errors[name] * factor * (1 + run / 10)
        truth = curves.metadata.iloc[position].rename(columns=lambda c: c.removeprefix("true_"))
        first = {"position": position, "run": run, "status": "ok", "cells_in_series": 1}
        last = dict.fromkeys(("objective_value", "rmspe", "seconds", "evaluations", "scale"), error)
        found = {name: x.to_numpy() * (1 + error) for name, x in truth.items()}
        yield pd.DataFrame(first | found | last | {"history": "[]"})

    monkeypatch.setattr(runs, "_run_rows", made_up)
    single, each, shunt, ten, _, loss = PAPERS["olikh"](Bench(quick=True, runs=8))
    # Eight runs that agree on three methods give a Friedman statistic of 16.
    np.testing.assert_allclose(each.table["friedman"], np.exp(-8))
    assert set(each.table["best"]) == {"stlbo"} and len(shunt.table) == 3 * 2
    pictures = [plot_table(data, view) for _, data, view in (*single.figures[1:], *ten.figures)]
    assert [bar.get_height() for bar in pictures[0].axes[0].patches] == [16, 8, 0, 0, 8, 16]
    assert [text.get_text() for text in pictures[-1].axes[0].texts] == ["3"] * 3
    for section, cases in ((single, 8 * 8), (ten, 91)):
        assert section.table["mean rank"][:3].to_dict() == {"stlbo": 1, "de": 2, "pso": 3}
        assert list(section.table["all within 1%"]) == [1, 1, 0, 1]
        assert f"over {cases} cases" in section.notes[0]
    assert loss.table[["squared", "absolute"]].values.tolist() == [[9, 0], [0, 0], [0, 9]]
    # The squared study of the single curve serves two parts, and runs once.
    assert [x[1:] for x in studied if x[0] == "de"] == [(1, 400), (10, 600), (1, 400)]
