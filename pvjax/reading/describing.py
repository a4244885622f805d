"""Say how a table was read, for `pvjax inspect`."""

from collections.abc import Iterable

from pvjax.reading.layouts import LISTED, heading
from pvjax.reading.options import ReadOptions
from pvjax.reading.readings import Reading
from pvjax.reading.settling import unit_of


def describe(reading: Reading, options: ReadOptions) -> list[str]:
    table, layout = reading.table, reading.layout

    def column(k: int, axis: str) -> str:
        unit, assumed = unit_of(table, k, axis, options, reading.stated)
        return f"{axis} {heading(table, k)} in {unit.text}{' (assumed)' if assumed else ''}"

    def listed(columns: Iterable[int]) -> str:
        return ", ".join(heading(table, k) for k in sorted(columns)[:LISTED])

    direction = "rows" if reading.is_turned else "columns"
    lines = [f"table at line {reading.source.line}, with its curves along the {direction}"]
    for v, i in layout.pairs[:LISTED]:
        lines.append(f"  {column(v, 'voltage')}, {column(i, 'current')}")
        lines.append(f"    by its numbers, {reading.numbers.behaviour(v, i)}")
    if len(layout.pairs) > LISTED:
        lines.append(f"  and {len(layout.pairs) - LISTED} more pairs")
    for k, why in [*layout.set_aside.items()][:LISTED]:
        lines.append(f"  set aside: {heading(table, k)}, as {why}")
    for key, statement in reading.stated.items():
        if key.startswith("stated "):
            lines.append(f"  {key}: {', '.join(f'{x:.5g}' for x in statement.values[:LISTED])}")
    if layout.ids:
        lines.append(f"  curves told apart by {listed(layout.ids)}")
    if rest := {*range(len(table.columns))} - {*layout.ids, *layout.in_curves, *layout.set_aside}:
        lines.append(f"  not curves: {listed(rest)}")
    return lines
