"""A layout says which of a table's columns are curves. `Numbers` tests one against the table."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pvjax.curves.sweeps import SHORTEST
from pvjax.reading import evidence
from pvjax.reading.evidence import Behaviour
from pvjax.reading.ids import SAMPLED_CURVES, sample_rows
from pvjax.reading.refusals import Unclear
from pvjax.reading.tables import Column, Table

MOSTLY_NUMBERS = 0.8  # of the cells that are written; a curve has few spoilt ones
LISTED = 12  # columns named in a message, so that a wide table stays readable
LIST_MARK = ", "  # between several columns in one text, as results record them
RANK = {"lit": 0, "sweep": 1, "constant": 2, "erratic": 3}
Pair = tuple[int, int]  # the columns of a voltage and its current


@dataclass
class Layout:
    """Columns by their index in the table."""

    pairs: list[Pair]
    ids: list[int] = field(default_factory=list)
    guessed: bool = False
    areas: dict[int, float] = field(default_factory=dict)  # from a current beside its density
    set_aside: dict[int, str] = field(default_factory=dict)  # why candidates are not curves

    @cached_property
    def in_curves(self) -> set[int]:
        return {k for pair in self.pairs for k in pair}


class Numbers:
    """A few curves' worth of a table's rows, to put questions to."""

    def __init__(self, table: Table, ids: list[int], curves: int = SAMPLED_CURVES) -> None:
        self.table, self.samples = table, sample_rows(table, ids, curves)
        self.known: dict[Pair, tuple[Behaviour, np.ndarray]] = {}

    @cached_property
    def rows(self) -> np.ndarray:
        return np.unique(np.concatenate(self.samples))

    def __getitem__(self, k: int) -> np.ndarray:
        return self.table.columns[k].numbers[self.rows]

    def best_sample(self, v: int, i: int) -> tuple[Behaviour, np.ndarray]:
        """The behaviour and the rows of the sampled curve that is most like a sweep."""
        if (v, i) not in self.known:
            x, y = (self.table.columns[k].numbers for k in (v, i))
            found = []
            for rows in self.samples:
                found.append((evidence.behaviour(x[rows], y[rows]), rows))
                if found[-1][0].kind == "lit":
                    break
            self.known[v, i] = min(found, key=lambda each: RANK[each[0].kind])
        return self.known[v, i]

    def behaviour(self, v: int, i: int) -> Behaviour:
        return self.best_sample(v, i)[0]

    def is_stepped(self, k: int) -> bool:
        """Whether a column takes even steps, as a source's set point or a clock does."""
        values = self.table.columns[k].numbers[self.samples[0]]
        return evidence.evenly_spaced(np.unique(values[np.isfinite(values)]))


def heading(table: Table, k: int) -> str:
    text = table.columns[k].label.text
    return repr(text) if text else f"column {k + 1}"


def described(table: Table, pairs: list[Pair]) -> str:
    return " or ".join(f"{heading(table, i)} against {heading(table, v)}" for v, i in pairs[:4])


def chosen(table: Table, wanted: Any) -> list[int]:
    """The columns that an option names, by heading or by position counted from 1."""
    headings = [column.label.text for column in table.columns]
    found = []
    for name in wanted if isinstance(wanted, list | tuple) else [wanted]:
        text = str(name).strip().lower()
        exact = [k for k, heading in enumerate(headings) if heading.lower() == text]
        bare = [k for k, c in enumerate(table.columns) if " ".join(c.label.words) == text]
        if isinstance(name, str) and (exact or bare):
            found += exact or bare
        elif text.isdecimal() and 1 <= int(text) <= len(headings):
            found.append(int(text) - 1)
        elif LIST_MARK in text:
            found += chosen(table, str(name).split(LIST_MARK))
        else:
            raise Unclear(
                f"line {table.line}: there is no column {name!r}. Give a position from 1 to "
                f"{len(headings)}, or one of: {', '.join(map(repr, headings[:LISTED]))}.",
                table,
            )
    return found


def finite(column: Column) -> np.ndarray:
    return column.numbers[np.isfinite(column.numbers)]


def numeric_columns(table: Table) -> list[int]:
    least = min(2, len(table))
    return [k for k, c in enumerate(table.columns) if c.filled >= least or c.cells is None]


def could_be_curve(table: Table, column: Column) -> bool:
    """For a column that is not named as a voltage or a current."""
    label, values = column.label, finite(column)
    if label.quantity not in ("", "id") or label.secondary or evidence.counts_rows(values):
        return False
    if label.quantity == "id" and not (np.any(values % 1) and len(set(values)) > len(table) / 2):
        return False  # but "Pixel" or "Sample" may head a column of currents
    written = len(values) if column.cells is None else np.count_nonzero(column.cells != "")
    return len(values) >= max(min(SHORTEST, len(table)), MOSTLY_NUMBERS * written)
