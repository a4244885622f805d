"""Fit a law to all the measurements of each of many modules, with error bars."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from pvjax_kernels.linalg import inverse_over

from pvjax.curves.curves import Curves
from pvjax.modules.descent import (
    INVERSE,
    KEY_POINTS,
    LOGARITHMIC,
    Outcome,
    decode,
    encode,
    program_for,
)
from pvjax.modules.laws import Law
from pvjax.modules.measurements import CONDITIONS, tiled_points
from pvjax.modules.ratings import ratings
from pvjax.modules.starts import USUAL_DARK_SHUNT, Box, Start
from pvjax.runtime.tiling import TILE, Buffer, Span, pack
from pvjax.solver.uncertainty import ON_BOUND

STEPS = 300
POWER_WEIGHT = 5.0  # power is what a module's model is judged by, and is measured best
NUDGE = 1e-5  # of a coordinate: the ratings are straight over it, and far above their rounding
ENOUGH = 8  # measurements, from which their own scatter gives the error bars


class Joint(NamedTuple):
    """The first three are (modules, parameters) arrays."""

    values: np.ndarray
    stderr: np.ndarray
    on_bound: np.ndarray
    rating_stderr: np.ndarray  # (modules, RATINGS)
    converged: np.ndarray  # of each module
    misfit: np.ndarray  # the RMS relative error of each measurement


def _points(table: pd.DataFrame, curves: Curves | None) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The tiles of all the measurements, and the measurement that each belongs to."""
    if curves is not None:
        tiles, owner = tiled_points(curves, table[["v_mp", "i_mp"]].to_numpy())
        at, value = tiles["voltage"], tiles["current"]
        # Past Voc the current grows without limit, and so would its weight.
        i_sc = table["i_sc"].to_numpy()[owner, None]
        weight = (
            tiles["emphasis"]
            * (value > -i_sc)
            / table.groupby("code")["i_sc"].transform("mean").to_numpy()[owner, None]
        )
    else:
        owner, value = np.arange(len(table)), table[list(KEY_POINTS)].to_numpy()
        at = np.broadcast_to(np.arange(len(KEY_POINTS)), value.shape)
        weight = np.where(np.array(KEY_POINTS) == "p_mp", POWER_WEIGHT, 1) / value
    conditions = {name: table[name].to_numpy()[owner, None] + 0 * at for name in CONDITIONS}
    return {"at": at, "value": value, "weight": weight, **conditions}, owner


def _spans(owner: np.ndarray) -> Span:
    counts = np.bincount(owner).astype(np.int32)
    return Span((1 + np.cumsum(counts) - counts).astype(np.int32), counts)


