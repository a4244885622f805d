"""Pair each device's forward and reverse sweeps, and compare their power."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from pvjax.batch.grouping import id_columns, keys_of, label_of
from pvjax.batch.names import DIRECTION, without_direction
from pvjax.batch.sweeps import sweeps_of

COMPARED = ("p_mp", "v_oc", "i_sc", "j_sc", "fill_factor", "efficiency")
WAYS = ("forward", "reverse")
UNLIKE = 0.25  # in Isc or Voc: hysteresis moves the power that much, but not these
Pair = tuple[Any, Any]  # the rows of the forward and the reverse sweep


class Pairing(NamedTuple):
    pairs: pd.DataFrame
    unpaired: pd.DataFrame  # `curve` and `reason`
    rows: pd.DataFrame  # of each pair's sweeps in the result, under WAYS


def _in_turn(sweeps: pd.DataFrame, key: pd.Series) -> Iterator[Pair]:
    """Among the sweeps with one key, each that is followed by its opposite.

    All pairs start the way that the first does, so a lost sweep does not shift the later ones.
    """
    ways = sweeps["sweep_direction"].to_dict()
    for own in sweeps.groupby(
        [key[sweeps.index], sweeps["current_unit"]], sort=False
    ).groups.values():
        for first, second in zip(own, own[1:]):
            if ways[first] == ways[own[0]] != ways[second]:
                yield (first, second) if ways[first] == "forward" else (second, first)


def _are_alike(sweeps: pd.DataFrame, pair: Pair) -> bool:
    """Whether two sweeps that only their order joins could be of one cell."""
    one, other = (sweeps.loc[row] for row in pair)
    differ = (abs(one[name] / other[name] - 1) > UNLIKE for name in ("i_sc", "v_oc"))
    return one["working"] == other["working"] and not any(differ)


def _keys(table: pd.DataFrame, by: Any) -> dict[str, pd.Series]:
    """What two sweeps must share, by the name of each way of pairing, the surest first."""
    if by is not None:
        return {"group": label_of(keys_of(table, by))}
    names, ids = table["curve"].map(str), label_of(table[id_columns(table)])
    # Names that state a direction say whose sweep it is, so order alone must not pair them.
    is_telling = names.map(DIRECTION.search).notna()
    has_cell_ids = bool(id_columns(table)) and ids.value_counts().max() == len(WAYS)
    by_order = ids if has_cell_ids else ids.mask(is_telling, names)
    return {"name": names.map(without_direction), "order": by_order}


def pairing(table: pd.DataFrame, by: Any = None) -> Pairing:
    sweeps = sweeps_of(table).query("not dark")
    left, found = sweeps[sweeps["sweep_direction"] != ""], []
    for how, key in _keys(table, by).items():
        pairs = [x for x in _in_turn(left, key) if how != "order" or _are_alike(sweeps, x)]
        found += [(key[a] if key[a] != "all" else table["curve"][a], how, a, b) for a, b in pairs]
        left = left.drop([row for pair in pairs for row in pair])
    rows = pd.DataFrame(found, columns=["device", "paired_by", *WAYS]).sort_values("forward")
    rows = rows.reset_index(drop=True).replace({"device": {"": "all"}})
    forward, reverse = (sweeps.loc[rows[way]].reset_index(drop=True) for way in WAYS)
    columns = {
        "device": rows["device"].map(str),
        "forward": forward["curve"],
        "reverse": reverse["curve"],
        "paired_by": rows["paired_by"],
        "current_unit": forward["current_unit"],
        "hysteresis_index": 1 - forward["p_mp"] / reverse["p_mp"],
    }
    for name in (name for name in COMPARED if name in table):
        columns |= {f"{name}_forward": forward[name], f"{name}_reverse": reverse[name]}
    alone = sweeps.drop([*rows["forward"], *rows["reverse"]])
    reasons = alone["sweep_direction"].map(
        {
            "": "its direction is not known",
            "forward": "no reverse sweep",
            "reverse": "no forward sweep",
        }
    )
    unpaired = pd.DataFrame({"curve": alone["curve"], "reason": reasons}).reset_index(drop=True)
    return Pairing(pd.DataFrame(columns), unpaired, rows[list(WAYS)])
