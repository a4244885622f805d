"""Find curves in nested objects, lists and arrays, as JSON, MATLAB, NumPy and HDF5 files hold."""

import json
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.sweeps import SHORTEST
from pvjax.errors import InputError
from pvjax.reading.labels import CURVE_QUANTITIES, parse_label
from pvjax.reading.refusals import NoNumbers
from pvjax.reading.text import number

# Sandia's ivcurves format fixes these units in its schema.
SANDIA = {
    "Voltages": "voltage (V)",
    "Currents": "current (A)",
    "Temperature": "temperature (K)",
    "Irradiance": "irradiance (W/m2)",
}
DEEPEST = 8  # levels; no instrument nests its curves further
Record = dict[str, Any]  # scalars, and flat lists or arrays


def _is_nested(node: Any) -> bool:
    return isinstance(node, list | dict | np.ndarray)


def _is_flat(node: Any) -> bool:
    if isinstance(node, np.ndarray):
        return node.ndim == 1
    return isinstance(node, list) and not any(map(_is_nested, node))


def _is_words(node: Any) -> bool:
    return _is_flat(node) and all(isinstance(x, str) and number(x) is None for x in node)


def _as_matrix(node: Any) -> np.ndarray | None:
    """An array, or a list of rows of one length, that has two axes."""
    if isinstance(node, list) and node and all(map(_is_flat, node)):
        return np.array(node, object) if len({len(row) for row in node}) == 1 else None
    return node if isinstance(node, np.ndarray) and node.ndim == 2 else None


def _quantity(key: str) -> str:
    return parse_label(key).quantity


def _scalars(node: Record) -> Record:
    return {key: x for key, x in node.items() if not _is_nested(x) and x not in ("", None)}


def _named_rows(items: list[Record]) -> list[Record] | None:
    """Objects like {"name": "Voltage", "data": [...]} as records. Each voltage starts one."""
    records: list[Record] = [{}]
    for item in items:
        lists = [x for x in item.values() if _is_nested(x)]
        words = [x for x in item.values() if isinstance(x, str)]
        if len(lists) != 1 or not _is_flat(lists[0]) or not words:
            return None
        unit = next((item[key] for key in ("unit", "units") if item.get(key)), None)
        name = next((x for x in words if x != unit and _quantity(x) in CURVE_QUANTITIES), words[0])
        name = f"{name} ({unit})" if unit else name
        if name in records[-1]:
            records.append({} if _quantity(name) == "voltage" else dict(records[-1]))
        records[-1][name] = lists[0]
    return records if any(_quantity(name) == "voltage" for name in records[0]) else None


def _with_named_columns(node: Record) -> Record:
    """A matrix and the list of its columns' names, which stand side by side, as named lists."""
    for key, matrix in [(key, _as_matrix(x)) for key, x in node.items()]:
        if matrix is None or _quantity(key) in CURVE_QUANTITIES:
            continue
        fitting = [k for k, x in node.items() if _is_words(x) and len(x) in matrix.shape]
        if fitting:
            own = max(fitting, key=lambda other: len(os.path.commonprefix([key, other])))
            columns = matrix.T if len(node[own]) == matrix.shape[1] else matrix
            rest = {k: x for k, x in node.items() if k not in (key, own)}
            node = rest | dict(zip(node[own], columns))
    return node


def _has_curves_down(node: Record) -> bool:
    """Whether it is the columns of a record's matrices that are curves, and not their rows."""
    axes = {key: x for key, x in node.items() if _quantity(key) in CURVE_QUANTITIES}
    matrices = [_as_matrix(x) for x in axes.values() if not _is_flat(x)]
    voltage = next(x for key, x in axes.items() if _quantity(key) == "voltage")
    if any(x is None for x in matrices):
        return False
    values = np.nan_to_num(np.array(matrices[0] if _is_flat(voltage) else voltage, float))
    if _is_flat(voltage) and values.shape[0] != values.shape[1]:
        return values.shape[0] == len(voltage)
    # Values change more along a sweep than from one curve to the next.
    return bool(np.ptp(values, axis=0).mean() > np.ptp(values, axis=1).mean())


