"""Batches of known cells. pvlib gives their curves and their true key points."""

import io
import re
import shlex
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib import pvsystem

import pvjax
from pvjax import InputError
from pvjax.batch.names import direction_in, without_direction
from pvjax.cli import main
from pvjax.errors import PvjaxWarning

V = np.linspace(-0.1, 1.2, 80)
A = 1.5 * 0.0256926


def sweep(name, light=0.02, series=3.0, way="forward", dead=None, i0=2e-14, **facts):
    """One curve's rows, and its true key points."""
    circuit = light, i0, series, 5000.0, A
    i = {"short": -V / 20, "open": 0 * V}[dead] if dead else pvsystem.i_from_v(V, *circuit)
    i = i + 2e-6 * np.random.default_rng(len(name)).normal(size=len(V))
    rows = pd.DataFrame({"curve": name, "voltage_V": V, "current_A": i, **facts})
    truth = pvsystem.singlediode(*circuit) if light and not dead else {}
    return rows[:: -1 if way == "reverse" else 1], {"curve": name, "way": way, **facts, **truth}


def fitted(sweeps):
    rows, truths = zip(*sweeps)
    return pvjax.fit(pd.concat(rows), id_column="curve", temp_cell=25), pd.DataFrame(truths)


def saved_and_loaded(result, suffix, folder):
    if suffix:
        result.save(folder / f"a.{suffix}")
    return pvjax.load_results(folder / f"a.{suffix}") if suffix else result


@pytest.fixture(scope="module")
def batch():
    rng, sweeps = np.random.default_rng(0), []
    for sample, dead in {
        "A": {},
        "=B": {1: "short", 4: "open"},
        "C": dict.fromkeys(range(6), "short"),
    }.items():
        for pixel in range(6):
            own = {"light": rng.uniform(0.018, 0.024), "dead": dead.get(pixel), "sample": sample}
            for way, series in (("forward", rng.uniform(4, 12)), ("reverse", 3)):
                sweeps.append(sweep(f"{sample}_px{pixel}_{way}", series=series, way=way, **own))
        sweeps.append(sweep(f"{sample}_px0_lamp_off", 0, sample=sample))
    return fitted(sweeps)


@pytest.mark.parametrize("suffix", ["", "csv", "xlsx", "parquet"])
def test_yields_medians_and_indices(batch, suffix, tmp_path):
    result, truth = saved_and_loaded(batch[0], suffix, tmp_path), batch[1]
    table = result.summary("sample").set_index(["sample", "sweep_direction"])
    assert list(table["curves"]) == [6] * 6
    assert list(table["yield"]) == pytest.approx([1, 1, 4 / 6, 4 / 6, 0, 0])
    assert table.loc["C", "p_mp_median"].isna().all()
    for key, own in truth.dropna(subset="p_mp").groupby(["sample", "way"]):
        best = own.loc[own["p_mp"].idxmax()]
        assert table.loc[key, "best_curve"] == best["curve"]
        for name in ("v_oc", "i_sc", "p_mp"):
            found = table.loc[key, [f"{name}_{end}" for end in ("q1", "median", "q3", "best")]]
            expected = [*np.percentile(own[name], [25, 50, 75]), best[name]]
            assert list(found) == pytest.approx(expected, 1e-3)
    assert table.loc[("A", "reverse"), "resistance_series_median"] == pytest.approx(3, 0.01)

    pairs, power = result.hysteresis(), truth.set_index("curve")["p_mp"]
    assert len(pairs) == 18 and pairs["device"][6] == "=B_px0" and not pairs.attrs["unpaired"]
    expected = 1 - power[pairs["forward"]].to_numpy() / power[pairs["reverse"]].to_numpy()
    np.testing.assert_allclose(pairs["hysteresis_index"], expected, atol=3e-4)


def test_ways_to_group_and_wrong_ones(batch):
    result, truth = batch
    expected = result.summary("sample")["p_mp_median"]
    for by in (r"^(.+)_px", re.compile("^[^_]+"), ["sample"], list(truth["sample"])):
        pd.testing.assert_series_equal(result.summary(by)["p_mp_median"], expected)
    assert list(result.summary()["curves"]) == [18, 18]
    assert set(result.summary("(A)_")["group"]) == {"A", "(other)"}
    for by, text in {"sampel": "sample", "(Z)": "matches no name", "(": "regular"}.items():
        with pytest.raises(InputError, match=text):
            result.summary(by)


