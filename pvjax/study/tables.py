"""A table as text, CSV, Markdown or LaTeX."""

import io
import re
from typing import Any

import pandas as pd

from pvjax.errors import look_up
from pvjax.results import storage

STYLES = {"text": "simple", "csv": "", "markdown": "pipe", "latex": "latex_booktabs"}
_NUMBER = r"-?([\d.]+(e[-+]\d+)?|inf)"
ROUNDED = re.compile(rf"\(?(([<>] )?{_NUMBER}( to {_NUMBER})?|any)?\)?")  # or a range


def cell_text(value: Any, digits: int = 4) -> str:
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e9 else f"{value:.{digits}g}"
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(value))


def is_numeric(column: pd.Series) -> bool:
    """Whether a column holds numbers, which may have been rounded into text."""
    if pd.api.types.is_numeric_dtype(column):
        return True
    return column.name not in ("curve", "first") and all(
        ROUNDED.fullmatch(str(x)) for x in column[:100]
    )


def format_table(table: pd.DataFrame, style: str = "markdown", digits: int = 4) -> str:
    """`table` as "text", "csv", "markdown" or "latex", with its text escaped for that format."""
    from tabulate import tabulate

    layout = look_up("table style", style, STYLES)
    if any(table.index.names) or not pd.api.types.is_integer_dtype(table.index):
        table = table.reset_index()
    table = table.rename(columns=str)
    if style == "csv":
        mixed = {
            name: table[name].map(str, na_action="ignore")
            for name in table
            if table[name].dtype == object
        }
        file = io.BytesIO()
        storage.write_csv(file, storage.to_arrow(table.assign(**mixed)))
        return file.getvalue().decode()

    def text(value: Any) -> str:
        plain = cell_text(value, digits)
        return re.sub(r"([\\|<>*`\[\]])", r"\\\1", plain) if style == "markdown" else plain

    rows = [list(map(text, row)) for row in table.itertuples(index=False)]
    align = ["right" if is_numeric(column) else "left" for _, column in table.items()]
    return tabulate(
        rows,
        list(map(text, table.columns)),
        layout,
        disable_numparse=True,
        colalign=align if rows else None,
    )
