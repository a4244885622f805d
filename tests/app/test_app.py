"""The real page, in headless Chromium, against a server of its own on 127.0.0.1."""

import http.client
import io
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import time
import tomllib
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import pvjax
from pvjax.app import uploads
from pvjax.app.workspace import Workspace
from pvjax.cli import app, main

CELL = pvjax.example()
V, AMPS = CELL.voltage[0], CELL.current[0]
MARKUP = "<img src=x onerror=alert(1)> ![a](http:x) **b** :red[c]"
SLOW = 300_000  # ms, for a first compilation on a busy machine


def good(scale=1.0):
    return pd.DataFrame({"Voltage (V)": V, "Current (A)": scale * AMPS}).to_csv(index=False)


def ambiguous(scale=1.0):
    """Two pairs of nameless columns, in mA, with a counter between them."""
    columns = [V, 1e3 * scale * AMPS, np.arange(len(V)), 0.9 * V, 8e2 * AMPS]
    return pd.DataFrame(np.transpose(columns)).to_csv(index=False, header=False)


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return file


# The server notes each connection that it makes, and each name that it looks up.
WATCHED = """
import sys
from pvjax.cli import main
events = ("socket.connect", "socket.sendto", "socket.getaddrinfo", "socket.gethostbyname")
def refuse(event, args):
    if event in events and "127.0.0.1" not in repr(args):
        print("REACHED OUT", event, args, file=sys.stderr, flush=True)
        raise OSError("the page must not reach out")
sys.addaudithook(refuse)
sys.exit(main(sys.argv[1:]))
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    home, temporary = tmp_path_factory.mktemp("home"), tmp_path_factory.mktemp("temporary")
    (home / ".streamlit").mkdir()  # the user's own settings must not count
    (home / ".streamlit/config.toml").write_text("[server]\nmaxUploadSize = 1\n")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    log = home / "log.txt"
    with log.open("w") as file:
        process = subprocess.Popen(
            [sys.executable, "-c", WATCHED, "app", "--port", str(port), "--no-browser"],
            cwd=home, stdout=file, stderr=file, env=os.environ | {"TMPDIR": str(temporary)},
        )  # fmt: skip
    try:
        while "pvjax is at" not in log.read_text():
            assert process.poll() is None, log.read_text()
            time.sleep(0.1)
        time.sleep(0.5)
        yield SimpleNamespace(port=port, url=f"http://127.0.0.1:{port}", temporary=temporary)
    finally:
        process.terminate()
        process.wait(60)
    assert not re.search("REACHED OUT|Traceback", log.read_text()), log.read_text()
    assert not list(temporary.glob("pvjax-app-*"))


@pytest.fixture
def page(server):
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, wanted, trouble = browser.new_page(viewport={"width": 1280, "height": 800}), [], []
        page.on("request", lambda request: wanted.append(request.url))
        page.on(
            "websocket", lambda websocket: wanted.append(websocket.url.replace("ws", "http", 1))
        )
        page.on("dialog", trouble.append)
        page.on("console", lambda x: "Security Policy" in x.text and trouble.append(x.text))
        page.set_default_timeout(60_000)
        expect.set_options(timeout=60_000)
        page.goto(server.url)
        yield page
        assert not page.get_by_test_id("stException").count()
        browser.close()
    assert len(wanted) > 5 and not trouble
    assert [
        x for x in wanted if not x.removeprefix("blob:").startswith((server.url, "data:"))
    ] == []


def upload(page, files):
    given = [
        {
            "name": name,
            "mimeType": "application/octet-stream",
            "buffer": x.encode() if isinstance(x, str) else x,
        }
        for name, x in files.items()
    ]
    page.locator("input[type=file]").first.set_input_files(given)


def settle_down(page):
    page.wait_for_timeout(400)
    expect(page.get_by_test_id("stApp")).to_have_attribute("data-test-script-state", "notRunning")


def choose(page, label, option):
    box = page.get_by_role("combobox", name=re.compile(f"{label}$"))
    box.evaluate("box => box.scrollIntoView({block: 'center'})")  # scrolling would close its list
    settle_down(page)
    box.click()
    page.get_by_role("option", name=option, exact=True).click()
    page.mouse.click(5, 300)  # which closes the list
    settle_down(page)


def download(page, label, folder):
    with page.expect_download() as started:
        page.get_by_role("button", name=label).click()
    started.value.save_as(path := folder / started.value.suggested_filename)
    return path


def test_from_files_to_a_workbook(page, tmp_path, monkeypatch):
    files = {"a.csv": good(), "b.csv": good(0.9), "x.txt": ambiguous(), "y.txt": ambiguous(0.8)}
    upload(page, files)
    expect(page.get_by_text("2 to check")).to_be_visible()
    choose(page, "Voltage column", "[1]")
    choose(page, "Current columns", "[2]")
    expect(page.get_by_test_id("stImage")).to_have_count(1)
    choose(page, "Voltage unit", "V")
    choose(page, "Current unit", "mA")
    page.get_by_role("button", name="Apply to all like files").click()
    expect(page.get_by_text("4 files with 4 curves.", exact=True)).to_be_visible()
    (folder := tmp_path / "measurements").mkdir()
    preset = tomllib.loads(download(page, "Download pvjax.toml", folder).read_text())
    assert preset["y.txt"]["current_unit"] == "mA" and "a.csv" not in preset

    page.get_by_label("Cell temperature (°C)").fill("33")
    page.keyboard.press("Enter")
    settle_down(page)
    page.get_by_role("button", name="Fit", exact=True).click()
    expect(page.get_by_text("4 curves: 4 ok")).to_be_visible(timeout=SLOW)
    page.get_by_role("tab", name="Curve").click()
    choose(page, "Curve", "4. y.txt")
    for name, text in files.items():
        (folder / name).write_text(text)
    expected = pvjax.fit(folder, "auto", temp_cell=33).to_frame()
    assert expected["i_sc"][3] == pytest.approx(0.8 * 0.7603, 1e-3)
    expect(page.get_by_text(re.compile(r"Isc \(A\) +0\.608"))).to_be_visible()
    page.get_by_role("tab", name="Summary").click()
    expect(page.get_by_text("Working cells by group")).to_be_visible()
    settle_down(page)

    book = download(page, "Workbook", tmp_path)
    pd.testing.assert_frame_equal(pvjax.load_results(book).to_frame(), expected, check_exact=True)
    assert "4 curves: 4 ok" in download(page, "Report", tmp_path).read_text()
    assert "curves/4-y.txt.png" in zipfile.ZipFile(download(page, "Plots", tmp_path)).namelist()

    page.get_by_role("tab", name="Command and Python").click()
    command, script = (
        page.locator("code", has_text=x).inner_text() for x in ("pvjax summary", "import")
    )
    monkeypatch.chdir(tmp_path)
    for run in (lambda: main(shlex.split(command)[1:]), lambda: exec(script, {})):
        book.unlink()
        run()
        pd.testing.assert_frame_equal(pvjax.load_results(book).to_frame(), expected)


def test_bad_uploads_stop_nothing(page, server, tmp_path):
    named = pd.read_csv(io.StringIO(good())).assign(sample=MARKUP).to_csv(index=False)
    archive = zipped({"../../out.csv": good(), "in/c.csv": good()}).getvalue()
    upload(page, {f"{MARKUP}.csv": named, "empty.csv": "", "some.zip": archive})
    expect(page.get_by_text("some.zip: ../../out.csv: its name leads out")).to_be_visible()
    expect(page.get_by_text("it is empty.").last).to_be_visible()
    stored = {x.name for x in server.temporary.rglob("*.csv")} - {"a.csv", "b.csv"}
    assert stored == {f"{MARKUP}.csv", "c.csv", "empty.csv"}
    with (large := tmp_path / "large.csv").open("wb") as file:
        file.truncate(uploads.LARGEST_UPLOAD * 2**20 + 1)
    page.locator("input[type=file]").first.set_input_files(large)
    expect(page.get_by_text(re.compile("100.* or smaller")).first).to_be_attached()
    settle_down(page)
    page.get_by_role("button", name="Fit", exact=True).click()
    expect(page.get_by_text("3 curves: 2 ok, 1 invalid")).to_be_visible(timeout=SLOW)
    page.get_by_role("tab", name="Curve").click()
    settle_down(page)
    assert MARKUP in page.get_by_role("combobox", name="Curve", exact=True).input_value()
    assert not page.locator("img[src=x], img[alt=a], strong:text-is('b')").count()
    page.get_by_role("button", name="Clear", exact=True).click()
    expect(page.get_by_text("Check the reading")).to_have_count(0)
    assert not list(server.temporary.rglob("c.csv"))


def test_the_example_and_its_copy_going_with_the_page(page, server):
    page.get_by_role("button", name="Try an example").click()
    expect(page.get_by_text("1 file with 39 curves.")).to_be_visible()
    (copy,) = server.temporary.rglob("batch.csv")
    page.goto("about:blank")
    for _ in range(600):
        time.sleep(0.1 * copy.exists())
    assert not copy.exists()


def test_only_its_own_origin_is_served(server):
    def status(path="/", **headers):
        connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=30)
        connection.request(
            "GET", path, headers={k.replace("_", "-"): x for k, x in headers.items()}
        )
        return connection.getresponse().status

    stream = {
        "path": "/_stcore/stream", "Connection": "Upgrade", "Upgrade": "websocket",
        "Sec_WebSocket_Version": "13", "Sec_WebSocket_Key": "AAAAAAAAAAAAAAAAAAAAAA==",
    }  # fmt: skip
    assert (status(), status(**stream, Origin=server.url)) == (200, 101)
    for origin in ("http://other.invalid", "http://127.0.0.1:1", "null"):
        assert status(Origin=origin) == status(**stream, Origin=origin) == 403
    assert status(Host="other.invalid") == status(Sec_Fetch_Site="cross-site") == 403
    if (table := Path("/proc/net/tcp")).exists():  # it listens on the loopback address alone
        assert re.findall(rf"(\w+):{server.port:04X} 0+:0000 0A", table.read_text()) == ["0100007F"]
    assert main(["app", "--port", str(server.port)]) == 2


def test_uploads_stay_in_their_folder_and_within_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(uploads, "MOST_UNPACKED", 1)
    names = ["../a.csv", "/b.csv", "x\\..\\..\\c.csv", "C:d.csv", "e" * 300]
    files = dict.fromkeys([*names, "ok.csv", "__MACOSX/ok.csv"], good()) | {"big.csv": "0" * 2**21}
    given = [("z.zip", zipped(files)), ("no.zip", io.BytesIO(b"PK"))]
    given += [("same.csv", io.BytesIO(good(k).encode())) for k in (1, 2)]
    space = Workspace(str(tmp_path), given)
    assert sorted(x.name for x in tmp_path.rglob("*.csv")) == ["ok.csv", "same (2).csv", "same.csv"]
    assert len(space.refusals) == len(names) + 2 and "over 1 MB" in "".join(space.refusals)


def test_a_choice_for_every_file_holds_for_later_ones_too(tmp_path):
    files = {
        "day/x.txt": ambiguous(),
        "day/y.txt": ambiguous(),
        "day/pvjax.toml": "area = 25 # cm2",
    }
    space = Workspace(str(tmp_path), [("day.zip", zipped(files))])
    space.settle({"voltage_column": 1, "current_column": 2}, space.files_like("x.txt"))
    assert (
        tomllib.loads(space.preset).keys() >= {"area", "voltage_column"} and "# cm2" in space.preset
    )
    assert list(space.overview["curves"]) == [1, 1]


def test_without_the_extra_the_command_says_what_to_install(monkeypatch, capsys):
    def missing(name):
        raise app.PackageNotFoundError(name)

    monkeypatch.setattr(app, "version", missing)
    assert main(["app"]) == 2 and 'pip install ".[app]"' in capsys.readouterr().err
