"""What shows a reading to be wrong. Each check raises a refusal, and the next reading is tried."""

from pvjax.curves.sweeps import SHORTEST
from pvjax.reading import evidence
from pvjax.reading.labels import CURVE_QUANTITIES
from pvjax.reading.layouts import LISTED, Numbers, described, heading, numeric_columns
from pvjax.reading.readings import Reading
from pvjax.reading.refusals import CHOOSE, NoCurves, Unclear
from pvjax.reading.unnamed import is_voltage_of, lit_pairs

MOST_SAMPLED = 32  # curves that are looked at before none is believed to be a sweep


def _other_candidates(reading: Reading) -> list[int]:
    """The source's columns that hold measured numbers."""
    source = reading.source
    ids = [] if reading.is_turned else reading.layout.ids
    numeric = (k for k in numeric_columns(source) if k not in ids)
    return [k for k in numeric if not evidence.counts_rows(source.columns[k].numbers)]


def _voltage_counts_rows(reading: Reading) -> None:
    """A module may be swept in whole volts, but then a heading says so, and nothing else steps."""
    source, (v, _), numbers = reading.source, reading.layout.pairs[0], reading.numbers
    if not evidence.counts_rows(reading.table.columns[v].numbers[numbers.samples[0]]):
        return
    if not reading.is_turned:
        unexplained = ("", *CURVE_QUANTITIES)
        is_wrong = any(
            source.columns[k].label.quantity in unexplained
            and numbers.is_stepped(k)
            and not evidence.are_alike(numbers[v], numbers[k])
            for k in _other_candidates(reading)[:LISTED]
        )
    else:
        said = (reading.table.columns[v].label.unit, source.columns[0].label.quantity == "voltage")
        is_wrong = reading.table.groups is not None and not any(said)
    if is_wrong:
        raise Unclear(
            f"line {source.line}: the voltage would be {heading(reading.table, v)}, which only "
            f"counts {'columns' if reading.is_turned else 'rows'}. {CHOOSE}",
            source,
        )


def _other_columns_are_lit(reading: Reading) -> None:
    """If this reading has no knee and other columns make one, the headings may be wrong."""
    source, found = reading.source, reading.behaviour()
    if found.has_knee or len(among := _other_candidates(reading)) < 3:
        return
    numbers = reading.numbers
    if reading.is_turned:
        numbers, among = Numbers(source, []), among[:LISTED]
    rivals = [pair for pair in lit_pairs(numbers, among) if is_voltage_of(numbers, *pair)]
    if found.is_sweep:  # so is a dark curve, beside which a named lit current is no rival
        rivals = [(v, i) for v, i in rivals if source.columns[i].label.quantity in ("", "other")]
    if rivals:
        raise Unclear(
            f"line {source.line}: by the headings the curve is "
            f"{described(reading.table, reading.layout.pairs)}, which is {found}; by the numbers "
            f"it is {described(source, rivals)}. {CHOOSE}",
            source,
        )


def _nothing_is_swept(reading: Reading) -> None:
    """A summary or a log has no sweep. A dead cell has none either, but its voltage is swept."""
    table, layout = reading.table, reading.layout
    if reading.behaviour().is_sweep or (table.is_part and not layout.guessed):
        return
    if not (reading.is_turned or layout.guessed) and (layout.ids or table.groups is not None):
        return  # named curves, which may all have been measured by night
    if table.groups is not None:
        numbers = Numbers(table, layout.ids, MOST_SAMPLED)
        if numbers.behaviour(*layout.pairs[0]).is_sweep:
            return
    elif any(evidence.is_swept(reading.numbers[v]) for v, _ in layout.pairs[:LISTED]):
        return
    raise NoCurves(
        f"line {reading.source.line}: {described(table, layout.pairs)} is no sweep, as if the "
        f"table were a summary or a log. If it does hold curves, say so. {CHOOSE}",
        reading.source,
    )


def check(reading: Reading) -> None:
    if len(reading.table) >= SHORTEST:
        _voltage_counts_rows(reading)
        _other_columns_are_lit(reading)
        _nothing_is_swept(reading)