def _by_curve(node: Record) -> list[Record]:
    """One record, or one for each curve if the currents are a matrix or a list of lists."""
    lists = {key: x for key, x in node.items() if _is_flat(x)}
    blocks = {
        key: x
        for key, x in node.items()
        if _quantity(key) in CURVE_QUANTITIES
        and key not in lists
        and isinstance(x, list | np.ndarray)
    }
    if not all(all(map(_is_flat, x)) for x in blocks.values()):
        return []
    if not blocks:
        return [lists]
    if _has_curves_down(lists | blocks):
        blocks = {key: np.transpose(x) for key, x in blocks.items()}
    count = min(map(len, blocks.values()))
    each = blocks | {
        k: x for k, x in lists.items() if len(x) == count and _quantity(k) != "voltage"
    }
    return [lists | {key: x[k] for key, x in each.items()} for k in range(count)]


def _records(node: Any, inherited: Record, depth: int = 0) -> Iterator[Record]:
    """Each object that holds a curve, with the scalar fields of the objects around it."""
    if depth > DEEPEST or not isinstance(node, dict | list):
        return
    if isinstance(node, list) and node and all(isinstance(x, dict) for x in node):
        if not any(map(_is_nested, node[0].values())):  # an object for each point
            node = {key: [point.get(key) for point in node] for key in node[0]}
        else:
            node = _named_rows(node) or node
    if isinstance(node, list):
        for child in node:
            yield from _records(child, inherited, depth + 1)
        return
    if len(node) >= SHORTEST and all(
        number(k) is not None and isinstance(x, int | float | None) for k, x in node.items()
    ):
        yield inherited | {"voltage": list(map(number, node)), "current": list(node.values())}
        return
    node = _with_named_columns(node)
    settings = [x for x in node.values() if isinstance(x, dict) and len(_scalars(x)) == len(x)]
    scalars = inherited | {k: x for each in settings for k, x in each.items() if _quantity(k)}
    scalars |= _scalars(node)
    if any(
        _quantity(key) == "voltage" and isinstance(x, list | np.ndarray) for key, x in node.items()
    ):
        yield from (scalars | record for record in _by_curve(node))
        return
    for key, child in node.items():
        own = {"name": key} if isinstance(child, dict) else {}
        yield from _records(child, scalars | own, depth + 1)


def _bare_frames(node: Any, depth: int = 0) -> Iterator[pd.DataFrame]:
    """Each matrix, and each object's longest lists side by side, where nothing is named."""
    if (matrix := _as_matrix(node)) is not None:
        yield pd.DataFrame(matrix).infer_objects()
    elif isinstance(node, dict | list) and depth <= DEEPEST:
        children = node if isinstance(node, dict) else dict(enumerate(node))
        lists = {key: x for key, x in children.items() if _is_flat(x)}
        longest = max(map(len, lists.values()), default=0)
        if len(lists := {key: x for key, x in lists.items() if len(x) == longest}) > 1:
            yield pd.DataFrame(lists)
        for child in children.values():
            yield from _bare_frames(child, depth + 1)


def tree_frames(tree: Any) -> list[pd.DataFrame]:
    """The tables that a tree could stand for. A cell may hold a whole curve's values."""
    if records := list(_records(tree, {})):
        lists = {key: x for key, x in records[0].items() if _is_nested(x)}
        sizes = {len(x) for key, x in lists.items() if _quantity(key) in CURVE_QUANTITIES}
        if len(records) == 1 and len(sizes) == 1:  # may be a long table, with ids among its lists
            kept = {k: x for k, x in records[0].items() if k not in lists or len(x) in sizes}
            frames = [pd.DataFrame(kept).infer_objects()]
        else:
            frames = [pd.DataFrame(records)]
    elif not (frames := list(_bare_frames(tree))):
        raise NoNumbers("it holds no curve. Give each as lists named 'voltage' and 'current'.")
    if isinstance(tree, dict) and "IV Curves" in tree:
        frames = [frame.rename(columns=SANDIA) for frame in frames]
    return frames


def _compact(node: Record) -> Record:
    """Lists of floats as arrays, which take a quarter of the memory."""
    for key, x in node.items():
        if isinstance(x, list) and x and {*map(type, x)} == {float}:
            node[key] = np.array(x)
    return node


def json_tree(text: str) -> Any:
    try:
        return json.loads(text, object_hook=_compact)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: it is not valid JSON ({error.msg}).") from None
