"""Groups of cells in series, each behind a bypass diode, for the steps of a shaded module.

A group has its `share` of the voltage of a single-diode module with its own photocurrent and
shunt, and its bypass diode keeps that from falling below −`bypass_voltage`. V(I) is their sum,
less the drop across `resistance_external`: that of the leads, which no diode bypasses.
Shares count relative to their total, so a fit holds the first and moves the rest.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from pvjax_kernels.elementary import log
from pvjax_kernels.roots import settle_root

from pvjax.errors import InputError
from pvjax.models import _single_diode as single_diode
from pvjax.models import junction
from pvjax.models.groups import SeriesGroups
from pvjax.models.model import Clues, Equations, Model, Recipe
from pvjax.models.parameters import (
    CURRENT,
    IDEALITY,
    SATURATION,
    SERIES,
    SHARE,
    SHUNT,
    VOLTAGE,
    Circuit,
    Range,
    Traits,
)

FEWEST, USUAL, MOST = 2, 3, 8
BYPASS_VOLTAGE = 0.5  # V, across a conducting Schottky diode. A curve cannot tell it from a share
SHARED = 5  # the parameters that come before those of the groups
SHARE_RANGE = 30.0  # times the first group's: down to two cells in sixty


class Groups(NamedTuple):
    """A circuit with its groups on a first axis, each as if it were the whole module."""

    photocurrent: Array
    log_i0: Array
    series: Array
    shunt: Array
    rate: Array
    share: Array
    drop: Array
    external: Array

    @property
    def cell(self) -> Circuit:
        return self[:5]


def _groups(circuit: Circuit, ndim: int) -> Groups:
    ndim = max(ndim, *map(jnp.ndim, circuit))
    values = jnp.stack(jnp.broadcast_arrays(*circuit))
    values = values.reshape(len(values), *[1] * (ndim + 1 - values.ndim), *values.shape[1:])
    log_i0, series, rate, drop, external = values[:SHARED, None]
    photocurrent, share, shunt = jnp.split(values[SHARED:], 3)
    share = share / share.sum(axis=0, keepdims=True)
    # With no leak at all, a group's voltage at its own photocurrent would be all rounding.
    shunt = shunt * share + jnp.finfo(values.dtype).eps
    return Groups(photocurrent, log_i0, series, shunt, rate, share, drop, external)


def _voltage(i: Array, g: Groups) -> Array:
    own = g.share * single_diode.voltage(i[None], g.cell)
    return jnp.maximum(own, -g.drop).sum(axis=0) - i * g.external[0]


def voltage(i: Array, circuit: Circuit) -> Array:
    return _voltage(i, _groups(circuit, i.ndim))


def _kinks(g: Groups) -> tuple[Array, Array]:
    """The current at which each group's bypass diode takes over, and the module's voltage there."""
    i = single_diode.current(-g.drop / g.share, g.cell)
    return i, _voltage(i, jax.tree.map(lambda x: x[:, None], g))


def kinks(circuit: Circuit) -> Array:
    return _kinks(_groups(circuit, 0))[1]


def _drawn(u: Array, g: Groups, weakest: Array) -> tuple[Array, Array]:
    """With u across the weakest working group's junction: the current, and each junction's."""
    photocurrent, shunt = (jnp.where(weakest, x, 0).sum(axis=0) for x in (g.photocurrent, g.shunt))
    drawn = junction.diode(u, g.log_i0[0], g.rate[0]) + u * shunt
    return photocurrent - drawn, (g.photocurrent - photocurrent[None]) + drawn[None]


def _excess(u: Array, args: tuple[Array, Groups, Array, Array]) -> Array:
    v, g, working, weakest = *args[:2], args[2] > 0, args[3] > 0
    i, sources = lax.optimization_barrier(_drawn(u, g, weakest))
    own = single_diode.across_junction(jnp.where(working, sources, 1), g.log_i0, g.rate, g.shunt)
    # Fused with the sum over the groups, the arithmetic would not be vectorised.
    own = jnp.where(weakest, u[None], lax.optimization_barrier(own))
    across = jnp.where(working, g.share * (own - i[None] * g.series), -g.drop)
    return across.sum(axis=0) - i * g.external[0] - v


@jax.jit
def current(v: Array, circuit: Circuit) -> Array:
    """Where every diode would conduct without limit, the strongest group's shunt line goes on."""
    groups = _groups(circuit, v.ndim)
    g, still = lax.stop_gradient((groups, v))
    g, kink_i, kink_v = lax.optimization_barrier((g, *_kinks(g)))
    working = (still[None] >= kink_v) | (kink_i == kink_i.max(axis=0, keepdims=True))
    order = lax.broadcasted_iota(jnp.int32, working.shape, 0)
    weakest = order == jnp.argmin(jnp.where(working, kink_i, jnp.inf), axis=0)[None]

    # Some working group has at least, and some at most, its share of the voltage that is left.
    left = still + jnp.where(working, 0, g.drop).sum(axis=0)
    width = jnp.where(working, g.share, 0).sum(axis=0)
    even, g = left / width, g._replace(series=g.series + g.external / width[None])
    each = lax.optimization_barrier(single_diode.current(even[None], g.cell))
    least = jnp.where(working, each, jnp.inf).min(axis=0)
    own = [jnp.where(weakest, x, 0).sum(axis=0) for x in (g.photocurrent, g.shunt, g.share)]
    high = junction.junction_voltage(own[0] - least, g.log_i0[0], g.rate[0], own[1])
    high = jnp.maximum(high, even + least * g.series[0])
    low = jnp.minimum(-g.drop[0] / own[2], even) - 1 / g.rate[0]
    args = v, groups, working.astype(v.dtype), weakest.astype(v.dtype)
    u = settle_root(_excess, low, high + 1 / g.rate[0], args, high)
    return _drawn(u, groups, weakest)[0]