def test_a_poor_fit_counts_by_its_points_and_units_stay_apart(tmp_path):
    rows, truth = sweep("a")
    for folder, heading in (("x", "current_A"), ("y", "current_A"), ("y/z", "J (A/cm2)")):
        (tmp_path / folder).mkdir()
        own = rows.drop(columns="curve").rename(columns={"current_A": heading})
        own.to_csv(tmp_path / folder / "a.csv", index=False)
    (tmp_path / "x" / "notes.txt").write_text("Monday")
    result = pvjax.fit(tmp_path, fixed={"resistance_shunt": 100})
    assert "ok" not in set(result.to_frame()["status"])
    assert result.summary()[["current_unit", "working"]].to_numpy().tolist() == [
        ["A", 2],
        ["A/cm2", 1],
    ]
    table = result.summary("folder")
    assert list(table["folder"]) == ["x", "y", "y/z"] and list(table["yield"]) == [1] * 3
    np.testing.assert_allclose(table["p_mp_median"], truth["p_mp"], 3e-3)
    assert table["resistance_series_median"].isna().all()


def test_pairs_by_order_by_name_against_the_points_and_those_left_over():
    ways = ["forward", "reverse", "reverse", "forward", "reverse", "forward"]
    sweeps = [sweep(f"run {k}", way=way) for k, way in enumerate(ways)]
    sweeps += [sweep("dim", 0.002, way="reverse"), sweep("p_fwd"), sweep("q_rev", way="reverse")]
    sweeps += [sweep("b_rev", way="reverse"), sweep("b_for", series=9, way="reverse")]
    with pytest.warns(PvjaxWarning, match=r"run 2 \(no forward sweep\)"):
        pairs = fitted(sweeps)[0].hysteresis()
    assert pairs[["forward", "reverse", "paired_by"]].to_numpy().tolist() == [
        ["run 0", "run 1", "order"], ["run 3", "run 4", "order"], ["b_for", "b_rev", "name"],
    ]  # fmt: skip
    assert pairs.attrs["unpaired"] == ["run 2", "run 5", "dim", "p_fwd", "q_rev"]


@given(
    st.from_regex(r"[A-E][0-9]_px[1-8]", fullmatch=True),
    st.sampled_from([("fwd", "rev"), ("Forward", "Backward"), ("FS", "RS"), ("for", "rev")]),
    st.sampled_from(["{}_{}", "{} ({}).txt", "data for {}-{}.csv", "{}:{}"]),
)
def test_names_state_their_direction(stem, words, form):
    names = [form.format(stem, word) for word in words]
    assert list(map(direction_in, names)) == ["forward", "reverse"]
    assert without_direction(names[0]) == without_direction(names[1])
    assert direction_in(f"data for {stem} preview.csv") == ""


@pytest.fixture(scope="module")
def series():
    lights = (0, 10, 100, 300, 1000)
    return fitted(
        sweep(f"{d} at {g}", 0.02 * (g / 1000) ** power, device=d, irradiance=g)
        for d, power in (("a", 1.0), ("b", 0.9))
        for g in lights
    )


def test_an_intensity_series(series):
    result, truth = series
    table = result.intensity_series()
    assert list(table["device"]) == ["a", "b"] and list(table["curves"]) == [4, 4]
    np.testing.assert_allclose(table["current_exponent"], [1, 0.9], atol=2e-3)
    own = truth.query("device == 'b' and irradiance > 0")
    (slope, _), covariance = np.polyfit(np.log(own["i_sc"]), own["v_oc"], 1, cov=True)
    found = table.loc[1, ["ideality_factor", "ideality_factor_stderr"]] * 0.0256926
    assert list(found) == [pytest.approx(slope, 2e-3), pytest.approx(covariance[0, 0] ** 0.5, 0.1)]


