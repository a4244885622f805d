"""What a person needs to see of a file to judge its reading, and to settle it."""

from typing import NamedTuple

from pvjax.curves.curves import Curves, facts_of, join
from pvjax.errors import InputError
from pvjax.reading.api import Reader
from pvjax.reading.asking import preview
from pvjax.reading.log import Log
from pvjax.reading.refusals import Offer, Unclear
from pvjax.reading.siblings import Signature, signature_of
from pvjax.reading.sources import Source
from pvjax.reading.tables import Table

DOUBTS = {
    "assumed_columns": "the columns are a guess",
    "assumed_voltage_unit": "the voltage's unit is a guess",
    "assumed_current_unit": "the current's unit is a guess",
    "stated_figures_differ": "it disagrees with the figures that it states",
}


class Preview(NamedTuple):
    curves: Curves | None
    problem: str  # why it was not read, or what is doubtful; "" if nothing is
    table: Table | None = None  # the one whose columns the options count
    lines: tuple[str, ...] = ()  # how it was read

    @property
    def headings(self) -> list[str]:
        return [column.label.text for column in self.table.columns] if self.table else []

    @property
    def first_rows(self) -> str:
        return "\n".join(preview(self.table)) if self.table else ""

    @property
    def signature(self) -> Signature | None:
        """What it shares with the files that are like it."""
        return signature_of(self.table) if self.table else None


def preview_of(reader: Reader, source: Source, in_detail: bool = False) -> Preview:
    """Only `in_detail` does a file that was read bring its table and its description."""
    log = Log([] if in_detail else None)
    try:
        curves = join(list(reader.unnamed_curves(source, False, log)))
    except InputError as error:
        return Preview(None, str(error), error.table if isinstance(error, Unclear) else None)
    facts = facts_of(curves)
    notes = {note for own in set(facts["notes"]) for note in own.split(";")}
    problems = [text for note, text in DOUBTS.items() if note in notes]
    problems += list(filter(None, facts["error"]))[:1]
    table = log.readings[0].table if log.readings else None
    return Preview(curves, "; ".join(problems), table, tuple(log.lines or ()))


def as_options(chosen: Offer) -> Offer:
    """Without what was left open, and with a lone column as itself."""
    given = {name: x for name, x in chosen.items() if x not in (None, [])}
    return {name: x[0] if isinstance(x, list) and len(x) == 1 else x for name, x in given.items()}
