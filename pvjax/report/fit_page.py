"""The sections of a fit's report: a picture of whichever row is picked, and then the summaries."""

import json
from html import escape

import numpy as np
import pandas as pd

from pvjax.batch.answers import Asked
from pvjax.report.batch_page import batch_sections
from pvjax.report.fit_plots import FEW, badness, trend_column
from pvjax.report.markup import image_of, table_of
from pvjax.report.traces import traces
from pvjax.results import readable, summary
from pvjax.results.contents import Contents
from pvjax.results.remarks import remarks
from pvjax.results.result import FitResult, contents_of

MOST_CURVES = 4000
ROOM = 8_500_000  # bytes for them, which leaves the rest of 10 MB to the pictures
WORST_SHARE = 1 / 4  # of a larger batch's places. The others go to an even sample
FILTERS = (
    '<p class="filters"><input id="name" type="search" placeholder="name" aria-label="name">'
    '<select id="status" aria-label="status"><option value="">any status</option></select>'
    '<select id="warning" aria-label="warning"><option value="">any warning</option></select>'
    '<span id="count"></span></p>'
)
VIEWER = (
    '<h3 id="title"></h3><div class="viewer"><div id="drawing"><svg id="picture" '
    'viewBox="0 0 900 380" role="img" aria-label="the curve, its fit and its residuals"></svg>'
    '<label><input id="log" type="checkbox"> logarithmic</label></div>'
    '<dl id="values"></dl></div><p id="message"></p>'
)


def _chosen(table: pd.DataFrame, count: int) -> np.ndarray:
    """Every position; or those of the worst fits, and an even sample of the others."""
    if len(table) <= count:
        return np.arange(len(table))
    doubtful = table["status"].isin(["poor_fit", "not_converged"])
    order = np.lexsort((-badness(table).fillna(0).to_numpy(), ~doubtful.to_numpy()))
    worst, rest = np.split(order, [int(WORST_SHARE * count)])
    sample = np.random.default_rng(0).choice(rest, count - len(worst), replace=False)
    return np.sort(np.concatenate([worst, sample]))


def _explorer(result: Contents, count: int) -> str:
    positions = _chosen(result.table, count)
    table = result.table.iloc[positions].reset_index(drop=True)
    texts = {name: pd.factorize(table[name]) for name in ("warnings", "message", "model")}
    factors, units, parts = np.ones(len(table)), pd.Series("", table.index), []
    for part in readable.by_unit(table):
        factors[part.index], units[part.index] = readable.current_scale(part)
        parts.append(readable.details(part))
    texts["unit"], values = pd.factorize(units), pd.concat(parts).sort_index().fillna("")
    data = {
        "traces": traces(result, positions) if result.lookup else None,
        "factors": factors.tolist(),
        "headings": list(values),
        "values": ["|".join(row) for row in values.to_numpy()],
        "levels": table.filter(regex=r"^photocurrent_\d$").fillna(0).round(9).to_numpy().tolist(),
        **{name: [list(known), codes.tolist()] for name, (codes, known) in texts.items()},
    }
    tables = [
        table_of(readable.listing(part), part.index.tolist()) for part in readable.by_unit(table)
    ]
    note = (
        f"<p>Of {len(result.table):,} curves, these are the {int(WORST_SHARE * count):,} worst "
        f"and a random {count - int(WORST_SHARE * count):,}. The results file has them all.</p>"
    )
    packed = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    controls = (FILTERS if len(table) > 1 else "") + (note if count < len(result.table) else "")
    script = f'<script type="application/json" id="curves">{packed}</script>'
    return VIEWER + controls + "".join(tables) + script


def fit_sections(result: FitResult, asked: Asked) -> dict[str, str]:
    contents, count = contents_of(result), MOST_CURVES
    table = contents.table
    while len((explorer := _explorer(contents, count)).encode(errors="replace")) > ROOM:
        count = min(count, len(table)) * 2 // 3
    fitted = table[table["status"] != "invalid"]
    sections = {escape(summary.describe_counts(summary.count_statuses(table))): explorer}
    if len(table) > 1:
        sections |= batch_sections(contents, asked)
    if len(noted := remarks(table)):
        sections["Remarks"] = table_of(noted.astype({"first": str}))
    for part in readable.by_unit(fitted):
        unit = escape(part["current_unit"].iloc[0])
        title = f"Summary of {len(part):,} fitted in {unit}" if len(table) > 1 else "Values"
        sections[title] = table_of(readable.overview(part))
    views = ["curve"] if len(table) == len(fitted) == 1 and contents.lookup else []
    if len(fitted) > FEW:
        views += ["distributions", "trends"] if trend_column(table) else ["distributions"]
    if views:
        sections["Plots"] = "".join(image_of(result.plot(view), f"plot: {view}") for view in views)
    return sections