@pytest.fixture(scope="module")
def aged():
    """Pixel 0 loses current, 1 gains resistance, 2 has one bad contact, 3 is dead and 4 dies."""
    sweeps = []
    for hour in range(0, 100, 5):
        changes = [
            {"light": 0.02 * np.exp(-hour / 200)}, {"series": 3 + hour / 4},
            {"light": 0.01 if hour == 20 else 0.02}, {"dead": "short"},
            {"dead": "open" if hour > 52 else None},
        ]  # fmt: skip
        date = str(pd.Timestamp("2026-05-01") + pd.Timedelta(hours=hour))
        sweeps += [
            sweep(f"m{len(sweeps) + k}", pixel=k, time=hour, date=date, **own)
            for k, own in enumerate(changes)
        ]
    return fitted(sweeps[::-1])


@pytest.mark.parametrize(("time", "suffix"), [("time", ""), ("date", "csv")])
def test_ageing(aged, time, suffix, tmp_path):
    table = saved_and_loaded(aged[0], suffix, tmp_path).ageing(time).set_index("pixel").sort_index()
    assert list(table["status"]) == ["reached", "reached", "not reached", "dead", "reached"]
    for pixel in (0, 1):
        own = aged[1].query("pixel == @pixel")
        relative = own["p_mp"] / own["p_mp"].iloc[-1]
        assert table["t80"][pixel] == pytest.approx(np.interp(0.8, relative, own["time"]), 2e-3)
        assert table["loss"][pixel] == pytest.approx(1 - relative.iloc[0], 2e-3)
    shares = table.filter(like="_loss").div(table["loss"], axis=0)[:2]
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert shares["j_sc_loss"][0] > 0.95 and shares["fill_factor_loss"][1] > 0.95
    assert table["t80"][4] == pytest.approx(51, 1e-3) and table["t80"][2:4].isna().all()
    with pytest.raises(InputError, match="numbers or ISO dates"):
        aged[0].ageing("curve")


def test_the_plots_show_the_cells(batch, series, aged):
    result, truth = batch
    dots = [x for x in result.plot("box").axes[0].lines if x.get_marker() == "o"]
    drawn = np.sort(np.concatenate([x.get_ydata() for x in dots]))
    np.testing.assert_allclose(drawn, np.sort(truth["v_oc"].dropna()), 1e-3)
    best = result.plot("best", by="sample").axes[0]
    assert len(best.lines) == 4 + 1 and best.get_ylabel() == "current (mA)"
    assert len(result.plot("hysteresis").axes[0].lines[0].get_xdata()) == 10
    assert len(series[0].plot("intensity").axes) == 2
    assert len(aged[0].plot("ageing").axes[0].lines) == 4 + 1
    names = [f"a very long name with $ that all the groups share, {k % 36}" for k in range(39)]
    result.plot("box", by=names).savefig(io.BytesIO())
    plt.close("all")


def test_the_command_and_the_report_have_what_the_data_has(
    batch, series, aged, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    cases = {"hysteresis": batch[0], "intensity": series[0], "ageing": aged[0]}
    for name, result in cases.items():
        result.save(f"{name}.csv")
        assert main(["summary", f"{name}.csv", "-o", "all.xlsx", "--report", "a.html"]) == 0
        assert openpyxl.load_workbook("all.xlsx").sheetnames == [
            "summary",
            name,
            "results",
            "pvjax",
        ]
        assert re.findall('alt="plot: (\\w+)', Path("a.html").read_text())[:2] == ["box", name]
        assert len(pvjax.load_results("all.xlsx")) == len(result)
    sheet = pd.read_excel("all.xlsx", "ageing", engine="openpyxl")
    np.testing.assert_allclose(sheet["t80"], aged[0].ageing("time")["t80"], 1e-12)
    assert "not reached" in capsys.readouterr().out

    for _ in range(2):  # the second time, it knows its own output
        assert main(shlex.split("summary hysteresis.csv --by sample -o s.csv --plot b.png")) == 0
    assert list(pd.read_csv("s.csv")["sample"][1:3]) == ["A", "'=B"]
    for words in ("hysteresis.csv --model auto", "hysteresis.csv -o hysteresis.csv", "s.csv"):
        assert main(["summary", *words.split()]) == 2


def test_cells_measured_one_after_the_other_are_no_ageing_series(tmp_path, capsys):
    for k in range(6):
        rows = sweep("", time=k, sample="A")[0].drop(columns="curve")
        rows.to_csv(tmp_path / f"cell{k}.csv", index=False)
    with warnings.catch_warnings(action="error", category=PvjaxWarning):
        assert main(["summary", str(tmp_path)]) == 0
    assert "Ageing" not in capsys.readouterr().out
