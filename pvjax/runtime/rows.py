"""Records of NumPy arrays that share a leading axis of rows. Nothing here changes a record."""

from collections.abc import Sequence
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Int

Record = TypeVar("Record")
WORTH_COMPARING = 20_000  # values: to copy so many costs more than to see that none changes


def take(record: Record, rows: Int[np.ndarray, " some"] | Bool[np.ndarray, " rows"]) -> Record:
    """Some rows of a record. If they are all of them, in order, it is the same record."""
    if rows.dtype == bool:
        whole = bool(rows.all())
    else:
        count = len(jax.tree.leaves(record)[0])
        whole = len(rows) == count and (rows == np.arange(count)).all()
    return record if whole else jax.tree.map(lambda x: x[rows], record)


def replaced(record: Record, rows: Int[np.ndarray, " some"], new: Record) -> Record:
    """A record with some of its rows replaced by those of `new`."""

    def one(old: np.ndarray, values: np.ndarray) -> np.ndarray:
        if old.size > WORTH_COMPARING and old[rows].tobytes() == np.asarray(values).tobytes():
            return old
        result = old.copy()
        result[rows] = values
        return result

    return jax.tree.map(one, record, new) if len(rows) else record


def joined(records: Sequence[Record]) -> Record:
    """The rows of several records, one after the other."""
    if len(records) == 1:
        return records[0]
    return jax.tree.map(lambda *parts: np.concatenate(parts), *records)
