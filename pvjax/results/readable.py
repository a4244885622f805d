"""A result table as a person reads it: the figures of merit first, in a lab's units, and rounded.

Each function takes curves of one `current_unit`, so that nothing is compared across units.
"""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvjax.results.summary import parameters_in
from pvjax.results.units import KINDS, unit_of

DIGITS = 4  # in a table of many curves
MOST_DIGITS = 6
SMALL_CURRENT = 0.2  # A: below this, labs speak of mA
LOOSE = 0.3  # a relative standard error, from which a symmetric one misleads
REACH = 1.96  # standard errors to each side of a 95% range
BOUNDLESS = 1e30  # times the value: an end so far off says nothing
SYMBOLS = {
    "v_oc": "Voc", "i_sc": "Isc", "j_sc": "Jsc", "fill_factor": "FF", "p_mp": "Pmp", "v_mp": "Vmp",
    "i_mp": "Imp", "photocurrent": "Iph", "saturation_current": "I0", "ideality_factor": "n",
    "resistance_series": "Rs", "resistance_shunt": "Rsh", "resistance_external": "Rext",
}  # fmt: skip
MERIT = ("v_oc", "i_sc", "j_sc", "fill_factor", "efficiency", "p_mp")
SHARES = ("fill_factor", "efficiency", "mismatch_loss")
OWN_UNITS = ("saturation_current", "rmse", "objective_value")  # which stay in A


class Quantity(NamedTuple):
    column: str
    name: str
    unit: str
    factor: float
    rows: Any = True  # those that it applies to

    def heading(self, short: bool) -> str:
        stem, number = re.fullmatch(r"(.*?)((?:_\d)?)", self.name).groups()  # type: ignore[union-attr]
        known = stem in SYMBOLS and (short or stem in (*MERIT, "v_mp", "i_mp"))
        name = SYMBOLS[stem] + number.lstrip("_") if known else self.name
        return f"{name} ({self.unit})" if self.unit else name

    def values(self, table: pd.DataFrame, form: str = "{}") -> np.ndarray:
        column = table.get(form.format(self.column), np.full(len(table), np.nan))
        return np.where(self.rows, np.asarray(column, float) * self.factor, np.nan)

    def errors(self, table: pd.DataFrame) -> np.ndarray:
        source = {"j_sc": "i_sc", "efficiency": "p_mp"}.get(self.column)
        if source and f"{source}_stderr" in table:  # the area and the light count as exact
            return self.values(table) * (table[f"{source}_stderr"] / table[source]).to_numpy()
        return self.values(table, "{}_stderr")


def rounded(value: float, error: float = np.nan, most: int = MOST_DIGITS) -> str:
    """`value` to the second digit of its error, and to no more than the `most` digits."""
    digits = most
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if value and 0 < error < math.inf:
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    text = f"{value:#.{min(max(digits, 1), most)}g}"
    plain = f"{float(text):.0f}" if re.search(r"e\+0[0-5]", text) else text
    return plain.replace(".e", "e").rstrip(".") if value else "0"


def as_range(name: str, value: float, error: float) -> str:
    """A loose parameter's 95% range, formed in its own coordinate; "" for any other.

    The error of a saturation current is that of its logarithm, and that of a shunt or an ideality
    factor is that of its inverse. Mapped back, such a range holds where value ± error does not.
    """
    kind = KINDS.get(name, KINDS.get(name.rstrip("_0123456789")))
    if kind is None or not (value > 0 and error > LOOSE * value):
        return ""
    # The maps are written for JAX, and work on NumPy's numbers alike.
    forward: Callable[[Any], Any] = kind.forward
    with np.errstate(all="ignore"):
        x = forward(np.float64(value))
        ends = x + np.array([-REACH, REACH]) * error / abs(kind.slope(x))
        is_logarithm = forward(np.float64(1)) == 0
        low, high = np.sort(kind.backward(ends if is_logarithm else np.maximum(ends, 0)))
    return span(low if low > value / BOUNDLESS else 0, high if high < value * BOUNDLESS else np.inf)


def span(low: float, high: float, digits: int = 2) -> str:
    """A range in words, of a quantity that is never negative."""
    ends = rounded(low, most=digits), rounded(high, most=digits)
    if high == np.inf:
        return f"> {ends[0]}" if low > 0 else "any"
    return f"< {ends[1]}" if low == 0 else " to ".join(ends)