def guess(circuit: Circuit, uniform: Array, clues: Clues) -> Circuit:
    """Shares near equal, and for each the current that is measured along its part of the sweep."""
    v, i, count = clues.voltage, clues.current, (len(circuit) - SHARED) // 3
    share = jnp.exp(1.5 * (uniform[SHARED : SHARED + count] - 0.5))
    share = share / share.sum()
    v_oc = jnp.max(jnp.where(i > 0, v, 0.1))
    places = (jnp.cumsum(share) - share * (0.5 + 0.3 * uniform[0])) * v_oc
    distance = jnp.where(i[None] > 0, jnp.abs(v[None] - places[:, None]), jnp.inf)
    levels = jnp.maximum(i[jnp.argmin(distance, axis=1)], 0.02)
    rate = (18 + 8 * uniform[2]) / v_oc
    log_i0 = log(jnp.sum(share * levels)) - rate * v_oc
    shared = log_i0, 0.02 + 0 * rate, rate, circuit[3], 0.02 + 0 * rate
    return *shared, *levels, *(share / (count * share[0])), *(0.03 * levels / share)


@cache
def _model(count: int) -> Model:
    def box(curve: Traits) -> tuple[Range, ...]:
        even = 1 / count
        return (
            junction.SATURATION_RANGE._replace(likely_low=1e-16, likely_high=1e-4),
            Range(0.0, 1.0, 0.0, 0.2),
            junction.SHARED_IDEALITY_RANGE._replace(high=1 / 4, likely_high=1 / 10),
            *[Range(0.0, 1.0, 0.0, 0.1)] * 2,
            *[Range(0.0, 1.2, 0.0, 1.05 * curve.top)] * count,
            Range(even, even, even, even),
            *[Range(even / SHARE_RANGE, even * SHARE_RANGE, even / 2, even * 2)] * (count - 1),
            *[Range(0.05, jnp.inf, 0.5, 1e3)] * count,
        )

    own = {"photocurrent": CURRENT, "share": SHARE, "resistance_shunt": SHUNT}
    numbers = range(1, count + 1)
    kinds = {
        "saturation_current": SATURATION,
        "resistance_series": SERIES,
        "ideality_factor": IDEALITY,
        "bypass_voltage": VOLTAGE,
        "resistance_external": SERIES,
        **{f"{name}_{k}": kind for name, kind in own.items() for k in numbers},
    }
    return Model(
        name="bypass_diodes",
        summary="groups of cells behind bypass diodes, for the steps of a shaded module",
        kinds=kinds,
        equations=Equations(current, voltage, lambda v, i, c: current(v, c) - i, kinks=kinks),
        box=box,
        # A point on a kink keeps the cost's last digits moving for ever, hence the tolerance.
        recipe=Recipe(
            starts=8, steps=8, final_steps=8, points=64, guess=guess, tolerance=1e-6, effort=4
        ),
        parts=SeriesGroups(list(kinds), count),
        explains="bypass_steps",
        is_usual=True,
        defaults={"bypass_voltage": BYPASS_VOLTAGE, "resistance_external": 0.0},
        held=("bypass_voltage",),
        groups=count,
        with_groups=with_groups,
    )


def with_groups(count: Any) -> Model:
    if not hasattr(count, "__index__") or not FEWEST <= count <= MOST:
        raise InputError(
            f"substrings must be a whole number from {FEWEST} to {MOST}, not {count!r}."
        )
    return _model(int(count))


MODEL = with_groups(USUAL)
