"""A table of numbers with headings, whatever format it came from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pvjax.reading.labels import Label, parse_label

INVISIBLE = {0xA0: " ", 0x202F: " ", 0x200B: "", 0xFEFF: ""}


def visible(text: str) -> str:
    """Ids that look the same are the same."""
    return text if text.isascii() else text.translate(INVISIBLE).strip()


@dataclass
class Column:
    heading: str
    numbers: np.ndarray  # NaN where a cell is missing or is text
    cells: Any = None  # the cells as they were given, unless they were given as floats
    position: int = 0
    given: str = ""  # the heading in the file, if a column of units has changed it

    @cached_property
    def label(self) -> Label:
        return parse_label(self.heading)

    @cached_property
    def filled(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.numbers)))

    @property
    def values(self) -> Any:
        return self.numbers if self.cells is None else self.cells

    @property
    def is_text(self) -> bool:
        """Whether under half of its cells are numbers."""
        return self.cells is not None and self.filled < len(self.numbers) / 2

    def factorized(self) -> tuple[np.ndarray, Any]:
        """Each row's place among the distinct values, or -1, and those values as they look."""
        codes, distinct = pd.factorize(self.values)
        if distinct.dtype.kind == "O" and len(distinct):
            same, distinct = pd.factorize(np.array([visible(str(x)) for x in distinct], object))
            codes = np.where(codes < 0, -1, same[codes])
        return codes, distinct

    def take(self, rows: Any) -> "Column":
        cells = None if self.cells is None else self.cells[rows]
        return Column(self.heading, self.numbers[rows], cells, self.position)


@dataclass
class Table:
    columns: list[Column]
    line: int = 1  # of its header, or else of its first row
    rows: list[int] = field(default_factory=list)  # where its rows are in the grid
    decimal: str = "."
    groups: np.ndarray | None = None  # each row's curve, where the format itself says so
    is_part: bool = False  # the start of a longer table, which may not show a whole sweep

    def __len__(self) -> int:
        return len(self.columns[0].numbers) if self.columns else 0

    def take(self, rows: Any) -> "Table":
        return Table([column.take(rows) for column in self.columns], self.line, [], self.decimal)
