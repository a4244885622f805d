"""Frame a curve for the solver: its scales, its weights, and the box of its parameters."""

from typing import Any, NamedTuple

import chex
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float
from pvjax_kernels.tiles import Tile

from pvjax.models.model import Model, encode
from pvjax.models.parameters import Box, Range, Scales, Traits
from pvjax.models.parts import Ties
from pvjax.objectives import Objective, current_sigma
from pvjax.solver.outline import Extent
from pvjax.solver.plan import Plan

CHORD_RANGE = (0.01, 100)  # keeps the ceiling on Rs usable when the steep end is missing
LEAST_KNEE = 0.1  # of the top voltage: a peak of power below this is a dark curve's noise
USUAL_KNEE = 0.75
ONE_SIDED = 1e3  # the room left beyond a lone bound that lies outside the default box
LOGARITHMIC = 100  # a named optimiser moves on a log axis where the bounds span this factor
Values = Float[Array, " parameters"]  # in V, A and Ω


class Given(NamedTuple):
    """What is known of a curve and asked of its fit, besides its points."""

    thermal_voltage: Float[Any, "*curves"]
    low: Float[Any, "*curves parameters"]  # the user's bounds, with NaN where the data decides
    high: Float[Any, "*curves parameters"]
    floor: Float[Any, "*curves"]  # if above 0, current errors are relative to |I| plus this
    loss_scale: Float[Any, "*curves"]  # where a robust loss turns over


class Axes(NamedTuple):
    """A named optimiser's box."""

    low: Values
    high: Values
    logarithmic: Bool[Array, " parameters"]


class Frame(NamedTuple):
    """All that differs from one fit to the next, besides the points."""

    scales: Scales
    traits: Traits
    box: Box  # no fit leaves it
    likely: Box  # the default search starts in it
    axes: Axes | None
    sizes: Float[Array, " zones"]  # the number of points in each zone of the objective
    peak_voltage: Array  # where the zones of two_zone meet
    floor: Array  # as it was given
    unit: Array  # the physical size of a weighted error of 1
    loss_scale: Array  # as a weighted error
    ties: Ties | None = None


def _reach(extent: Extent) -> Any:
    xp = extent.last_voltage.__array_namespace__()
    return xp.where(extent.last_voltage > 0, extent.last_voltage, -extent.first_voltage)


def scales_of(model: Model, extent: Extent, thermal: Any) -> Scales:
    """The largest voltage and current. Takes NumPy or JAX arrays."""
    xp, reach = extent.last_voltage.__array_namespace__(), _reach(extent)
    amps = xp.maximum(extent.top_current, -extent.bottom_current)
    return Scales(xp.ones_like(reach) if model.in_volts else reach, amps, thermal)


def _traits(extent: Extent, scales: Scales) -> Traits:
    top, bottom = extent.top_current / scales.current, extent.bottom_current / scales.current
    reach, peak = _reach(extent) / scales.voltage, extent.peak_voltage / scales.voltage
    chord = (extent.last_voltage - extent.halfway_voltage) / scales.voltage / ((top - bottom) / 2)
    return Traits(
        top=jnp.maximum(top, 0),
        forward=jnp.maximum(-bottom, 0),
        resistance=jnp.clip(chord, *(end * reach for end in CHORD_RANGE)),
        thermal=scales.thermal / scales.voltage,
        reach=reach,
        knee=jnp.where(peak > LEAST_KNEE * reach, peak, USUAL_KNEE * reach),
    )


def _ranges(model: Model, scales: Scales, traits: Traits, low: Values, high: Values) -> Range:
    """The user's bounds merged with the model's default box, in physical units."""
    units = [kind.scale(scales) for kind in model.kinds.values()]
    default = Range(
        *(
            jnp.stack([x * unit for x, unit in zip(side, units)], -1)
            for side in zip(*model.box(traits))
        )
    )
    # 0 and infinity mean "as far as the model can go", which for some kinds is short of them.
    has_low, has_high = (low > 0) | (low < 0) | (low == high), high < np.inf
    lower = jnp.fmin(default.low, jnp.where(has_high, high / ONE_SIDED, np.nan))
    upper = jnp.fmax(default.high, jnp.where(has_low, low * ONE_SIDED, np.nan))
    lower, upper = jnp.where(has_low, low, lower), jnp.where(has_high, high, upper)
    likely_low = jnp.clip(default.likely_low, lower, upper)
    likely_high = jnp.clip(default.likely_high, lower, upper)
    # Where the bounds miss the likely range, search the tenfold span of them that is nearest.
    return Range(
        lower,
        upper,
        jnp.where(upper < default.likely_low, jnp.maximum(lower, upper / 10), likely_low),
        jnp.where(lower > default.likely_high, jnp.minimum(upper, lower * 10), likely_high),
    )


