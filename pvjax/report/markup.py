"""Tables and pictures as HTML in which a user's text stays text."""

import base64
import io
from collections.abc import Sequence
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from pvjax.results.summary import STATUSES
from pvjax.study.tables import cell_text, is_numeric

MOST_ROWS = 500  # in a plain table, so that the page stays small
LONGEST = 600  # characters in a cell


def table_of(frame: pd.DataFrame, keys: Sequence[int] | None = None) -> str:
    """With a key for each row, all the rows are there, and each can be picked."""
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index()
    numeric = [is_numeric(column) for _, column in frame.items()]
    kinds = [' class="number"' if is_number else "" for is_number in numeric]
    head = "".join(
        f"<th{kind}><button>{escape(str(name))}</button></th>" for name, kind in zip(frame, kinds)
    )

    def cell(value: Any, is_number: bool) -> str:
        text = escape(cell_text(value, 5)[:LONGEST])
        return (
            f"<td>{text}"
            if is_number
            else f'<td class="{text if text in STATUSES else "text"}">{text}'
        )

    shown = frame[:MOST_ROWS] if keys is None else frame
    tags = (
        ["<tr>"] * len(shown) if keys is None else [f'<tr data-k="{k}" tabindex="0">' for k in keys]
    )
    body = "".join(
        tag + "".join(map(cell, row, numeric))
        for tag, row in zip(tags, shown.itertuples(index=False))
    )
    note = f"<p>The first {MOST_ROWS} of {len(frame):,} rows. The results file has them all.</p>"
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return (note if len(frame) > len(shown) else "") + f'<div class="scroll">{table}</div>'


def image_of(canvas: Any, description: str) -> str:
    picture = io.BytesIO()
    canvas.savefig(picture, format="png", dpi=90, metadata={"Software": None})
    plt.close(canvas)
    data = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'
