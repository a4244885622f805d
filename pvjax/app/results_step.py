"""The page's last step: the fit's progress, and then its results."""

import time
from concurrent.futures import wait
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from pvjax.app import outputs
from pvjax.app.reading_step import plainly
from pvjax.app.workspace import Fitting, Workspace
from pvjax.batch.answers import Asked
from pvjax.batch.grouping import possible_groupings, usual_grouping
from pvjax.errors import InputError
from pvjax.report.batch_page import pictures_for
from pvjax.report.batch_plots import plot_batch
from pvjax.report.fit_plots import CURVE_VIEWS, one_curve
from pvjax.results import readable
from pvjax.results.readable_batch import TITLES, for_people
from pvjax.results.remarks import remarks
from pvjax.results.result import FitResult, contents_of
from pvjax.results.summary import count_statuses, describe_counts
from pvjax.runtime.notice import WAIT

GLANCE = 0.2  # seconds between two looks at a running fit
COMPILING = "Compiling for this kind of fit. That takes up to a few minutes, the first time only."


def _wait_for(fitting: Fitting) -> None:
    place = st.empty()
    while not wait([fitting.outcome], GLANCE).done:
        done, total = fitting.watcher.done, fitting.watcher.total
        text = f"Fitting: {done:,} of {total:,} curves." if total else "Reading."
        seconds = time.monotonic() - fitting.began
        place.progress(done / (total or 1), f"{COMPILING if WAIT.active else text} {seconds:.0f} s")
    place.empty()


def _as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Rounded values as numbers again, so that a click on a heading sorts them by size."""
    names = table.columns.difference(["curve", "status", "model"])
    return table.astype({"curve": str}).assign(
        **{name: pd.to_numeric(table[name], errors="coerce") for name in names}
    )


def _table(result: FitResult) -> None:
    fits = contents_of(result).table
    for part in readable.by_unit(fits):
        shown = _as_numbers(readable.listing(part, with_ranges=False))
        formats = {
            x: st.column_config.NumberColumn(format="%.4g") for x in shown.select_dtypes(float)
        }
        st.dataframe(shown, hide_index=True, column_config=formats, placeholder="")
    if len(noted := remarks(fits)):
        lines = (f"{x.warning} ({x.curves:,}): {plainly(x.advice)}" for x in noted.itertuples())
        st.expander(f"Remarks ({len(noted)})").text("\n\n".join(lines))


def _curve(result: FitResult) -> None:
    contents = contents_of(result)
    fits, (left, right) = contents.table, st.columns(2)
    labels = [f"{k + 1}. {name}" for k, name in enumerate(fits["curve"])]
    first = int((fits["status"] != "invalid").argmax())
    position = left.selectbox("Curve", range(len(fits)), first, labels.__getitem__)
    row = fits.iloc[position]
    if row["status"] != "invalid":
        usual = "log" if "dark" in row["warnings"].split(";") else "iv"
        view = left.radio(
            "View", CURVE_VIEWS, list(CURVE_VIEWS).index(usual), CURVE_VIEWS.__getitem__,
            horizontal=True, label_visibility="collapsed",
        )  # fmt: skip
        left.image(outputs.picture(partial(one_curve, contents, position, [view])))
        values = readable.details(fits.iloc[[position]]).iloc[0]
        right.code(f"{row['model']}, {row['status']}\n\n{values[values != ''].to_string()}", None)
    right.text(plainly(row["message"]))


def _summary(result: FitResult, by: Any) -> None:
    contents, tables = contents_of(result), outputs.tables(result, by)
    if not tables:
        st.info("There are no lit curves to sum up.")
    for name, table in tables.items():
        st.markdown(f"**{TITLES[name]}**")
        for part in for_people(name, table, contents.table):
            st.dataframe(part, hide_index=True, placeholder="")
        for view, options in pictures_for(name, table, contents, Asked(by)).items():
            st.image(outputs.picture(partial(plot_batch, contents, view, *options)))


def _code(space: Workspace, options: dict[str, Any], by: Any) -> None:
    if not space.is_example:
        folder = "" if len(space.sources) == 1 else "`measurements` stands for your folder. "
        st.markdown(folder + ("Keep `pvjax.toml` beside the files." if space.preset else ""))
    st.code(outputs.command(space, options, by), "bash", wrap_lines=True)
    st.code(outputs.script(space, options, by), "python", wrap_lines=True)


def show_results(space: Workspace, fitting: Fitting) -> None:
    _wait_for(fitting)
    try:
        result = fitting.outcome.result()
    except InputError as error:
        st.error("Nothing was fitted.")
        st.text(plainly(str(error).replace(f"{space.folder}/", "").partition("\n")[0]))
        return
    fits = contents_of(result).table
    st.success(describe_counts(count_statuses(fits)).replace("_", " "))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        ways, usual = [None, *possible_groupings(fits)], usual_grouping(fits)
        way = st.selectbox("Group by", ways, ways.index(usual), lambda x: x or "nothing", width=200)
        by: Any = [] if way is None and usual else way
        downloads = {
            "Workbook": (partial(outputs.workbook, space, result, by), "results.xlsx"),
            "Report": (partial(outputs.report, space, result, by), "report.html"),
            "Plots": (partial(outputs.plots, result, by), "plots.zip"),
        }
        for label, (make, name) in downloads.items():
            st.download_button(label, make, name, on_click="ignore", icon=":material/download:")
    views = {
        "Table": partial(_table, result),
        "Curve": partial(_curve, result),
        "Summary": partial(_summary, result, by),
        "Command and Python": partial(_code, space, fitting.options, by),
    }
    for tab, show in zip(st.tabs(list(views), key="view", on_change="rerun"), views.values()):
        if tab.open:
            with tab:
                show()
