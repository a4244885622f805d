"""What the page shows and hands out, as bytes and text."""

import io
import shlex
import tempfile
import threading
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

from pvjax.app.workspace import Workspace
from pvjax.batch.answers import Asked, tables_of
from pvjax.reading.asking import as_flags
from pvjax.report.batch_page import pictures_for
from pvjax.report.batch_plots import plot_batch
from pvjax.report.figures import file_name_of
from pvjax.report.fit_plots import one_curve
from pvjax.report.page import write_report
from pvjax.results import storage
from pvjax.results.result import FitResult, contents_of
from pvjax.results.summary import parameters_in

MOST_CURVE_PLOTS = 60  # in the zip of plots; each takes a fifth of a second
_drawing = threading.RLock()  # pyplot is not made for threads, and each visitor has one


def picture(draw: Callable[[], Any], kind: str = "png") -> bytes:
    with _drawing:
        canvas, file = draw(), io.BytesIO()
        canvas.savefig(file, format=kind, dpi=130)
        plt.close(canvas)
    return file.getvalue()


def tables(result: FitResult, by: Any) -> dict[str, Any]:
    fits = contents_of(result).table
    return tables_of(fits, parameters_in(fits), Asked(by))


def _written(space: Workspace, name: str, write: Callable[[Path], None]) -> bytes:
    with tempfile.TemporaryDirectory(dir=space.folder.parent) as folder:
        write(path := Path(folder, name))
        return path.read_bytes()


def workbook(space: Workspace, result: FitResult, by: Any) -> bytes:
    table, about = contents_of(result).table, contents_of(result).about
    sheets = tables(result, by)
    return _written(space, "a.xlsx", lambda path: storage.write(path, table, about, sheets=sheets))


def report(space: Workspace, result: FitResult, by: Any) -> bytes:
    with _drawing:
        return _written(space, "a.html", lambda path: write_report(result, path, Asked(by)))


def plots(result: FitResult, by: Any) -> bytes:
    """A zip of the batch's plots as PNG and PDF, and of the first curves with their fits."""
    contents, file = contents_of(result), io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, table in tables(result, by).items():
            for view, options in pictures_for(name, table, contents, Asked(by)).items():
                for kind in ("png", "pdf"):
                    draw = partial(plot_batch, contents, view, *options)
                    archive.writestr(f"{view}.{kind}", picture(draw, kind))
        for position in contents.table.query("status != 'invalid'").index[:MOST_CURVE_PLOTS]:
            name = file_name_of(contents.table["curve"][position])
            draw = partial(one_curve, contents, position, ["iv"])
            archive.writestr(f"curves/{position + 1}-{name}.png", picture(draw))
    return file.getvalue()


def _input_name(space: Workspace) -> str:
    return next(iter(space.sources)) if len(space.sources) == 1 else "measurements"


def command(space: Workspace, options: dict[str, Any], by: Any) -> str:
    source = "--example batch" if space.is_example else shlex.quote(f"./{_input_name(space)}")
    flags = as_flags(options | ({"by": by} if by else {}))
    return f"pvjax summary {source} {flags} -o results.xlsx --report report.html"


def script(space: Workspace, options: dict[str, Any], by: Any) -> str:
    source = 'pvjax.example("batch")' if space.is_example else repr(_input_name(space))
    keywords = ", ".join(f"{name}={value!r}" for name, value in options.items())
    return (
        f"import pvjax\n\nresult = pvjax.fit({source}, {keywords})\n"
        f'result.save("results.xlsx")\nprint(result.summary(by={by!r}))'
    )
