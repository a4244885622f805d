import html
import json
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pvjax
from pvjax import InputError
from pvjax.report import fit_page
from pvjax.results.contents import Contents
from pvjax.results.result import contents_of
from tests.samples import modules
from tests.studies import small_study

HOSTILE = ['<script>document.title="ran"</script>', '"><img src=x onerror=alert(1)>', r"$\oops{$"]
# A page around the report, which uses it as a person would and copies out what it then sees.
DRIVER = """<iframe src="report.html" onload="
const page = this.contentDocument, all = (query) => [...page.querySelectorAll(query)];
const rows = () => all('tr[data-k]').filter(row => row.offsetHeight);
const picked = (name) => {
    rows().find(row => row.cells[0].innerText.includes(name)).click();
    const counts = ['.point', '.residual', '.out'].map(query => all(query).length);
    return [page.getElementById('title').innerText, ...counts];
};
const filtered = ([id, value]) => {
    const control = page.getElementById(id);
    const set = (text) => { control.value = text; control.dispatchEvent(new Event('input')); };
    set(value);
    const names = rows().map(row => row.cells[0].innerText);
    set('');
    return names;
};
const heading = all('th').find(th => th.innerText == 'rmse (A)');
heading.click(); heading.click();
const seen = {
    title: page.title,
    drawn: [...page.images].filter(image => image.naturalWidth > 0).length,
    sorted: rows().map(row => row.cells[heading.cellIndex].innerText),
    spiked: picked('oops'),
    plain: picked('4'),
    heights: all('.point').map(dot => dot.cy.baseVal.value),
    values: page.getElementById('values').innerText.split(/\\s*\\n/),
    logs: (page.getElementById('log').click(), all('.point').map(dot => dot.cy.baseVal.value)),
    filtered: [['status', 'invalid'], ['warning', 'outliers'], ['name', 'ONERROR']].map(filtered),
};
document.body.textContent = 'SEEN' + JSON.stringify(seen) + 'SEEN';
"></iframe>"""


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def batch():
    v, i, _ = modules(12, 30)
    i[0], i[1] = np.nan, -v[1]
    i[2, 9] *= 0.5
    days = pd.date_range("2024-01-01", periods=12).strftime("%Y-%m-%d %H:%M")
    return pvjax.fit(pvjax.Curves(v, i, names=[*HOSTILE, *range(9)], metadata={"timestamp": days}))


def test_one_curve_shows_points_fit_residuals_and_the_maximum_power_point():
    result = pvjax.fit(pvjax.example())
    top, bottom = result.plot("pv").axes
    points, _, peak = top.lines
    np.testing.assert_allclose(
        points.get_ydata(), np.prod(result.points()[["voltage", "current"]], axis=1)
    )
    assert peak.get_ydata()[0] == pytest.approx(0.310695, rel=1e-5)
    assert (top.get_ylabel(), bottom.get_xlabel()) == ("power (W)", "voltage (V)")
    assert [axes.get_yscale() for axes in result.plot().axes[::2]] == ["linear", "linear", "log"]


@pytest.mark.parametrize(
    ("view", "axes"), [("distributions", 9), ("trends", 9), ("worst", 12), ("curve", 6)]
)
def test_batch_views(batch, view, axes):
    figure = batch.plot(view)
    figure.canvas.draw()
    assert len(figure.axes) == axes
    assert view != "trends" or figure.axes[0].get_xlabel() == "timestamp"


def test_a_saved_result_plots_what_it_can(batch, tmp_path):
    batch.save(tmp_path / "out.csv")
    loaded = pvjax.load_results(tmp_path / "out.csv")
    assert len(loaded.plot().axes) == 9
    with pytest.raises(InputError, match=r"load_results\(path, data\)"):
        loaded.plot("iv")
    assert "<script>" not in loaded._repr_html_()


def test_a_comparisons_report(tmp_path):
    small_study().report(tmp_path / "study.html")
    page = (tmp_path / "study.html").read_text()
    assert (
        page.count("<img") == 7
        and "<h2>One vs all quade</h2>" in page
        and "<h2>Wilcoxon</h2>" in page
    )


def test_the_report_stays_small_for_100000_curves(batch, tmp_path):
    table = contents_of(batch).table.iloc[np.arange(100_000) % 12].reset_index(drop=True)
    pvjax.FitResult(Contents(table, contents_of(batch).about)).report(tmp_path / "big.html")
    assert "100,000 curves" in (tmp_path / "big.html").read_text()
    assert (tmp_path / "big.html").stat().st_size < 1.5e6


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_report_in_a_browser(batch, tmp_path):
    batch.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert not re.search(r"(src|href)=\"(?!data:)", page) and page.count("<script>") == 1
    (tmp_path / "driver.html").write_text(DRIVER)
    flags = [
        "--headless",
        "--no-sandbox",
        "--allow-file-access-from-files",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path}/profile",
        "--dump-dom",
    ]
    shown = subprocess.run(
        ["chromium", *flags, (tmp_path / "driver.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=180,
    )
    seen = json.loads(html.unescape(re.search(r"SEEN(.*)SEEN", shown.stdout)[1]))
    assert (seen["title"], seen["drawn"]) == ("pvjax fit", 4)
    errors = sorted(batch.to_frame()["rmse"].dropna(), reverse=True)
    assert [float(x) for x in seen["sorted"] if x] == pytest.approx(errors, rel=1e-3)
    assert seen["spiked"] == [f"{HOSTILE[2]}: ok", 29, 29, 1]
    assert seen["plain"] == ["4: ok", 30, 30, 0]
    assert seen["filtered"] == [[HOSTILE[0]], [HOSTILE[2]], [HOSTILE[1]]]
    # The picture's points are the curve's own, but for a scale and an offset.
    assert np.corrcoef(seen["heights"], batch.points("4")["current"])[0, 1] < -0.999999
    sizes = np.log(batch.points("4")["current"].abs())
    assert np.corrcoef(seen["logs"], sizes)[0, 1] < -0.9999
    values, row = dict(zip(seen["values"][::2], seen["values"][1::2])), batch.to_frame().iloc[7]
    shown = [float(x) for x in values["resistance_series (Ω)"].split(" ± ")]
    assert shown == pytest.approx([row["resistance_series"], row["resistance_series_stderr"]], 0.06)


def test_a_large_batch_shows_its_worst_and_a_sample_within_its_room(batch, tmp_path, monkeypatch):
    monkeypatch.setattr(fit_page, "ROOM", 100_000)
    v, i, _ = modules(300, 100)
    i[277] = np.where(v[277] > v[277, 30], 0.6, 1) * i[277]
    pvjax.fit((v, i)).report(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    names = list(map(int, re.findall(r'tabindex="0"><td>(\d+)', page)))
    assert 277 in names and 30 < len(names) < 70 and "Of 300 curves" in page
    assert np.histogram(names, 3, (0, 300))[0].min() > 5
