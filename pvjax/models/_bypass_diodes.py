"""Groups of cells in series, each behind a bypass diode, for the steps of a shaded module.

A group has its `share` of the voltage of a single-diode module. Its `shaded_fraction` of cells have
the group's own photocurrent and shunt; the others have `photocurrent_unshaded`, or that of the
brightest group if it is higher. Driven into reverse by them, the shaded cells pass
|u|/(Rsh·(1 − |u|/B)), with B the `breakdown_voltage`, until the bypass diode holds the group at
−`bypass_voltage`. V(I) is the sum over the groups, less the drop across `resistance_external`: that
of the leads, which no diode bypasses.
Shares count relative to their total, so a fit holds the first and moves the rest.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pvjax_kernels.elementary import log
from pvjax_kernels.roots import settle_root

from pvjax.errors import InputError
from pvjax.models import _single_diode as single_diode
from pvjax.models import breakdown, junction
from pvjax.models.breakdown import BREAKDOWN, shunt_voltage, with_breakdown
from pvjax.models.groups import LEAST_IDEALITY, SeriesGroups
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
SHARED = 7  # the parameters that come before those of the groups
OWN = {"photocurrent": CURRENT, "share": SHARE, "resistance_shunt": SHUNT, "shaded_fraction": SHARE}
SHARE_RANGE = 30.0  # times the first group's: down to two cells in sixty
ONE_CELL = 1 / 50  # of a group that stands for a whole module
MOST_LIGHT = 7.0  # times the top current: shade of 85% on every substring hides so much light
SHARPEST = 1 / 45  # n·kT/q over Voc: that of a gallium arsenide cell
SHARPEST_SILICON = 1 / 30
HALVINGS = 56  # of the bracket of a kink, which leave it within 1e-12 of Voc even in breakdown


class Groups(NamedTuple):
    """A circuit with its groups on a first axis. Cells are scaled as if they made the module."""

    photocurrent: Array
    log_i0: Array
    series: Array
    shunt: Array
    rate: Array
    share: Array
    shaded: Array  # the fraction
    bend: Array  # 1/B
    light: Array  # the photocurrent of the unshaded cells
    lit_shunt: Array  # and their shunt, which is that of the brightest group's cells
    drop: Array
    external: Array

    @property
    def cell(self) -> Circuit:
        return self[:5]

    def junctions(self, sources: Array) -> Array:
        return single_diode.across_junction(sources, self.log_i0, self.rate, self.shunt)

    def lit_junction(self, source: Array) -> Array:
        return single_diode.across_junction(source, self.log_i0, self.rate, self.lit_shunt)

    def across(self, shaded: Array, lit: Array, i: Array) -> Array:
        """A group's voltage without its bypass diode, from those of its cells' junctions."""
        return self.share * (self.shaded * shaded + (1 - self.shaded) * lit - i * self.series)

    def lowest_junction(self, mean: Array) -> Array:
        """A voltage of the shaded junctions at which that of all the cells is below `mean`."""
        lit = self.lit_junction(self.light - self.photocurrent)
        return (mean - (1 - self.shaded) * lit) / self.shaded - 1 / self.rate


def _is_at(place: Array, count: int) -> Array:
    return lax.broadcasted_iota(jnp.int32, (count, *place.shape), 0) == place[None]


def _groups(circuit: Circuit, ndim: int) -> Groups:
    ndim = max(ndim, *map(jnp.ndim, circuit))
    values = jnp.stack(jnp.broadcast_arrays(*circuit))
    values = values.reshape(len(values), *[1] * (ndim + 1 - values.ndim), *values.shape[1:])
    log_i0, series, rate, drop, external, bend, light = values[:SHARED, None]
    photocurrent, share, shunt, shaded = jnp.split(values[SHARED:], len(OWN))
    share = share / share.sum(axis=0, keepdims=True)
    brightest = _is_at(jnp.argmax(photocurrent, axis=0), len(share))
    light = jnp.maximum(light, photocurrent.max(axis=0, keepdims=True))
    shaded = jnp.where(photocurrent == light, 1, shaded)
    # With no leak at all, a group's voltage at its own photocurrent would be all rounding.
    shunt += lax.stop_gradient(jnp.maximum(jnp.finfo(values.dtype).eps / 2 - shunt, 0))
    shunt *= share * shaded
    lit = light, jnp.where(brightest, shunt, 0).sum(axis=0, keepdims=True)
    bend *= share * shaded / breakdown.USUAL
    return Groups(
        photocurrent, log_i0, series, shunt, rate, share, shaded, bend, *lit, drop, external
    )


def _unbypassed(i: Array, g: Groups) -> Array:
    """Each group's voltage, as if it had no bypass diode."""
    u = g.junctions(g.photocurrent - i[None])
    return g.across(with_breakdown(u, g.bend), g.lit_junction(g.light - i[None]), i[None])