def by_unit(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The curves in A, then those in A/cm². Invalid ones have no unit, and go with the first."""
    fitted = table["current_unit"].where(table["status"] != "invalid")
    units = fitted.fillna(fitted.dropna().min() if fitted.notna().any() else "A")
    return (part for _, part in table.groupby(units))


def quantities(table: pd.DataFrame, columns: list[str]) -> list[Quantity]:
    fitted, found = table[table["status"] != "invalid"], []
    density = bool((fitted["current_unit"] != "A").any())
    small = density or not fitted["i_sc"].dropna().max() >= SMALL_CURRENT
    uncounted = table["warnings"].str.contains("assumed_cells_in_series").to_numpy()
    for name in columns:
        if name not in table or table[name].isna().all() or (density and name == "i_sc"):
            continue
        unit = unit_of(name, density)
        milli = (
            unit[:1] in ("A", "W") and (small or name == "j_sc") and not name.startswith(OWN_UNITS)
        )
        if name.startswith("ideality_factor"):
            kinds = (("per cell", ~uncounted), ("whole device", uncounted))
            found += [
                Quantity(name, name, what, 1, rows)
                for what, rows in kinds
                if table[name][rows].notna().any()
            ]
        elif name in SHARES:
            found.append(Quantity(name, name, "%", 100))
        else:
            found.append(Quantity(name, name, "m" + unit if milli else unit, 1e3 if milli else 1))
    return found


def listing(table: pd.DataFrame, with_ranges: bool = True) -> pd.DataFrame:
    """A row for each curve. Of several models, only the parameters that all share are shown."""
    fitted = table[table["status"] != "invalid"]
    several = fitted["model"].nunique() > 1
    shared = [name for name in parameters_in(table) if fitted[name].notna().all()]
    main = [
        name for name in shared if name.startswith(("resistance_s", "ideality", "photocurrent_"))
    ]
    main = [name for name in main if "mismatch_loss" not in table or "shunt_" not in name]
    columns = {"curve": table["curve"], "status": table["status"]}
    columns |= {"model": table["model"]} if several or "rmse_single_diode" in table else {}
    for quantity in quantities(table, [*MERIT, "mismatch_loss", *main, "rmse"]):
        pairs = zip(quantity.values(table).tolist(), quantity.errors(table).tolist())
        name = quantity.column if with_ranges else ""
        texts = [as_range(name, *pair) or rounded(*pair, most=DIGITS) for pair in pairs]
        columns[quantity.heading(True)] = texts
    return pd.DataFrame(columns).reset_index(drop=True)


def current_scale(table: pd.DataFrame) -> tuple[np.ndarray, str]:
    """The factor for each curve's currents, and the unit, in which a laboratory draws them."""
    density = bool((table["current_unit"] != "A").any())
    area = (
        np.ones(len(table)) if density else table.reindex(columns=["area"])["area"].to_numpy(float)
    )
    small = not table.reindex(columns=["i_sc", "measured_i_sc"]).max(axis=None) >= SMALL_CURRENT
    if density or (small and np.isfinite(area).all()):
        return 1e3 / area, "mA/cm²"
    return np.full(len(table), 1e3 if small else 1.0), "mA" if small else "A"


def details(table: pd.DataFrame) -> pd.DataFrame:
    """Every value of each curve with its error, as text, under the table's own index."""
    names = [*MERIT, "mismatch_loss", *parameters_in(table), "mu_tau", "rmse"]
    columns = {}
    for quantity in quantities(table, names):
        pairs = zip(quantity.values(table).tolist(), quantity.errors(table).tolist())
        columns[quantity.heading(False)] = [
            as_range(quantity.column, *pair) or with_error(*pair) for pair in pairs
        ]
    return pd.DataFrame(columns, table.index)


def with_error(value: float, error: float) -> str:
    text = rounded(value, error, MOST_DIGITS if error > 0 else DIGITS)
    return f"{text} ± {rounded(error, most=2)}" if text and error > 0 else text


def _spread(name: str, value: float, error: float) -> str:
    loose = as_range(name, value, error)
    return f"({loose})" if loose else rounded(error, most=2)


def with_intervals(intervals: pd.DataFrame, fits: pd.DataFrame) -> pd.DataFrame:
    """A table of intervals in a laboratory's units, with as many digits as tell the ends apart."""
    rows = []
    own: dict[tuple[str, str], Quantity] = {}
    for part in by_unit(fits):
        for quantity in quantities(part, parameters_in(part)):
            names = part["curve"][np.broadcast_to(quantity.rows, len(part))]
            own |= {(name, quantity.column): quantity for name in names}
    for x in intervals.itertuples():
        quantity = own.get((x.curve, x.parameter), Quantity("", x.parameter, "", 1))
        value, low, high = (quantity.factor * number for number in (x.value, x.low, x.high))
        digits = 2 + math.ceil(math.log10(high / (high - low))) if 0 < low < high < np.inf else 3
        shown = rounded(value, most=digits), span(low, high, digits) if low == low else ""
        rows.append((x.curve, quantity.heading(False), *shown, x.warnings.replace(";", ", ")))
    table = pd.DataFrame(rows, columns=["curve", "quantity", "value", "interval", "warnings"])
    return table if table["warnings"].any() else table.drop(columns="warnings")


def overview(table: pd.DataFrame) -> pd.DataFrame:
    """One curve's values with their errors, or a batch's percentiles."""
    table = table[table["status"] != "invalid"]
    compared = [name for name in table if name.startswith("rmse_")]
    own = ["objective_value"] if (table["objective"] != "current").any() else []
    names = [*MERIT, "v_mp", "i_mp", "mismatch_loss", *parameters_in(table), "mu_tau", "rmse"]
    rows = {}
    for quantity in quantities(table, [*names, *own, *compared]):
        values, error = quantity.values(table), quantity.errors(table)[0]
        if len(table) > 1:
            spread = np.nanpercentile(values, [5, 50, 95], method="nearest")
            row = dict(zip(("5%", "median", "95%"), (rounded(x, most=DIGITS) for x in spread)))
        else:
            row = {
                "value": rounded(values[0], error),
                "±": _spread(quantity.column, values[0], error),
                "measured": rounded(quantity.values(table, "measured_{}")[0], most=DIGITS),
            }
        rows[quantity.heading(False)] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")
