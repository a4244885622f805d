"""One self-contained HTML page for a fit, a module or a comparison."""

import base64
import hashlib
import warnings
from functools import partial
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from pvjax._version import __version__
from pvjax.batch.answers import Asked
from pvjax.modules import result as modules
from pvjax.report.comparison_plots import views_of
from pvjax.report.fit_page import fit_sections
from pvjax.report.markup import image_of, table_of
from pvjax.results import summary
from pvjax.results.result import contents_of
from pvjax.runtime.files import atomically
from pvjax.study.comparison import Comparison, fitted_runs


def _comparison_sections(study: Comparison) -> dict[str, str]:
    with warnings.catch_warnings(record=True) as cautions:
        warnings.simplefilter("always", UserWarning)
        tables = {
            name.replace("_", " ").capitalize(): table_of(x) for name, x in study.tables().items()
        }
        plots = "".join(image_of(study.plot(view), f"plot: {view}") for view in views_of(study))
    notes = "".join(
        f"<p>{escape(text)}</p>" for text in dict.fromkeys(str(c.message) for c in cautions)
    )
    count = len(fitted_runs(study.to_frame()))
    lead = f'<p class="lead">{count:,} runs, ranked on their objective values</p>'
    sections = {"Summary": lead + notes + tables.pop("Summary"), "Plots": plots, **tables}
    invalid = contents_of(study).table.query("status == 'invalid'").drop_duplicates("position")
    if len(invalid):
        sections["Flagged curves"] = table_of(invalid[["curve", "status", "message"]])
    return sections


def _module_sections(result: modules.ModuleResult) -> dict[str, str]:
    table = result.to_frame()
    counts = summary.describe_counts(summary.count_statuses(table), "module")
    sections = {"Summary": f'<p class="lead">{escape(counts)}</p>'}
    if (table["status"] != "invalid").any():
        sections["Summary"] += image_of(result.plot(), "plot: the first module")
    sections["Results"] = table_of(modules.brief(table))
    if len(noted := table.query("message != ''")):
        sections["Remarks"] = table_of(noted[["module", "status", "message"]])
    return sections


def write_report(result: Any, path: Path, asked: Asked | None = None) -> None:
    kind = contents_of(result).about["kind"]
    makers: dict[str, Any] = {
        "fit": partial(fit_sections, asked=asked or Asked()),
        "module": _module_sections,
        "comparison": _comparison_sections,
    }
    sections = makers[kind](result)
    settings = {
        name: str(value) for name, value in result.settings.items() if value not in (None, {})
    }
    sections["Settings"] = table_of(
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