def _side_by_side(points: Mapping[str, np.ndarray], code: np.ndarray) -> tuple[Buffer, Span]:
    """Key points with several measurements of a module in each tile, which one would not fill."""
    each, counts = TILE // len(KEY_POINTS), np.bincount(code)
    tiles = -(-counts // each)
    within = np.arange(len(code)) - (np.cumsum(counts) - counts)[code]
    slot = each * (np.cumsum(tiles) - tiles)[code] + within
    packed = {name: np.full((each * tiles.sum(), len(KEY_POINTS)), np.nan) for name in points}
    for name, values in packed.items():
        values[slot] = points[name]
    width = each * len(KEY_POINTS)
    rows = {name: values.reshape(-1, width) for name, values in packed.items()}
    owner = np.repeat(np.arange(len(tiles)), tiles)
    return pack(rows, np.full(len(owner), width))[0], _spans(owner)


def _values(law: Law, x: np.ndarray) -> np.ndarray:
    return np.stack([decode(name, own) for name, own in zip(law.parameters, x.T)], 1)


def _rating_moves(law: Law, x: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The (modules, ratings, coordinates) derivatives, by central differences."""
    steps = NUDGE * np.eye(x.shape[1])
    around = (x + np.stack([steps, -steps])[:, :, None]) * unit
    values = _values(law, around.reshape(-1, x.shape[1]))
    above, below = ratings(law, dict(zip(law.parameters, values.T))).reshape(*around.shape[:3], -1)
    return np.moveaxis(above - below, 0, -1) / (2 * NUDGE)


def _variances(
    whole: Any, parts: Any, code: np.ndarray, free: np.ndarray, points: np.ndarray, moves: Any
) -> np.ndarray:
    """Those of the coordinates, and then of quantities with the derivatives `moves`.

    The points of one curve share the error of its conditions, so each curve counts as one.

    This is the jackknife over measurements, from one Newton step each. It never falls below what
    independent errors would give, and that stands alone where the measurements are few.
    """
    variance = whole.cost / np.where(points > free.sum(axis=1), points - free.sum(axis=1), np.nan)
    matrix, singular = inverse_over(whole.curvature.T, free.T)
    rest = whole.curvature[code] - parts.curvature
    inverse, _ = inverse_over(rest.T, free[code].T)
    shifts = np.einsum("ijn,nj->ni", inverse, parts.gradient)
    shifts = np.hstack([shifts, np.einsum("nri,ni->nr", moves[code], shifts)])
    counts = np.bincount(code)[:, None]
    jackknife = pd.DataFrame(shifts**2).groupby(code).sum().to_numpy() * (counts - 1) / counts
    derived = np.abs(np.einsum("nri,ijn,nrj->nr", moves, matrix, moves))
    plain = variance[:, None] * np.hstack([np.diagonal(matrix), derived])
    found = np.where(counts >= ENOUGH, np.fmax(plain, jackknife), plain)
    found[:, : free.shape[1]][singular.T] = np.inf
    return found


@np.errstate(all="ignore")
def fit_jointly(
    law: Law, table: pd.DataFrame, curves: Curves | None, starts: list[Start], bounds: Box
) -> Joint:
    """`table` has the measurements in order of `code`, which numbers the modules from 0."""
    names, code = law.parameters, table["code"].to_numpy()
    unit = np.array([[start.units.get(name, 1.0) for name in names] for start in starts])

    def coordinates(rows: list[Mapping[str, float]]) -> np.ndarray:
        return (
            np.stack([encode(n, np.array([row[n] for row in rows], float)) for n in names], 1)
            / unit
        )

    ends = [
        coordinates([{n: box[side] for n, box in (start.box | bounds).items()} for start in starts])
        for side in (0, 1)
    ]
    lower, upper = np.minimum(*ends), np.maximum(*ends)
    points, owner = _points(table, curves)
    apart, _ = pack(points, np.full(len(owner), min(TILE, points["at"].shape[1])))
    whole, spans = _side_by_side(points, code) if curves is None else (apart, _spans(code[owner]))
    program = program_for(law, curves is not None)

    def descend(
        buffer: Buffer, spans: Span, rows: np.ndarray, x: np.ndarray, steps: int
    ) -> Outcome:
        box = lower[rows], upper[rows]
        return program(
            buffer, spans, unit[rows], np.clip(x, *box), *box, np.full(len(rows), steps, np.int32)
        )

    modules, tries = np.arange(len(starts)), len(starts[0].values)
    rows = np.tile(modules, tries)
    x = np.concatenate([coordinates([start.values[k] for start in starts]) for k in range(tries)])
    found = descend(whole, Span(*(part[rows] for part in spans)), rows, x, STEPS)
    best = (
        np.nan_to_num(found.model.cost, nan=np.inf).reshape(tries, -1).argmin(axis=0) * len(modules)
        + modules
    )
    found = jax.tree.map(lambda values: values[best], found)
    tied = np.array(["R_sh_0" in start.held for start in starts])
    if tied.any():  # its usual value is a multiple of another, which is known only now
        dark = names.index("R_sh_0")
        lower[tied, dark] = upper[tied, dark] = found.x[tied, names.index("R_sh_ref")] + np.log(
            USUAL_DARK_SHUNT
        )
        found = descend(whole, spans, modules, found.x, STEPS)

    each = descend(apart, _spans(owner), code, found.x[code], 0).model
    used = np.nan_to_num(points["weight"] * points["value"]) ** 2
    counts = np.bincount(code[owner], (points["weight"] > 0).sum(axis=1))
    free, near = lower < upper, ON_BOUND * (1 + np.abs(found.x))
    on_bound = free & ((found.x <= lower + near) | (found.x >= upper - near))
    moves = np.where(free[:, None], _rating_moves(law, found.x, unit), 0)
    sigmas = np.sqrt(_variances(found.model, each, code, free & ~on_bound, counts, moves))
    sigma, values = sigmas[:, : len(names)] * unit, _values(law, found.x * unit)
    powers = [1 if name in LOGARITHMIC else 2 if name in INVERSE else 0 for name in names]
    stderr = np.where(free & ~on_bound, sigma * np.abs(values) ** np.array(powers), np.nan)
    misfit = np.sqrt(each.cost / np.bincount(owner, used.sum(axis=1)))
    return Joint(values, stderr, on_bound, sigmas[:, len(names) :], found.converged, misfit)
