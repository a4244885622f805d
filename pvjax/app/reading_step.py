"""The page's second step: each file as pvjax read it, and the choice where that is wrong."""

import re
from functools import partial

import streamlit as st

from pvjax.app.outputs import picture
from pvjax.app.workspace import Workspace
from pvjax.reading.presets import FILE_NAME
from pvjax.reading.preview import Preview, as_options
from pvjax.reading.refusals import Offer
from pvjax.report.raw_plot import plot_raw

VOLTAGE_UNITS = ("V", "mV")
CURRENT_UNITS = ("A", "mA", "uA", "nA", "mA/cm2", "A/cm2", "uA/cm2", "A/m2")
UNSEEN_COLUMNS = 12  # to choose from, where a file's table is not at hand
AS_FOUND = "as pvjax finds it"
ROW_HEIGHT, MOST_ROWS = 35, 6  # pixels, and the rows of a table that show at once


def _choose(seen: Preview, key: str) -> Offer:
    headings = seen.headings or [""] * UNSEEN_COLUMNS
    labels = {k: f"[{k}] {heading}".strip() for k, heading in enumerate(headings, 1)}

    def columns(place: st.delta_generator.DeltaGenerator, label: str) -> list[int]:
        return place.multiselect(
            label, labels, format_func=labels.__getitem__, placeholder=AS_FOUND, key=key + label
        )

    def one_of(place: st.delta_generator.DeltaGenerator, label: str, values: tuple) -> str | None:
        return place.selectbox(label, values, None, placeholder=AS_FOUND, key=key + label)

    (left, right), (below_left, below_right) = st.columns(2), st.columns(2)
    chosen: Offer = {
        "voltage_column": columns(left, "Voltage column"),
        "voltage_unit": one_of(right, "Voltage unit", VOLTAGE_UNITS),
        "current_column": columns(below_left, "Current columns"),
        "current_unit": one_of(below_right, "Current unit", CURRENT_UNITS),
    }
    more = st.expander("More")
    chosen["id_column"] = columns(more, "Columns that name the curves")
    chosen["layout"] = one_of(more, "The curves run along", ("columns", "rows"))
    chosen["decimal"] = one_of(more, "Decimal mark", (".", ","))
    return as_options(chosen)


def _apply(space: Workspace, options: Offer, name: str, to_like_files: bool) -> None:
    names = space.files_like(name) if to_like_files else [name]
    space.settle(options, names)
    st.toast(f"Applied to {len(names):,} file{'s' * (len(names) > 1)}.")


def _one_file(space: Workspace, name: str) -> None:
    plain, (controls, drawing) = space.preview(name, {}), st.columns(2, gap="large")
    with controls:
        if plain.first_rows:
            st.code(plain.first_rows, None)
        options = _choose(plain, f"{len(space.choices)} {name} ")
        seen = space.preview(name, options) if options else plain
        with st.container(horizontal=True):
            for label, alike in (("Apply to all like files", True), ("Only to this file", False)):
                st.button(
                    label,
                    on_click=_apply,
                    args=(space, options, name, alike),
                    disabled=not options or seen.curves is None,
                )
    with drawing:
        if seen.curves is not None and seen.curves.lengths.any():
            st.image(picture(partial(plot_raw, seen.curves)))
        if seen.problem:
            st.warning("Not read yet." if seen.curves is None else "Please check this reading.")
            st.text(plainly(seen.problem))
        if seen.lines:
            st.expander("How it was read").code("\n".join(seen.lines), None)


def plainly(message: str) -> str:
    """A message with each option in words, as the page's controls have them."""
    message = re.sub(r"(\w+)= \(--[\w-]+\)", lambda x: f"the {x[1].replace('_', ' ')}", message)
    return message.replace("the temp cell", "the temperature")


def show_files(space: Workspace) -> None:
    table = space.overview
    doubtful = int((table["state"] != "read").sum())
    files, curves = len(table), int(table["curves"].sum())
    counts = f"{files:,} file{'s' * (files != 1)} with {curves:,} curve{'s' * (curves != 1)}"
    st.subheader("2. Check the reading")
    label = f"{counts}." + (f" **{doubtful:,} to check.**" if doubtful else "")
    with st.expander(label, expanded=space.fitting is None):  # the results need the room
        if len(table) > 1:
            st.dataframe(
                table.assign(remark=table["remark"].map(plainly)),
                height=ROW_HEIGHT * (1 + min(len(table), MOST_ROWS)) + 3,
                hide_index=True,
                column_config={"curves": {"width": 60}, "state": {"width": 70}},
            )
        _one_file(space, st.selectbox("File", table["file"], key=f"file {space.folder.name}"))
    if space.preset:
        st.download_button(
            f"Download {FILE_NAME}",
            space.preset,
            FILE_NAME,
            on_click="ignore",
            help="Keep it in the folder of these files, and pvjax will always read them so.",
        )
