"""Where a file leaves its columns or units open, read it as others of its layout are read."""

import os
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from pvjax.curves.curves import Curves
from pvjax.errors import InputError
from pvjax.reading.options import MEGABYTE, ReadOptions
from pvjax.reading.readings import Reading
from pvjax.reading.refusals import Offer
from pvjax.reading.settling import unit_of
from pvjax.reading.tables import Table

MOST_ASKED = 16  # files of a folder, spread evenly, which stand for all of it
LARGEST = MEGABYTE  # a larger file has curves enough to speak for itself
Signature = tuple[str, ...]


class Choice(NamedTuple):
    """How one question about a file was answered."""

    options: tuple[tuple[str, Any], ...]
    is_guess: bool


class Habit(NamedTuple):
    """How a file was read. Each question is named as its warning is: "assumed_<question>"."""

    signature: Signature
    choices: dict[str, Choice]
    is_lit: bool  # only a lit sweep is evidence for another file


def signature_of(table: Table) -> Signature:
    """What files of one layout share: their headings, but for those that name samples."""
    return tuple(column.label.text if column.label.quantity else "" for column in table.columns)


def habit_of(readings: list[Reading], options: ReadOptions) -> Habit | None:
    """None for a file of several layouts, or with its curves along the rows."""
    if len({signature_of(x.source) for x in readings}) != 1 or readings[0].is_turned:
        return None
    first = next((x for x in readings if x.behaviour().kind == "lit"), readings[0])
    sides = (tuple(k + 1 for k in dict.fromkeys(side)) for side in zip(*first.layout.pairs))
    columns = tuple(zip(("voltage_column", "current_column"), sides))
    choices = {"columns": Choice(columns, first.layout.guessed)}
    for place, axis in enumerate(("voltage", "current")):
        own = {pair[place] for pair in first.layout.pairs}
        units = {unit_of(first.table, k, axis, options, first.stated) for k in own}
        if len(units) == 1:
            unit, is_assumed = units.pop()
            choices[f"{axis}_unit"] = Choice(((f"{axis}_unit", unit.text),), is_assumed)
    return Habit(signature_of(first.source), choices, first.behaviour().kind == "lit")


class Siblings:
    """The files of one call, by folder. `read` gives a file's curves and habit on its own."""

    def __init__(
        self, paths: Iterable[str], read: Callable[[str], tuple[list[Curves], Habit | None]]
    ) -> None:
        folders: dict[str, list[str]] = {}
        for path in paths:
            folders.setdefault(os.path.dirname(path), []).append(path)
        self.asked = {name: x[:: -(-len(x) // MOST_ASKED)] for name, x in folders.items()}
        self.read = read
        self.habits: dict[str, Habit | None] = {}
        self.unused: dict[str, list[Curves]] = {}  # so that no file is read twice

    def on_its_own(self, path: str) -> tuple[list[Curves], Habit | None]:
        if path in self.unused:
            return self.unused.pop(path), self.habits[path]
        parts, habit = self.read(path)
        if path in self.asked[os.path.dirname(path)]:
            self.habits[path] = habit
        return parts, habit

    def _habit(self, path: str) -> Habit | None:
        if path not in self.habits:
            try:
                self.unused[path], self.habits[path] = self.read(path)
            except InputError:
                self.habits[path] = None
        return self.habits[path]

    def answer(self, path: str, signature: Signature, question: str) -> Offer:
        """What most of the lit files of this layout chose. Those that knew outvote all guesses."""
        habits = map(self._habit, self.asked[os.path.dirname(path)])
        alike = [x for x in habits if x and x.is_lit and x.signature == signature]
        choices = [x.choices[question] for x in alike if question in x.choices]
        votes = Counter(x.options for x in [x for x in choices if not x.is_guess] or choices)
        return next((dict(x) for x, count in votes.items() if 2 * count > votes.total()), {})


def is_small_file(content: Any) -> bool:
    return (
        isinstance(content, str) and os.path.isfile(content) and os.path.getsize(content) < LARGEST
    )
