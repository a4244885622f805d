"""`Curves`: any number of I–V curves of any lengths, with what is known about each."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvjax.errors import InputError

OVERFLOW = 1e30  # instruments write 9.9e37 and the like for a reading out of range
ASSUMED_TEMPERATURE = 25.0  # °C, that of standard test conditions
PREFIX = "input_"  # goes before a user's column whose name a table has a use for
# What a user can state about a curve, and the value that each must exceed.
CONDITIONS = {"temp_cell": -273.15, "cells_in_series": 0.0, "area": 0.0, "irradiance": -np.inf}
# Everything that is kept for each curve, with the value that stands for "not known".
FACTS: dict[str, Any] = {
    **dict.fromkeys(CONDITIONS, np.nan),
    "names": None,
    "current_unit": "A",
    "compliance": np.nan,
    "current_sign": 0,  # +1 or -1 overrides the recognition of the sign convention
    "voltage_sign": 0,
    "dropped": 0,  # points that were not numbers
    "clipped": 0,  # points already left out as clipped
    "notes": "",  # warning codes from reading
    "error": "",  # why the curve could not be read
    "pooled": 0,  # 1 for sweeps laid end to end, each by rising voltage
}


def _unmasked(values: Any) -> Any:
    masked = isinstance(values, np.ma.MaskedArray)
    return np.ma.filled(values.astype(float), np.nan) if masked else values


def flatten(values: Any, what: str) -> tuple[np.ndarray, np.ndarray]:
    """One curve, a block or a ragged list as a flat array and a length for each curve."""
    try:
        values = _unmasked(values)
        nested = isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype("O")
        if nested and len(values) and np.ndim(next(iter(values))) == 1:
            rows = [np.asarray(_unmasked(row), float) for row in values]
            return np.concatenate(rows), np.array([len(row) for row in rows])
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        array = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} must hold real numbers, as one curve or a list of curves ({error})."
        ) from None
    if array.ndim not in (1, 2):
        raise InputError(
            f"{what} has shape {array.shape}. Give one curve as (points,), or several as "
            "(curves, points) or as a list of arrays."
        )
    array = np.atleast_2d(array)
    return array.ravel(), np.full(len(array), array.shape[1])


def per_curve(value: Any, count: int, what: str, dtype: Any = float) -> np.ndarray:
    """A scalar, or one value for each curve, as one value for each curve."""
    try:
        array = np.array(value, dtype)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number, or one for each curve: {value!r}.") from None
    if array.shape not in ((), (count,)):
        raise InputError(
            f"{what} has shape {array.shape}. "
            f"Give one value, or one for each of the {count} curves."
        )
    return np.full(count, array, array.dtype)


def condition(name: str, value: Any, count: int) -> np.ndarray:
    values = per_curve(value, count, name)
    if np.ndim(value) == 0 and (float(value) <= CONDITIONS[name] or np.isinf(float(value))):
        raise InputError(f"{name} must be finite and above {CONDITIONS[name]:g}, not {value}.")
    return values


def _column_of(fact: str, value: Any, count: int) -> np.ndarray:
    blank = FACTS[fact]
    return np.full(count, value, type(blank) if isinstance(blank, int | float) else object)


class Curves:
    """I–V curves in V and A (or A/cm², with `current_unit="A/cm2"`), in either sign convention.

    `voltage` and `current` are one curve, a (curves, points) block padded with NaN, or lists of
    unequal length; one voltage vector may serve several currents. `temp_cell` (°C),
    `cells_in_series`, `area` (cm²), `irradiance` (W/m²) and each entry of `metadata` are one
    value or one for each curve. Index by position, slice, mask or name to get a subset.
    """

    _points: dict[str, np.ndarray]  # the usable points of all curves, end to end
    _offsets: np.ndarray
    _facts: dict[str, np.ndarray]
    _metadata: dict[str, np.ndarray]
    _usable: np.ndarray | None = None  # which of the points given were kept, if not all

    def __init__(
        self,
        voltage: Any,
        current: Any,
        temp_cell: Any = None,
        cells_in_series: Any = None,
        area: Any = None,
        names: Any = None,
        *,
        irradiance: Any = None,
        current_unit: str = "A",
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        (v, v_lengths), (i, lengths) = flatten(voltage, "voltage"), flatten(current, "current")
        count = len(lengths)
        if len(v_lengths) == 1 and np.all(lengths == v_lengths[0]):
            v, v_lengths = np.tile(v, count), lengths
        if len(v_lengths) != count:
            raise InputError(
                f"voltage holds {len(v_lengths)} curve(s) but current holds {count}. "
                "Give both as (curves, points), with one curve in each row."
            )
        if np.any(v_lengths != lengths):
            k = np.argmax(v_lengths != lengths)
            raise InputError(
                f"Curve {k} has {v_lengths[k]} voltages but {lengths[k]} currents. "
                "Give one current for each voltage."
            )
        if current_unit not in ("A", "A/cm2", "A/cm²"):
            raise InputError(f"current_unit must be 'A' or 'A/cm2', not {current_unit!r}.")
        stated = zip(CONDITIONS, (temp_cell, cells_in_series, area, irradiance))
        facts = {name: condition(name, x, count) for name, x in stated if x is not None}
        if names is not None:
            facts["names"] = per_curve(names, count, "names", object)
        facts["current_unit"] = np.full(count, current_unit.replace("²", "2"), object)
        extra = {str(k): per_curve(x, count, k, None) for k, x in (metadata or {}).items()}
        self._fill({"voltage": v, "current": i}, lengths, facts, extra)

    def _fill(
        self,
        points: dict[str, np.ndarray],
        lengths: np.ndarray,
        facts: Mapping[str, Any],
        metadata: Mapping[str, np.ndarray],
    ) -> "Curves":
        count, v, i = len(lengths), points["voltage"], points["current"]
        self._offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
        self._facts = {"names": np.arange(count).astype(object)} if "names" not in facts else {}
        for name, blank in FACTS.items():
            self._facts.setdefault(name, _column_of(name, facts.get(name, blank), count))
        if len(v) and not all(x.min() > -OVERFLOW and x.max() < OVERFLOW for x in (v, i)):
            self._usable = (np.abs(v) < OVERFLOW) & (np.abs(i) < OVERFLOW)
            lost = np.flatnonzero(~self._usable & ~(np.isnan(v) & np.isnan(i)))
            self._facts["dropped"] += np.diff(np.searchsorted(lost, self._offsets))
            self._offsets = np.concatenate([[0], np.cumsum(self._usable)])[self._offsets]
            points = {name: values[self._usable] for name, values in points.items()}
        self._points, self._metadata = points, dict(metadata)
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Curves that an earlier release pickled lack the facts that were added since."""
        vars(self).update(state)
        for name in FACTS.keys() - self._facts.keys():
            self._facts[name] = _column_of(name, FACTS[name], len(self))

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __repr__(self) -> str:
        return f"Curves({len(self)} curves, {self._offsets[-1]} points)"

    def __getitem__(self, which: Any) -> "Curves":
        if isinstance(which, str):
            rows = np.flatnonzero(self.names == which)
            if not len(rows):
                raise KeyError(f"No curve is named {which!r}.")
        elif isinstance(which, slice):
            rows = np.arange(*which.indices(len(self)))
        else:
            rows = np.atleast_1d(np.arange(len(self))[which])
        first = self._offsets[rows]
        lengths = self._offsets[rows + 1] - first
        index = np.repeat(first - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
        return assemble(
            {name: values[index] for name, values in self._points.items()},
            lengths,
            {name: values[rows] for name, values in self._facts.items()},
            {name: values[rows] for name, values in self._metadata.items()},
        )

    @property
    def lengths(self) -> np.ndarray:
        """How many usable points each curve has."""
        return np.diff(self._offsets)

    @property
    def voltage(self) -> np.ndarray:
        """A (curves, points) array padded with NaN, in the order and with the sign given."""
        return padded(self, "voltage", np.arange(len(self)), self.lengths.max(initial=0))

    @property
    def current(self) -> np.ndarray:
        """A (curves, points) array padded with NaN, in the order and with the sign given."""
        return padded(self, "current", np.arange(len(self)), self.lengths.max(initial=0))

    @property
    def metadata(self) -> pd.DataFrame:
        """The other columns, with one row for each curve, which are carried into the results."""
        return pd.DataFrame(self._metadata, index=range(len(self)))

    def to_frame(self) -> pd.DataFrame:
        """A long table with one row for each point, which `read` and `fit` take back."""
        from pvjax.curves.long_table import to_long_table

        return to_long_table(self)

    def save(self, path: Any, *, overwrite: bool = False) -> None:
        """Write that table as .csv or .parquet. A file is replaced only with `overwrite`."""
        from pvjax.results.curve_files import save_curves

        save_curves(self, path, overwrite)

    # One value for each curve; NaN where a condition is not known.
    names = property(lambda self: self._facts["names"])
    temp_cell = property(lambda self: self._facts["temp_cell"])
    cells_in_series = property(lambda self: self._facts["cells_in_series"])
    area = property(lambda self: self._facts["area"])
    irradiance = property(lambda self: self._facts["irradiance"])
    current_unit = property(lambda self: self._facts["current_unit"])


# The rest of pvjax looks into `Curves` through these functions, so that its methods stay few.
def points_of(curves: Curves) -> Mapping[str, np.ndarray]:
    """Voltage, current and any sigmas of all the curves, end to end."""
    return curves._points


def offsets_of(curves: Curves) -> np.ndarray:
    """Where each curve starts in `points_of`, and where the last one ends."""
    return curves._offsets


def facts_of(curves: Curves) -> Mapping[str, np.ndarray]:
    """Each of `FACTS`, with one value for each curve."""
    return curves._facts


def metadata_of(curves: Curves) -> Mapping[str, np.ndarray]:
    return curves._metadata


def usable_of(curves: Curves) -> np.ndarray | None:
    """Which of the points that were given are kept, or None if all are."""
    return curves._usable


def padded(curves: Curves, name: str, rows: np.ndarray, width: int) -> np.ndarray:
    """Some curves' values as a (rows, width) array padded with NaN."""
    first = curves._offsets[rows]
    lengths = curves._offsets[rows + 1] - first
    values = curves._points[name]
    consecutive = len(rows) > 0 and np.all(np.diff(rows) == 1)
    if consecutive and np.all(lengths == width):
        block = values[first[0] : first[-1] + width].reshape(len(rows), width).copy()
    else:
        block = np.full((len(rows), width), np.nan)
        present = np.arange(width) < lengths[:, None]
        if consecutive and lengths.max() <= width:
            block[present] = values[first[0] : first[-1] + lengths[-1]]
        else:
            block[present] = values[(first[:, None] + np.arange(width))[present]]
    return block


def altered(
    curves: Curves,
    points: Mapping[str, np.ndarray] | None = None,
    metadata: Mapping[str, np.ndarray] | None = None,
    **facts: np.ndarray,
) -> Curves:
    """A copy that shares its arrays, with some points and facts set, or with other metadata."""
    new = copy.copy(curves)
    new._points = {**curves._points, **(points or {})}
    new._facts = {**curves._facts, **facts}
    new._metadata = dict(curves._metadata if metadata is None else metadata)
    return new


def assemble(
    points: dict[str, np.ndarray],
    lengths: np.ndarray,
    facts: Mapping[str, Any],
    metadata: Mapping[str, np.ndarray] | None = None,
) -> Curves:
    """Curves from flat arrays that are known to be consistent."""
    return object.__new__(Curves)._fill(points, np.asarray(lengths, int), facts, metadata or {})


def unreadable(name: str, reason: str) -> Curves:
    """A curve with no points, which a fit reports as invalid for `reason`."""
    nothing = {"voltage": np.empty(0), "current": np.empty(0)}
    return assemble(nothing, np.zeros(1, int), {"names": name, "error": reason})


def join(parts: Sequence[Curves]) -> Curves:
    if len(parts) == 1:
        return parts[0]
    metadata = {}
    for name in dict.fromkeys(name for part in parts for name in part._metadata):
        columns = [part._metadata.get(name, np.full(len(part), np.nan)) for part in parts]
        numeric = all(column.dtype.kind in "iuf" for column in columns)
        numeric &= not any(
            c.dtype.kind != "f" and np.any(np.abs(c) > 2**53) for c in columns if numeric
        )
        alike = numeric or len({column.dtype for column in columns}) == 1
        metadata[name] = np.concatenate(
            columns if alike else [pd.Series(column).to_numpy(object) for column in columns]
        )
    return assemble(
        {name: np.concatenate([p._points[name] for p in parts]) for name in parts[0]._points},
        np.concatenate([part.lengths for part in parts]),
        {name: np.concatenate([part._facts[name] for part in parts]) for name in FACTS},
        metadata,
    )


def with_conditions(curves: Curves, **stated: Any) -> Curves:
    """`curves` with each condition that is not None replacing the one that it had."""
    given = {name: condition(name, x, len(curves)) for name, x in stated.items() if x is not None}
    return altered(curves, None, None, **given)


def with_notes(curves: Curves, codes: Sequence[str]) -> Curves:
    """`curves` with these warning codes added to those from reading."""
    if not codes:
        return curves
    notes = [dict.fromkeys([*filter(None, x.split(";")), *codes]) for x in curves._facts["notes"]]
    return altered(curves, notes=np.array([";".join(each) for each in notes], object))


def assumed_conditions(facts: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each curve's temperature and cell count, with the usual values where they are not known."""
    return (
        np.where(np.isnan(facts["temp_cell"]), ASSUMED_TEMPERATURE, facts["temp_cell"]),
        np.where(np.isnan(facts["cells_in_series"]), 1.0, facts["cells_in_series"]),
    )


def effective_area(facts: Mapping[str, np.ndarray]) -> np.ndarray:
    """In cm², which is 1 for a current density."""
    return np.where(facts["current_unit"] == "A", facts["area"], 1.0)


def efficiency_of(facts: Mapping[str, np.ndarray], power: np.ndarray) -> np.ndarray:
    light = np.where(facts["irradiance"] > 0, facts["irradiance"] * 1e-4, np.nan)  # W/cm²
    return power / effective_area(facts) / light
