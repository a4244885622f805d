import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pvjax
from pvjax import InputError
from pvjax.results.contents import Contents
from pvjax.results.result import contents_of
from tests.samples import modules
from tests.studies import small_study

HOSTILE = ['<script>document.title="ran"</script>', '"><img src=x onerror=alert(1)>', r"$\oops{$"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def batch():
    v, i, _ = modules(12, 30)
    i[0], i[1] = np.nan, -v[1]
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
    assert page.count("<img") == 4 and "<h2>Wilcoxon</h2>" in page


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
    # A page around the report clicks a heading twice, and copies out what it then sees.
    (tmp_path / "driver.html").write_text(
        """<iframe src="report.html" onload="
        const page = this.contentDocument;
        const table = [...page.querySelectorAll('section')]
            .find(s => s.innerText.startsWith('Results'));
        const heading = [...table.querySelectorAll('th')].find(th => th.innerText == 'rmse');
        heading.click(); heading.click();
        const cells = [...table.querySelectorAll('tbody tr')]
            .map(r => r.cells[heading.cellIndex].innerText);
        const drawn = [...page.images].filter(image => image.naturalWidth > 0).length;
        document.body.textContent = ['SEEN', page.title, drawn, cells.join(' '), ''].join('|');
        "></iframe>"""
    )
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
    _, title, drawn, cells, _ = re.search(r"SEEN\|.*", shown.stdout)[0].split("|")
    assert (title, drawn) == ("pvjax fit", "3")
    assert list(map(float, cells.split())) == pytest.approx(
        sorted(batch.to_frame()["rmse"].dropna(), reverse=True), rel=1e-4
    )
