"""Every example in the README and the docs runs, and so does every notebook."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

from pvjax.cli import main, parser
from pvjax.diagnosis.messages import ADVICE, PARAMETER_ADVICE
from tests.modules.test_modules import SHEET, matrix
from tests.samples import long_table

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


@pytest.fixture
def users_files(tmp_path, monkeypatch):
    """The files that the examples take for granted."""
    monkeypatch.chdir(tmp_path)
    cell = (ROOT / "pvjax/curves/examples/rtc_france.csv").read_text()
    (tmp_path / "measurements").mkdir()
    for name in ("cell.csv", "measurements/a.txt", "measurements/b.txt"):
        (tmp_path / name).write_text(cell)
    long_table(50).to_parquet("fleet.parquet")
    matrix().to_csv("matrix.csv", index=False)
    pd.DataFrame([SHEET]).to_csv("datasheets.csv", index=False)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, users_files):
    text, names = page.read_text("utf-8"), {"__name__": "example"}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.S | re.M):
        assert language in ("python", "sh", "text")
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in code.replace("\\\n", "").splitlines() if language == "sh" else []:
            program, *arguments = shlex.split(line, comments=True)
            if program == "pvjax":
                assert main(arguments) == 0
            elif program == "make":  # running these is what brings us here
                subprocess.run(
                    ["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True
                )
            else:
                assert arguments[0] == "install" and arguments[1].startswith(".")
    # Commands quoted in prose take minutes or need a cluster, so they are only parsed.
    for command in re.findall(r"`pvjax (\w+ [^`]+)`", text):
        parser().parse_args(shlex.split(command))
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_notebooks(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not notebook.cells[1].outputs


def test_the_install_cell_installs_only_what_the_user_names(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (cell,) = {nbformat.read(path, 4).cells[1].source for path in NOTEBOOKS}
    calls = []
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    monkeypatch.setattr(subprocess, "run", lambda command, check: calls.append(command))
    with pytest.raises(SystemExit, match="Set SOURCE"):
        exec(cell, {})
    cell = cell.replace('SOURCE = ""', 'SOURCE = "pvjax.whl"')
    with pytest.raises(SystemExit, match="Restart"):
        exec(cell, {})
    exec(cell.replace('"jax" in sys.modules', "False"), {})
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--constraint", "constraints.txt"]
    assert calls == [[*install, "pvjax.whl"]]
    pins = (tmp_path / "constraints.txt").read_text().split()
    assert f"numpy=={np.__version__}" in pins and not any(pin.startswith("jax") for pin in pins)


@pytest.mark.parametrize("code", [*ADVICE, *PARAMETER_ADVICE])
def test_every_warning_is_explained(code):
    text = (ROOT / "docs/warnings.md").read_text("utf-8")
    assert f"`{'assumed_' if code.startswith('assumed_') else code.partition('/')[0]}" in text
