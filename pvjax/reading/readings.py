"""One way to read a table: its layout, and what the file says around it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pvjax.reading.evidence import Behaviour
from pvjax.reading.layouts import LISTED, RANK, Layout, Numbers
from pvjax.reading.tables import Table


@dataclass
class Reading:
    """A table that holds curves, and all that is needed to build them."""

    source: Table  # as it was found
    table: Table  # with the curves down its columns
    layout: Layout
    stated: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def numbers(self) -> Numbers:
        return Numbers(self.table, self.layout.ids)

    @property
    def is_turned(self) -> bool:
        return self.table is not self.source

    def behaviour(self) -> Behaviour:
        """That of the pair, among the first few, that is most like a lit sweep."""
        found = []
        for pair in self.layout.pairs[:LISTED]:
            found.append(self.numbers.behaviour(*pair))
            if found[-1].kind == "lit":
                break
        return min(found, key=lambda each: RANK[each.kind])
