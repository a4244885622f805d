"""Settle the units that a file leaves open: by its own figures, or else by what light can do."""

from typing import Any, NamedTuple

import numpy as np

from pvjax.curves.light import MOST_PER_SUN, ONE_SUN, most_density
from pvjax.errors import option
from pvjax.reading.evidence import agree
from pvjax.reading.labels import CURVE_QUANTITIES, Label, Unit, parse_unit
from pvjax.reading.layouts import LISTED, Pair
from pvjax.reading.options import ReadOptions
from pvjax.reading.readings import Reading
from pvjax.reading.refusals import Unclear
from pvjax.reading.stated import Statement, convert, figure_in
from pvjax.reading.tables import Table

USUAL = 1 / 16  # of the most current: a working cell gives more, and the next unit would not
DARK = 0.5  # A/cm², more than a cell carries for long in the dark
WIDE_GAP = (0.8, 1.3)  # V: the Voc of one junction that is not silicon
LARGEST_WIDE_GAP = 60  # cm²; larger such devices are strips in series
BRIGHT = 0.9  # the quantile of the currents that stands for the brightest curve, and is no spike
LIGHT_UNITS = (1, 10, 1000)  # in W/m²: that itself, mW/cm² and suns


def _units(*texts: str) -> list[Unit]:
    return [unit for text in texts if (unit := parse_unit(text))]


# What a column without a unit could be in, likeliest first.
UNITS = {
    "voltage": _units("V", "mV"),
    "current": _units("A", "mA", "uA", "nA", "mA/cm2", "A/cm2"),
    "density": _units("A/cm2", "mA/cm2", "A/m2", "uA/cm2"),
}


class Settled(NamedTuple):
    unit: Unit
    is_assumed: bool


class Cell(NamedTuple):
    """What is known of a device. NaN is not known, and a dark one has no Voc."""

    v_oc: float  # V
    current: float  # Isc, or in the dark the largest current, in the column's own unit
    area: float  # cm²
    suns: float

    def density(self, unit: Unit) -> float:
        """In A/cm², if the column is in this unit."""
        return self.current * unit.factor / (self.area if unit.quantity == "current" else 1)

    def yield_in(self, unit: Unit) -> float:
        """Its current as a share of the most that it could give, under one sun if not known."""
        most = DARK if np.isnan(self.v_oc) else MOST_PER_SUN * np.nan_to_num(self.suns, nan=1)
        if unit.quantity == "density" or not np.isnan(self.area):
            return self.density(unit) / most
        is_small = WIDE_GAP[0] < self.v_oc < WIDE_GAP[1]
        is_too_much = is_small and self.current * unit.factor > most * LARGEST_WIDE_GAP
        return np.inf if is_too_much else np.nan


def _kind(label: Label, axis: str) -> str:
    return "density" if axis == "current" and label.quantity == "density" else axis


def _stated_unit(label: Label, axis: str, stated: dict[str, Any]) -> Unit | None:
    fitting = label.unit and label.unit.quantity in CURVE_QUANTITIES
    return label.unit if fitting else stated.get(f"unit of {axis}")


def _question(table: Table, problem: str, axis: str, units: list[Unit]) -> Unclear:
    message = f"line {table.line}: {problem} Give the unit with {option(f'{axis}_unit')}."
    return Unclear(message, table, [{f"{axis}_unit": unit.text} for unit in units])


def unit_of(
    table: Table, k: int, axis: str, options: ReadOptions, stated: dict[str, Any]
) -> Settled:
    """The unit of a voltage or current column, once its table's reading is settled."""
    label, given = table.columns[k].label, getattr(options, f"{axis}_unit")
    if unit := (given and parse_unit(given)) or _stated_unit(label, axis, stated):
        return Settled(unit, False)
    if settled := stated.get(f"settled {_kind(label, axis)}"):
        return settled
    units = UNITS[_kind(label, axis)]
    if label.odd_unit:
        problem = f"the unit {label.odd_unit!r} of {label.text!r} is not known."
        raise _question(table, problem, axis, units)
    # Beside a heading like "µA", a bare "V" is a unit too.
    bare = label.text == "V" and any(c.label.unit and not c.label.words for c in table.columns)
    return Settled(units[0], not bare)


def _known(reading: Reading, options: ReadOptions, rows: np.ndarray) -> dict[str, Any]:
    """The statements, with the figures and conditions that stand in columns or in the options."""
    known = dict(reading.stated)
    for column in reversed(reading.table.columns):
        if column.label.quantity == "other" and (figure := figure_in(column.label)):
            known[figure] = Statement.of_figure(column.label, column.numbers[rows[:1]])
        elif column.label.quantity in ("area", "irradiance"):
            known[column.label.quantity] = convert(column.label, column.numbers)
    for name in ("area", "irradiance"):
        if isinstance(given := getattr(options, name), int | float):
            known[name] = Statement(np.array([given], float), "")
    return known


def _cell(reading: Reading, pairs: list[Pair], known: dict[str, Any], volt: float) -> Cell:
    """The device that gives the most current, so that a dead one cannot mislead."""
    columns, v_oc, sizes = reading.table.columns, reading.behaviour().v_oc, []
    for v, i in pairs:
        voltage, current = columns[v].numbers, np.abs(columns[i].numbers)
        flat = current[~(np.abs(voltage) > v_oc / 2) & np.isfinite(current)]
        place = int(BRIGHT * len(flat))
        sizes.append(np.partition(flat, place)[place] if len(flat) else 0.0)
    area, light = known.get("area"), known.get("irradiance")
    suns = np.fmax.reduce(light.values) / ONE_SUN if light and not light.note else np.nan
    return Cell(
        v_oc=v_oc * volt,
        current=max(sizes),
        area=np.fmax.reduce(area.values) if area else np.nan,
        suns=suns if suns > 0 else np.nan,
    )


