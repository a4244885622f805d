"""One self-contained HTML page for a fit, a module or a comparison."""

import base64
import hashlib
import io
import warnings
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from pvjax._version import __version__
from pvjax.diagnosis.messages import ADVICE, PARAMETER_ADVICE
from pvjax.modules import result as modules
from pvjax.report.comparison_plots import views_of
from pvjax.report.figures import unit_of
from pvjax.report.fit_plots import FEW, badness, trend_column
from pvjax.results import summary
from pvjax.results.result import FitResult, contents_of
from pvjax.results.summary import STATUSES
from pvjax.runtime.files import atomically
from pvjax.study.comparison import Comparison, fitted_runs
from pvjax.study.tables import cell_text

MOST_ROWS = 500  # in one table, so that the page stays small for any number of curves


def _table(frame: pd.DataFrame, which: str = "first") -> str:
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index()
    kinds = [
        ' class="number"' if pd.api.types.is_numeric_dtype(kind) else "" for kind in frame.dtypes
    ]
    head = "".join(
        f"<th{kind}><button>{escape(str(name))}</button></th>" for name, kind in zip(frame, kinds)
    )

    def cell(value: Any, kind: str) -> str:
        text = escape(cell_text(value, 5)[:600])
        return f'<td class="{text}">{text}</td>' if text in STATUSES else f"<td{kind}>{text}</td>"

    rows = ("".join(map(cell, row, kinds)) for row in frame[:MOST_ROWS].itertuples(index=False))
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    note = f"<p>The {which} {MOST_ROWS} of {len(frame):,} rows. The results file has them all.</p>"
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return (note if len(frame) > MOST_ROWS else "") + f'<div class="scroll">{table}</div>'


def _image(canvas: Any, description: str) -> str:
    picture = io.BytesIO()
    canvas.savefig(picture, format="png", dpi=90, metadata={"Software": None})
    plt.close(canvas)
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'


def _flags(table: pd.DataFrame) -> pd.DataFrame:
    counts = table["warnings"].value_counts().reset_index()
    counts["warning"] = counts["warnings"].str.split(";")
    counts = counts.explode("warning").query("warning != ''").groupby("warning")["count"].sum()
    frame = counts.sort_values(ascending=False).rename("curves").reset_index()
    meanings = [
        ADVICE.get(code) or PARAMETER_ADVICE.get(code.partition(":")[0], "")
        for code in frame["warning"]
    ]
    return frame.assign(meaning=meanings)


def _fit_sections(result: FitResult) -> dict[str, str]:
    table = contents_of(result).table
    fitted, has_points = (
        int((table["status"] != "invalid").sum()),
        contents_of(result).lookup is not None,
    )
    counts = summary.describe_counts(summary.count_statuses(table))
    sections = {"Summary": f'<p class="lead">{escape(counts)}</p>'}
    if fitted:
        overview = summary.overview(table)
        densities = set(table["current_unit"][table["status"] != "invalid"] != "A")
        units = [
            " or ".join(dict.fromkeys(unit_of(name, d) for d in sorted(densities)))
            for name in overview.index
        ]
        sections["Summary"] += _table(overview.assign(unit=units))
    if len(flags := _flags(table)):
        sections["Warnings"] = _table(flags)
    ranked = badness(table).fillna(0).sort_values(ascending=False, kind="stable").index
    flagged = table.loc[ranked, ["curve", "status", "rmse", "message"]].query("status != 'ok'")
    if len(flagged):
        sections["Flagged curves"] = _table(flagged, "worst")
    views = ["curve" if len(table) == 1 else "worst"] if has_points else []
    if fitted > FEW:
        views += ["distributions", "trends"] if trend_column(table) else ["distributions"]
    if fitted and views:
        sections["Plots"] = "".join(_image(result.plot(view), f"plot: {view}") for view in views)
    brief = summary.brief(table)
    sections["Results"] = _table(
        brief.loc[ranked] if len(brief) > MOST_ROWS else brief, "worst-fitting"
    )
    return sections


def _comparison_sections(study: Comparison) -> dict[str, str]:
    with warnings.catch_warnings(record=True) as cautions:
        warnings.simplefilter("always", UserWarning)
        tables = {
            name.replace("_", " ").capitalize(): _table(x) for name, x in study.tables().items()
        }
        plots = "".join(_image(study.plot(view), f"plot: {view}") for view in views_of(study))
    notes = "".join(
        f"<p>{escape(text)}</p>" for text in dict.fromkeys(str(c.message) for c in cautions)
    )
    count = len(fitted_runs(study.to_frame()))
    lead = f'<p class="lead">{count:,} runs, ranked on their objective values</p>'
    sections = {"Summary": lead + notes + tables.pop("Summary"), "Plots": plots, **tables}
    invalid = contents_of(study).table.query("status == 'invalid'").drop_duplicates("position")
    if len(invalid):
        sections["Flagged curves"] = _table(invalid[["curve", "status", "message"]])
    return sections


def _module_sections(result: modules.ModuleResult) -> dict[str, str]:
    table = result.to_frame()
    counts = summary.describe_counts(summary.count_statuses(table), "module")
    sections = {"Summary": f'<p class="lead">{escape(counts)}</p>'}
    if (table["status"] != "invalid").any():
        sections["Summary"] += _image(result.plot(), "plot: the first module")
    sections["Results"] = _table(modules.brief(table))
    if len(noted := table.query("message != ''")):
        sections["Remarks"] = _table(noted[["module", "status", "message"]])
    return sections


def write_report(result: Any, path: Path) -> None:
    kind = contents_of(result).about["kind"]
    makers: dict[str, Any] = {
        "fit": _fit_sections,
        "module": _module_sections,
        "comparison": _comparison_sections,
    }
    sections = makers[kind](result)
    settings = {
        name: str(value) for name, value in result.settings.items() if value not in (None, {})
    }
    sections["Settings"] = _table(
        pd.Series(settings, name="value").rename_axis("setting").to_frame()
    )
    style, script = (
        (files("pvjax.report") / name).read_text("utf-8") for name in ("page.css", "page.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # The policy lets the page load nothing, and run only its own script.
    policy = "default-src 'none'; img-src data:; "
    policy += f"style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    title = f"pvjax {kind}"
    body = "".join(
        f"<section><h2>{name}</h2>{content}</section>\n" for name, content in sections.items()
    )
    version = escape(str(contents_of(result).about.get("pvjax_version", __version__)))
    page = (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f'<meta name="viewport" content="width=device-width">'
        f'<meta name="pvjax_version" content="{version}">'
        f"<title>{title}</title><style>{style}</style></head>\n<body><h1>{title}</h1>\n{body}"
        f"<footer>pvjax {version}. Click a heading to sort its table.</footer>"
        f"<script>{script}</script></body></html>\n"
    )
    with atomically(path) as file:
        file.write(page.encode(errors="replace"))
