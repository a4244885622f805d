"""A table of numbers with headings, whatever format it came from."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pvjax.reading.labels import Label, parse_label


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

    def __len__(self) -> int:
        return len(self.columns[0].numbers) if self.columns else 0

    def take(self, rows: Any) -> "Table":
        return Table([column.take(rows) for column in self.columns], self.line, [], self.decimal)