def _by_figure(values: Any, figure: Statement | None, kind: str, area: float) -> Unit | None:
    """The unit in which a lit sweep meets a stated figure: of the same kind, or through an area."""
    if figure is None or not figure.quantity:
        return None
    for unit in UNITS.get(figure.quantity, []):
        if unit.quantity == figure.quantity and agree(values * unit.factor, figure.values):
            return unit
    through = 1 / area if figure.quantity == "density" else area
    for unit in (unit for unit in UNITS[kind] if unit.quantity != figure.quantity):
        if agree(values * unit.factor * through, figure.values):
            return unit
    return None


def _by_physics(table: Table, label: Label, units: list[Unit], cell: Cell) -> Unit | None:
    """The likeliest unit if it is possible, or else one in which the cell is a usual one."""
    usual = [unit for unit in units if USUAL < cell.yield_in(unit) <= 1 and cell.v_oc > 0]
    possible = [unit for unit in units if not cell.yield_in(unit) > 1]
    if not label.odd_unit and (units[0].quantity == "density" or units[0] in possible):
        return possible[0] if possible else units[0]
    usual = [unit for unit in usual if unit.quantity == label.quantity] or usual
    if len({round(np.log(cell.density(unit)), 2) for unit in usual}) > 1:
        names = " or ".join(unit.text for unit in usual)
        raise _question(table, f"the current could be in {names}.", "current", usual)
    return usual[0] if usual else None


def _refuse_the_impossible(table: Table, label: Label, unit: Unit, cell: Cell) -> None:
    if (
        unit.quantity == "density"
        and cell.v_oc > 0
        and cell.density(unit) > most_density(cell.suns)
    ):
        light = "unconcentrated light" if np.isnan(cell.suns) else "the stated irradiance"
        problem = (
            f"{label.text!r} would make Jsc {1e3 * cell.density(unit):.4g} mA/cm2, which is more "
            f"than {light} can give."
        )
        others = sorted(UNITS["density"], key=lambda other: cell.yield_in(other) > 1)
        raise _question(table, problem, "current", others)


def _settle_current(
    reading: Reading, pairs: list[Pair], known: dict[str, Any], cell: Cell
) -> Settled | None:
    """The unit of some currents that are headed alike and state none."""
    label, figure = reading.table.columns[pairs[0][1]].label, known.get("stated i_sc")
    kind, units = _kind(label, "current"), UNITS[_kind(label, "current")]
    if figure:
        i_sc = np.array([reading.numbers.behaviour(*pair).i_sc for pair in pairs])
        if unit := _by_figure(i_sc, figure, kind, cell.area):
            return Settled(unit, False)
        if figure.is_density and agree(i_sc, figure.values):
            units = UNITS["density"]
    if units[0].quantity == "density" and "hint of density" in known:
        units = [known["hint of density"], *units]
    unit = _by_physics(reading.table, label, units, cell)
    return Settled(unit, True) if unit else None


def _settle_light(stated: dict[str, Any], cell: Cell, unit: Unit) -> None:
    """An irradiance with no unit must suffice for the current, and a "power" exceed the cell's."""
    light, power = stated.get("irradiance"), stated.get("power density")
    density = cell.density(unit) if cell.v_oc > 0 else np.nan
    if light and light.note:
        least = ONE_SUN * density / MOST_PER_SUN
        factor = next((x for x in LIGHT_UNITS if x * light.values.max() > least), 1)
        stated["irradiance"] = light._replace(values=light.values * factor)
    elif power and not light and power.values.min() > 1e4 * density * cell.v_oc:
        stated["irradiance"] = power


@np.errstate(all="ignore")
def settle(reading: Reading, options: ReadOptions) -> None:
    """Add the units that `unit_of` will need to the reading's statements."""
    table, stated, pairs = reading.table, reading.stated, reading.layout.pairs
    known = _known(reading, options, reading.numbers.best_sample(*pairs[0])[1])
    if unit := _by_figure(reading.behaviour().v_oc, known.get("stated v_oc"), "voltage", np.nan):
        stated["settled voltage"] = Settled(unit, False)
    volt = unit_of(table, pairs[0][0], "voltage", options, stated).unit.factor

    alike: dict[tuple[str, Unit | None], list[Pair]] = {}
    for v, i in pairs:
        label = table.columns[i].label
        key = _kind(label, "current"), _stated_unit(label, "current", stated)
        alike.setdefault(key, []).append((v, i))
    for (kind, unit), some in alike.items():
        is_lit_by_something = "irradiance" in stated or "power density" in stated
        if unit and unit.quantity == "current" and not is_lit_by_something:
            continue  # nothing is open, and the cell may be of any size
        cell, first = _cell(reading, some[:LISTED], known, volt), some[0][1]
        if options.current_unit is None and unit is None:
            stated[f"settled {kind}"] = _settle_current(reading, some[:LISTED], known, cell)
        elif options.current_unit is None and unit:
            _refuse_the_impossible(table, table.columns[first].label, unit, cell)
        _settle_light(stated, cell, unit_of(table, first, "current", options, stated).unit)
