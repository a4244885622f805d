"""Make a DataFrame of many columns quickly. For one curve, pandas takes longer than the fit."""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # before pandas 3
    create_dataframe_from_blocks = None


@lru_cache(maxsize=64)
def _index_of(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


@cache
def _text_type() -> Any:
    return pd.StringDtype("pyarrow", na_value=np.nan)


def _as_text(values: Any) -> Any:
    """Python strings as pandas keeps them, or None if the values are anything else."""
    if values.dtype != object or not isinstance(values[0], str):
        return None
    try:
        strings = pa.array(values, pa.large_string())
    except (pa.ArrowException, UnicodeError):
        return None
    return None if strings.null_count else pd.arrays.ArrowStringArray(strings, dtype=_text_type())


def frame_of(columns: Mapping[str, Any]) -> pd.DataFrame:
    """`pd.DataFrame(columns)`, with its floats and its whole numbers each in one block."""
    if create_dataframe_from_blocks is None:
        return pd.DataFrame(columns)
    values, blocks = list(columns.values()), []
    numeric: dict[np.dtype, list[int]] = {}
    for place, column in enumerate(values):
        if isinstance(column, np.ndarray) and column.dtype.kind in "fib":
            numeric.setdefault(column.dtype, []).append(place)
        elif (text := _as_text(column)) is not None:
            blocks.append((text, np.array([place])))
        else:  # a date or the like, which pandas knows best how to keep
            return pd.DataFrame(columns)
    for places in numeric.values():
        blocks.append((np.array([values[place] for place in places]), np.array(places)))
    names = _index_of(tuple(columns)).view()
    return create_dataframe_from_blocks(blocks, pd.RangeIndex(len(values[0])), names)