def voltage(i: Array, circuit: Circuit) -> Array:
    g = _groups(circuit, i.ndim)
    return jnp.maximum(_unbypassed(i, g), -g.drop).sum(axis=0) - i * g.external[0]


def _above_bypass(w: Array, g: Groups) -> Array:
    """How far each group is from being bypassed, with w as its shaded cells' `shunt_voltage`.

    In breakdown their own voltage hardly changes, so it is w that the searches here move.
    """
    drawn = _drawn(w, g.shunt, g)
    lit = g.lit_junction((g.light - g.photocurrent) + drawn)
    return g.across(with_breakdown(w, g.bend), lit, g.photocurrent - drawn) + g.drop


def _drawn(u: Array, shunt: Array, g: Groups) -> Array:
    return junction.diode(u, g.log_i0, g.rate) + u * shunt


def _kinks(g: Groups) -> tuple[Array, Array, Array]:
    """Where each group's bypass diode takes over: its w, the current, and the module's voltage.

    By bisection: Newton's method would stall where the unshaded cells' voltage falls off a cliff.
    """

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        works = _above_bypass(middle, g) > 0
        return jnp.where(works, ends[0], middle), jnp.where(works, middle, ends[1])

    lowest = shunt_voltage(g.lowest_junction(-g.drop / g.share), g.bend)
    w = lax.fori_loop(0, HALVINGS, halve, (lowest, g.junctions(g.photocurrent)))[0]
    i = g.photocurrent - _drawn(w, g.shunt, g)
    each = _unbypassed(i, jax.tree.map(lambda x: x[:, None], g))
    return w, i, jnp.where(i[:, None] > i[None], each, -g.drop[None]).sum(axis=0) - i * g.external


def kinks(circuit: Circuit) -> Array:
    return _kinks(_groups(circuit, 0))[2]


def _with_lit(g: Groups) -> Groups:
    """With the unshaded cells as a last row of the photocurrents and the shunts."""
    return g._replace(
        photocurrent=jnp.concatenate([g.photocurrent, g.light]),
        shunt=jnp.concatenate([g.shunt, g.lit_shunt]),
    )


def _currents(w: Array, g: Groups, weakest: Array) -> tuple[Array, Array]:
    """At the weakest working group's w: the current, and what the junctions draw.

    Those are each group's shaded ones, and last the unshaded ones.
    """
    photocurrent, shunt = (
        jnp.where(weakest, x, 0).sum(axis=0, keepdims=True) for x in (g.photocurrent, g.shunt)
    )
    drawn = _drawn(w[None], shunt, g)
    return photocurrent - drawn, (_with_lit(g).photocurrent - photocurrent) + drawn


def _excess(w: Array, args: tuple[Array, Groups, Array, Array]) -> Array:
    v, g, working, weakest = *args[:2], args[2] > 0, args[3] > 0
    i, sources = lax.optimization_barrier(_currents(w, g, weakest))
    sources = jnp.concatenate([jnp.where(working, sources[:-1], 1), sources[-1:]])
    # Fused with the sum over the groups, the arithmetic would not be vectorised.
    own = lax.optimization_barrier(_with_lit(g).junctions(sources))
    shaded = with_breakdown(jnp.where(weakest, w[None], own[:-1]), g.bend)
    across = g.across(lax.optimization_barrier(shaded), own[-1:], i)
    across = jnp.where(working, across, -g.drop)
    return across.sum(axis=0) - (i * g.external)[0] - v


@jax.jit
def current(v: Array, circuit: Circuit) -> Array:
    """Where every diode would conduct without limit, the strongest group's shunt line goes on."""
    groups = _groups(circuit, v.ndim)
    g, still = lax.stop_gradient((groups, v))
    g, kink_w, kink_i, kink_v = lax.optimization_barrier((g, *_kinks(g)))
    working = (still[None] >= kink_v) | (kink_i == kink_i.max(axis=0, keepdims=True))
    weakest = _is_at(jnp.argmin(jnp.where(working, kink_i, jnp.inf), axis=0), len(kink_i))

    def of_weakest(values: Array) -> Array:
        return jnp.where(weakest, values, 0).sum(axis=0)

    # Some working cells have at least, and some at most, their share of the voltage that is left.
    left = still + jnp.where(working, 0, g.drop).sum(axis=0)
    width = jnp.where(working, g.share, 0).sum(axis=0)
    even, g = left / width, g._replace(series=g.series + g.external / width[None])
    each = lax.optimization_barrier(single_diode.current(even[None], _with_lit(g).cell))
    least = jnp.minimum(jnp.where(working, each[:-1], jnp.inf).min(axis=0), each[-1])
    source = of_weakest(g.photocurrent) - least
    high = junction.junction_voltage(source, g.log_i0[0], g.rate[0], of_weakest(g.shunt))
    bend, at_kink = of_weakest(g.bend), of_weakest(kink_w)
    high = jnp.maximum(high, shunt_voltage(even + least * g.series[0], bend))
    # Below its kink, only the strongest group works.
    beyond = (still - of_weakest(kink_v)) / of_weakest(g.share * g.shaded)
    low = shunt_voltage(with_breakdown(at_kink, bend) + beyond, bend)
    low = jnp.where(beyond < 0, low, at_kink)
    args = v, groups, working.astype(v.dtype), weakest.astype(v.dtype)
    w = settle_root(_excess, low, high + 1 / g.rate[0], args, high, 1 / (SHARPEST * g.rate[0]))
    return _currents(w, groups, weakest)[0][0]