def _coordinate_box(model: Model, scales: Scales, low: Values, high: Values) -> Box:
    """Bounds as coordinates, some of which fall as their parameter rises."""
    ends = jnp.stack(encode(model, jnp.unstack(jnp.stack([low, high], axis=1)), scales), axis=1)
    return Box(jnp.minimum(ends[0], ends[1]), jnp.maximum(ends[0], ends[1]))


def _axes(plan: Plan, box: Range, given_low: Values, given_high: Values) -> Axes:
    """The user's bounds, and elsewhere twice the likely range."""
    low = jnp.where(given_low > 0, box.low, jnp.maximum(box.likely_low / 2, box.low))
    high = jnp.where(given_high < np.inf, box.high, jnp.minimum(2 * box.likely_high, box.high))
    decades = np.array([kind.spans_decades for kind in plan.model.kinds.values()])
    wide = decades | (high >= LOGARITHMIC * low)
    logarithmic = plan.log_axes & (low > 0) & (low < high) & wide
    return Axes(jnp.where((given_low == 0) & ~logarithmic, box.low, low), high, logarithmic)


def weight_of(objective: Objective, curve: Tile, frame: Frame) -> tuple[Array, Array | None]:
    """The weight of each scaled error, and the other axis's sigma over its own, if that counts."""
    volts, amps = frame.scales.voltage, frame.scales.current
    sigma_i, sigma_v = current_sigma(curve, frame.floor), curve.get("sigma_voltage", 1)
    of_current, of_voltage = amps / frame.unit / sigma_i, volts / frame.unit / sigma_v
    if objective.name == "two_zone":
        return jnp.where(curve["voltage"] > frame.peak_voltage, of_voltage, of_current), None
    own, other = of_current, of_voltage
    if objective.name == "voltage":
        own, other = other, own
    return own, own / other if "sigma_current" in curve and "sigma_voltage" in curve else None


def _unit(objective: Objective, extent: Extent, scales: Scales, floor: Array) -> Array:
    """The unit in which the least weight is 1."""
    largest = {"current": scales.current, **extent.largest_sigmas}
    of_current = scales.current / current_sigma(largest, floor)
    of_voltage = scales.voltage / largest.get("sigma_voltage", 1)
    if objective.name == "two_zone":
        return jnp.minimum(of_current, of_voltage)
    return of_voltage if objective.name == "voltage" else of_current


def frame_of(plan: Plan, extent: Extent, given: Given) -> Frame:
    """Scale a curve to 1 V and 1 A, and merge the user's bounds with the model's box."""
    model = plan.model
    chex.assert_shape([given.low, given.high], (len(model.kinds),))
    scales = scales_of(model, extent, given.thermal_voltage)
    traits = _traits(extent, scales)
    ranges = _ranges(model, scales, traits, given.low, given.high)
    sizes = [extent.count]
    if plan.objective.name == "two_zone":
        sizes = [extent.up_to_peak, extent.count - extent.up_to_peak]
    unit = _unit(plan.objective, extent, scales, given.floor)
    return Frame(
        scales=scales,
        traits=traits,
        box=_coordinate_box(model, scales, ranges.low, ranges.high),
        likely=_coordinate_box(model, scales, ranges.likely_low, ranges.likely_high),
        axes=None if plan.uses_recipe else _axes(plan, ranges, given.low, given.high),
        sizes=jnp.stack(sizes),
        peak_voltage=extent.peak_voltage,
        floor=given.floor,
        unit=unit,
        loss_scale=given.loss_scale / unit,
    )
