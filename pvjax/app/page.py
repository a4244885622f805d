"""The page: files, their reading, the conditions, and the results."""

from tempfile import TemporaryDirectory
from typing import Any

import streamlit as st

from pvjax.app.reading_step import plainly, show_files
from pvjax.app.results_step import show_results
from pvjax.app.uploads import LARGEST_UPLOAD, MOST_FILES, MOST_UNPACKED
from pvjax.app.workspace import Workspace
from pvjax.errors import InputError
from pvjax.models import MODELS

MOST_REFUSALS = 10
# Each condition's label, its least value, and its step.
CONDITIONS: dict[str, tuple[str, Any, Any]] = {
    "temp_cell": ("Cell temperature (°C)", -273.0, 1.0),
    "irradiance": ("Irradiance (W/m²)", 0.0, 100.0),
    "area": ("Area (cm²)", 1e-9, 0.01),
    "cells_in_series": ("Cells in series", 1, 1),
}


def _start_again(with_example: bool) -> None:
    """New keys empty the uploaders."""
    state = st.session_state
    state["round"], state["example"] = state.get("round", 0) + 1, with_example


@st.cache_resource(scope="session", on_release=TemporaryDirectory.cleanup, show_spinner=False)
def _visitors_folder(root: str) -> TemporaryDirectory:
    """It is removed when the page is closed."""
    return TemporaryDirectory(dir=root, ignore_cleanup_errors=True)


def _workspace(root: str) -> Workspace | None:
    """That of the files which are on the page now. The choices made for earlier ones are kept."""
    state, turn = st.session_state, st.session_state.get("round", 0)
    left, right = st.columns(2)
    files = left.file_uploader("Files or a zip", accept_multiple_files=True, key=f"files {turn}")
    files = [
        *files,
        *right.file_uploader("A folder", accept_multiple_files="directory", key=f"folder {turn}"),
    ]
    with st.container(horizontal=True, vertical_alignment="center"):
        st.button("Try an example", on_click=_start_again, args=(True,))
        st.button("Clear", on_click=_start_again, args=(False,))
        st.caption(
            f"Up to {LARGEST_UPLOAD} MB a file, and {MOST_UNPACKED} MB or {MOST_FILES:,} files in "
            "all. They stay on this computer, and the copies are removed afterwards."
        )
    folder = _visitors_folder(root).name
    key = turn, folder, [file.file_id for file in files]
    if state.get("key") != key:
        old, is_same_round = state.pop("space", None), state.get("key", [None])[0] == turn
        if files or state.get("example"):
            state["space"] = Workspace(folder, [(file.name, file) for file in files] or None)
            for choice in old.choices if old and is_same_round and not old.is_example else ():
                state["space"].settle(*choice)
        if old:
            old.temporary.cleanup()
        state["key"] = key
    return state.get("space")


def _ask_for_options() -> None:
    first, *places = st.columns(1 + len(CONDITIONS))
    about = "auto takes the simplest circuit that each curve supports."
    first.selectbox("Model", ["auto", *MODELS], help=about, key="model")
    for place, (name, (label, least, step)) in zip(places, CONDITIONS.items()):
        form = "%g" if isinstance(step, float) else "%d"
        place.number_input(
            label,
            least,
            value=None,
            step=step,
            format=form,
            placeholder="as in the files",
            key=name,
        )


def _given() -> dict[str, Any]:
    values = {name: st.session_state[name] for name in ("model", *CONDITIONS)}
    return {name: value for name, value in values.items() if value is not None}


def _fit(space: Workspace) -> None:
    if space.fitting is None or space.fitting.options != _given():
        space.start_fitting(_given())


def show_page(root: str) -> None:
    """`root` is the folder below which each visitor's files are kept."""
    st.set_page_config("pvjax", layout="wide")
    st.html("<style>.stMainBlockContainer { padding-top: 2.5rem }</style>")
    st.title("pvjax")
    st.subheader("1. Drop your I–V curves")
    try:
        if (space := _workspace(root)) is None:
            return
        if space.refusals:
            st.warning(f"{len(space.refusals):,} not taken:")
            st.text("\n".join(space.refusals[:MOST_REFUSALS]))
        if not space.sources:
            st.info("There is no file to read yet. Pictures are passed over.")
            return
        show_files(space)
    except InputError as error:
        st.error("The files cannot be read.")
        st.text(plainly(str(error).replace(f"{st.session_state['space'].folder}/", "")))
        return
    st.subheader("3. Fit")
    _ask_for_options()
    st.button("Fit", type="primary", on_click=_fit, args=(space,))
    if space.fitting is not None and space.fitting.options == _given():
        show_results(space, space.fitting)