def guess(circuit: Circuit, uniform: Array, clues: Clues) -> Circuit:
    """Shares near equal, and for each the current that is measured along its part of the sweep."""
    v, i, count = clues.voltage, clues.current, (len(circuit) - SHARED) // len(OWN)
    share = jnp.exp(1.5 * (uniform[SHARED : SHARED + count] - 0.5))
    share = share / share.sum()
    v_oc = jnp.max(jnp.where(i > 0, v, 0.1))
    places = (jnp.cumsum(share) - share * (0.5 + 0.3 * uniform[0])) * v_oc
    distance = jnp.where(i[None] > 0, jnp.abs(v[None] - places[:, None]), jnp.inf)
    levels = jnp.maximum(i[jnp.argmin(distance, axis=1)], 0.02)
    rate = (18 + 8 * uniform[2]) / v_oc
    log_i0 = log(jnp.sum(share * levels)) - rate * v_oc
    shared = log_i0, 0.02 + 0 * rate, rate, circuit[3], 0.02 + 0 * rate, uniform[5], circuit[6]
    shaded = jnp.minimum(1.2 * jnp.exp(-3 * uniform[-count:]), 1)  # mostly a few cells
    return *shared, *levels, *(share / (count * share[0])), *(0.03 * levels / share), *shaded


@cache
def _model(count: int) -> Model:
    def box(curve: Traits) -> tuple[Range, ...]:
        even = 1 / count
        # A sharper knee is that of a few shaded cells, and must not pass for the diode's own.
        sharpest = jnp.clip(LEAST_IDEALITY * curve.thermal, SHARPEST, SHARPEST_SILICON)
        return (
            junction.SATURATION_RANGE._replace(likely_low=1e-16, likely_high=1e-4),
            Range(0.0, 1.0, 0.0, 0.2),
            Range(sharpest, 1 / 4, sharpest, 1 / 10),
            *[Range(0.0, 1.0, 0.0, 0.1)] * 2,
            Range(0.02, jnp.inf, 0.2, 4.0),
            Range(0.0, MOST_LIGHT, 0.0, 2 * curve.top),
            *[Range(0.0, 1.2, 0.0, 1.05 * curve.top)] * count,
            Range(even, even, even, even),
            *[Range(even / SHARE_RANGE, even * SHARE_RANGE, even / 2, even * 2)] * (count - 1),
            *[Range(0.05, jnp.inf, 0.5, 1e3)] * count,
            *[Range(ONE_CELL, 1.0, ONE_CELL, 1.0)] * count,
        )

    numbers = range(1, count + 1)
    kinds = {
        "saturation_current": SATURATION,
        "resistance_series": SERIES,
        "ideality_factor": IDEALITY,
        "bypass_voltage": VOLTAGE,
        "resistance_external": SERIES,
        "breakdown_voltage": BREAKDOWN,
        "photocurrent_unshaded": CURRENT,
        **{f"{name}_{k}": kind for name, kind in OWN.items() for k in numbers},
    }
    plain_groups = {
        "breakdown_voltage": np.inf,
        "photocurrent_unshaded": 0.0,
        **{f"shaded_fraction_{k}": 1.0 for k in numbers},
    }
    return Model(
        name="bypass_diodes",
        summary="groups of cells behind bypass diodes, for the steps of a shaded module",
        kinds=kinds,
        equations=Equations(current, voltage, lambda v, i, c: current(v, c) - i, kinks=kinks),
        box=box,
        # A point on a kink keeps the cost's last digits moving for ever, hence the tolerance.
        recipe=Recipe(
            starts=8,
            steps=8,
            final_steps=8,
            points=64,
            guess=guess,
            tolerance=1e-6,
            effort=4,
            is_rugged=True,
        ),
        parts=SeriesGroups(list(kinds), count),
        explains="bypass_steps",
        is_usual=True,
        defaults={"bypass_voltage": BYPASS_VOLTAGE, "resistance_external": 0.0, **plain_groups},
        added=tuple(plain_groups),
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
