"""Turn a refusal into a question: the table's first rows, and the likeliest answers, tried out."""

import shlex
from collections.abc import Callable, Iterator
from itertools import islice, permutations

import numpy as np

from pvjax.curves.curves import Curves
from pvjax.curves.sweeps import split_sweeps
from pvjax.errors import InputError
from pvjax.reading import evidence
from pvjax.reading.ids import named_ids
from pvjax.reading.layouts import LISTED, RANK, Numbers, Pair, numeric_columns
from pvjax.reading.refusals import Offer, Unclear
from pvjax.reading.rows import transposed, under_voltage_headings
from pvjax.reading.tables import Column, Table
from pvjax.reading.unnamed import MOST_UNNAMED, in_blocks, is_voltage_of, lit_pairs

SHOWN_ROWS = 4
WIDEST = 16  # characters of a cell
MOST_OFFERS = 6
MOST_TRIED = 12  # readings of the file, which bounds the time that a refusal takes
TryOut = Callable[[Offer], Curves]


def _shown(text: str) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= WIDEST else f"{text[: WIDEST - 3]}..."


def preview(table: Table) -> list[str]:
    """The first rows, under the numbers by which the options know the columns."""

    def cells(k: int, column: Column) -> list[str]:
        head = column.values[:SHOWN_ROWS]
        numbers = column.numbers[:SHOWN_ROWS]
        texts = [str(cell) if np.isnan(x) else f"{x:.7g}" for cell, x in zip(head, numbers)]
        texts = [f"[{k}]", *map(_shown, [column.label.text, *texts])]
        return [text.rjust(max(map(len, texts))) for text in texts]

    rows = zip(*(cells(k, column) for k, column in enumerate(table.columns[:LISTED], 1)))
    lines = [f"  {'  '.join(row)}" for row in rows if "".join(row).strip()]
    if len(table.columns) > LISTED:
        lines[0] += f"  ... [{len(table.columns)}]"
    return lines


def _as_offer(pairs: list[Pair]) -> Offer:
    voltages, currents = ([k + 1 for k in dict.fromkeys(side)] for side in zip(*pairs))
    named = {"voltage_column": voltages, "current_column": currents}
    return {name: x if len(x) > 1 else x[0] for name, x in named.items()}


class _FirstSweeps(Numbers):
    """Sweeps that no id tells apart blur each other's knee, so each pair is judged by its first."""

    def behaviour(self, v: int, i: int) -> evidence.Behaviour:
        whole, rows = self.best_sample(v, i)
        x, y = (self.table.columns[k].numbers[rows] for k in (v, i))
        known = np.isfinite(x)
        if whole.has_knee or not known.any():
            return whole
        length = split_sweeps(x[known], np.array([known.sum()]))[0][0]
        first = evidence.behaviour(x[known][:length], y[known][:length])
        return first if first.has_knee else whole


def _column_offers(table: Table) -> list[Offer]:
    """Whole blocks first, then each voltage with all its currents, then lone pairs."""
    numbers, columns = _FirstSweeps(table, named_ids(table)), table.columns
    numeric = [k for k in numeric_columns(table) if not columns[k].is_text]
    measured = [k for k in numeric if not evidence.counts_rows(columns[k].numbers)]
    among = measured[:MOST_UNNAMED] if len(measured) > 1 else numeric[:MOST_UNNAMED]

    def unlikeliness(pair: Pair) -> tuple[bool, ...]:
        voltage, current = (columns[k].label.quantity for k in pair)
        is_misnamed = voltage not in ("", "voltage") or current == "voltage"
        return not is_voltage_of(numbers, *pair), is_misnamed, numbers.is_stepped(pair[1])

    pairs = sorted(lit_pairs(numbers, among), key=unlikeliness)
    if not pairs:
        pairs = sorted(
            permutations(among, 2),
            key=lambda pair: (RANK[numbers.behaviour(*pair).kind], unlikeliness(pair)),
        )
        shared = []
    else:
        shared = [[x for x in pairs if x[0] == v and is_voltage_of(numbers, *x)] for v, _ in pairs]
    groups = [in_blocks(numbers, measured).pairs, *shared, *([pair] for pair in pairs)]
    return [_as_offer(group) for group in groups if group]


def _offers(error: Unclear) -> Iterator[Offer]:
    if error.offers or error.table is None:
        yield from error.offers
        return
    if turned := transposed(error.table, True):
        yield from ({"layout": "rows"} | x for x in _column_offers(turned)[: MOST_OFFERS // 2])
    if under_voltage_headings(error.table):
        yield {"layout": "rows"}
    yield from _column_offers(error.table)


def _answers(error: Unclear, try_out: TryOut, so_far: Offer) -> Iterator[tuple[Offer, Curves]]:
    """The offers that read the file. One that raises a further question includes its answers."""
    seen: list[Offer] = []
    for offer in (so_far | x for x in _offers(error) if not x.keys() <= so_far.keys()):
        if offer not in seen and len(seen) < MOST_TRIED:
            seen.append(offer)
            try:
                yield offer, try_out(offer)
            except Unclear as further:
                yield from islice(_answers(further, try_out, offer), MOST_OFFERS)
            except InputError:
                continue


def _outcome(curves: Curves) -> tuple[int, str]:
    """How far some curves are from lit sweeps, and their figures in words."""
    each = (curves[k] for k in range(min(len(curves), LISTED)))
    found, unit = min(
        ((evidence.behaviour(x.voltage[0], x.current[0]), x.current_unit[0]) for x in each),
        key=lambda pair: RANK[pair[0].kind],
    )
    count = "1 curve" if len(curves) == 1 else f"{len(curves):,} curves"
    figures = f"Voc {found.v_oc:.4g} V, Isc {found.i_sc:.4g} {unit}"
    return RANK[found.kind], f"{count}: {figures if found.kind == 'lit' else found}"


def as_flags(offer: Offer) -> str:
    each = ((name, x) for name, y in offer.items() for x in (y if isinstance(y, list) else [y]))
    return " ".join(f"--{name.replace('_', '-')} {shlex.quote(str(x))}" for name, x in each)


def question(error: Unclear, try_out: TryOut) -> list[str]:
    """The lines that follow the refusal's own."""
    lines = ["", *preview(error.table)] if error.table else []
    answers = islice(_answers(error, try_out, {}), MOST_TRIED)
    ranked = sorted(((*_outcome(curves), offer) for offer, curves in answers), key=lambda x: x[0])
    if ranked:
        lines += ["", "The likeliest readings, with their options for the command and for Python:"]
    for _, outcome, offer in ranked[:MOST_OFFERS]:
        keywords = ", ".join(f"{name}={value!r}" for name, value in offer.items())
        lines += [f"  {outcome}", f"      {as_flags(offer)}", f"      {keywords}"]
    if ranked:
        lines += ["To settle it for the whole folder, give them to: pvjax inspect FILE --save"]
    return lines
