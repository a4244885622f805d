"""The reader's refusals, with what is needed to offer the user a way on."""

from collections.abc import Sequence
from typing import Any

from pvjax.errors import InputError, option
from pvjax.reading.tables import Table

CHOOSE = f"Choose with {option('voltage_column')} and {option('current_column')}."
Offer = dict[str, Any]  # options of `read`


class Unclear(InputError):
    """A file that only its owner can settle.

    `table` is the one in question. Without `offers`, the question is which columns are curves.
    """

    def __init__(self, message: str, table: Table | None = None, offers: Sequence[Offer] = ()):
        super().__init__(message)
        self.table, self.offers = table, offers


class NoCurves(Unclear):
    """A table that nothing shows to be curves. Beside real ones it is passed over."""


class NoNumbers(NoCurves):
    """A page with not even a table of numbers."""
