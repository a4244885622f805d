"""Frame a curve for the solver: its scales, and the box in which its parameters lie.

All of this takes NumPy arrays with a leading axis of curves, or JAX arrays of one curve. A batch
is framed on the host, where it costs less than its compilation would.
"""

from typing import Any, NamedTuple

import numpy as np

from pvjax.models.model import Model, encode
from pvjax.models.parameters import Range, Scales, Traits
from pvjax.objectives import Objective
from pvjax.solver.plan import Plan

# A cleaned curve's voltage, current and any sigmas, in V and A: rising voltage, then NaN.
Readings = dict[str, Any]
CHORD_RANGE = (0.01, 100)  # keeps the ceiling on Rs usable when the steep end is missing
ONE_SIDED = 1e3  # the room left beyond a lone bound that lies outside the default box
LOGARITHMIC = 100  # a named optimiser moves on a log axis where the bounds span this factor


class Axes(NamedTuple):
    """A named optimiser's box, in V, A and Ω."""

    low: Any
    high: Any
    logarithmic: Any


class Frame(NamedTuple):
    """All that differs from one fit to the next, besides the points."""

    scales: Scales
    lower: Any  # no fit leaves this box of coordinates
    upper: Any
    sizes: Any  # the number of points in each zone of the objective
    peak_voltage: Any  # where the zones of two_zone meet
    floor: Any  # if above 0, current errors are relative, and this is added to |I|
    unit: Any  # the physical size of a weighted error of 1
    loss_scale: Any  # where a robust loss turns over, as a weighted error
    traits: Any  # these three are for the search alone
    likely: Any  # the box of coordinates in which it starts
    axes: Axes | None
    leaders: Any = None  # for a model with groups: the coordinate whose value each one takes

    def after_search(self) -> "Frame":
        return self._replace(traits=None, likely=None, axes=None)


def sample_of(curve: Readings, frame: Frame, width: int) -> tuple[Readings, Frame]:
    """Exactly `width` evenly spread points or padding, framed for current errors."""
    xp, count = frame.lower.__array_namespace__(), frame.sizes.sum(axis=-1, keepdims=True)
    place, given = xp.arange(width), curve["voltage"].shape[-1]
    alike = xp is np and len(count) and np.all(count == count[0])  # then one index serves all
    last = xp.maximum(count[0] if alike else count, width).astype(int) - 1
    index = xp.minimum((place * last + (width - 1) // 2) // (width - 1), given - 1)
    sample = {
        name: x[:, index] if alike else xp.take_along_axis(x, index, axis=-1)
        for name, x in curve.items()
        if name != "sigma_voltage"
    }
    if given < width:
        sample["voltage"] = xp.where(place < count, sample["voltage"], np.nan)
    framed = frame._replace(sizes=xp.minimum(count, width))
    return sample, framed._replace(unit=_unit(Objective(), sample, framed))


def _outline(v: Any, i: Any, thermal: Any) -> tuple[Scales, Traits]:
    xp = v.__array_namespace__()
    end, top, bottom = xp.nanmax(v, axis=-1), xp.nanmax(i, axis=-1), xp.nanmin(i, axis=-1)
    scales = Scales(xp.where(end > 0, end, -v[..., 0]), xp.maximum(top, -bottom), thermal)
    middle = xp.max(xp.where(i >= ((top + bottom) / 2)[..., None], v, v[..., :1]), axis=-1)
    chord = (end - middle) / scales.voltage / ((top - bottom) / 2 / scales.current)
    top, forward = xp.maximum(top, 0) / scales.current, xp.maximum(-bottom, 0) / scales.current
    return scales, Traits(top, forward, xp.clip(chord, *CHORD_RANGE), thermal / scales.voltage)


def _ranges(model: Model, scales: Scales, traits: Traits, low: Any, high: Any) -> Range:
    """The user's bounds merged with the model's default box, in physical units."""
    xp = low.__array_namespace__()
    units = [kind.scale(scales) for kind in model.kinds.values()]
    default = Range(
        *(
            xp.stack([x * unit for x, unit in zip(side, units)], -1)
            for side in zip(*model.box(traits))
        )
    )
    # 0 and infinity mean "as far as the model can go", which for some kinds is short of them.
    has_low, has_high = (low > 0) | (low == high), high < np.inf
    lower = xp.fmin(default.low, xp.where(has_high, high / ONE_SIDED, np.nan))
    upper = xp.fmax(default.high, xp.where(has_low, low * ONE_SIDED, np.nan))
    lower, upper = xp.where(has_low, low, lower), xp.where(has_high, high, upper)
    likely_low = xp.clip(default.likely_low, lower, upper)
    likely_high = xp.clip(default.likely_high, lower, upper)
    # Where the bounds miss the likely range, search the tenfold span of them that is nearest.
    return Range(
        lower,
        upper,
        xp.where(upper < default.likely_low, xp.maximum(lower, upper / 10), likely_low),
        xp.where(lower > default.likely_high, xp.minimum(upper, lower * 10), likely_high),
    )


def _coordinate_box(model: Model, scales: Scales, low: Any, high: Any) -> tuple[Any, Any]:
    xp = low.__array_namespace__()
    a, b = (xp.stack(encode(model, xp.moveaxis(end, -1, 0), scales), -1) for end in (low, high))
    return xp.minimum(a, b), xp.maximum(a, b)


def _axes(plan: Plan, box: Range, given_low: Any, given_high: Any) -> Axes:
    """The user's bounds, and elsewhere twice the likely range."""
    xp = given_low.__array_namespace__()
    low = xp.where(given_low > 0, box.low, xp.maximum(box.likely_low / 2, box.low))
    high = xp.where(given_high < np.inf, box.high, xp.minimum(2 * box.likely_high, box.high))
    decades = np.array([kind.spans_decades for kind in plan.model.kinds.values()])
    wide = decades | (high >= LOGARITHMIC * low)
    logarithmic = plan.log_axes & (low > 0) & (low < high) & wide
    return Axes(xp.where((given_low == 0) & ~logarithmic, box.low, low), high, logarithmic)


def as_columns(frame: Frame) -> Frame:
    """The fields that weigh the points, shaped to broadcast against a batch's readings."""
    scales = Scales(*(x[..., None] for x in frame.scales))
    names = ("peak_voltage", "floor", "unit")
    return frame._replace(scales=scales, **{k: getattr(frame, k)[..., None] for k in names})


def current_sigma(curve: Readings, floor: Any) -> Any:
    """What each current error is divided by, in A."""
    if "sigma_current" in curve:
        return curve["sigma_current"]
    xp = curve["current"].__array_namespace__()
    return xp.where(floor > 0, xp.abs(curve["current"]) + floor, 1)


def fitted_sigma(objective: Objective, curve: Readings, frame: Frame) -> tuple[Any, Any]:
    """The scaled sigma of the axis being fitted, and the other axis's over it, if that counts."""
    xp, scales = curve["voltage"].__array_namespace__(), frame.scales
    sigma_i = current_sigma(curve, frame.floor) / scales.current
    sigma_v = curve.get("sigma_voltage", 1) / scales.voltage
    both = "sigma_current" in curve and "sigma_voltage" in curve
    if objective.name == "two_zone":
        return xp.where(curve["voltage"] > frame.peak_voltage, sigma_v, sigma_i), None
    own, other = (sigma_v, sigma_i) if objective.name == "voltage" else (sigma_i, sigma_v)
    return own, other / own if both else None


def _unit(objective: Objective, curve: Readings, frame: Frame) -> Any:
    """The unit in which the least weight is 1."""
    xp, amps = frame.lower.__array_namespace__(), frame.scales.current
    if objective.name == "current" and "sigma_current" not in curve:
        return amps / current_sigma({"current": amps}, frame.floor)
    return 1 / xp.nanmax(fitted_sigma(objective, curve, as_columns(frame))[0], axis=-1)


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def frame_of(
    plan: Plan, curve: Readings, thermal: Any, low: Any, high: Any, loss_scale: Any, floor: Any
) -> Frame:
    """`low` and `high` are the user's bounds, with NaN where they are left to the data."""
    model, v, i = plan.model, curve["voltage"], curve["current"]
    xp = v.__array_namespace__()
    scales, traits = _outline(v, i, thermal)
    box = _ranges(model, scales, traits, low, high)
    peak_voltage, zones = scales.voltage, [~xp.isnan(v)]
    if plan.objective.name == "two_zone":
        peak = xp.argmax(xp.where(v > 0, v * i, -np.inf), axis=-1, keepdims=True)
        peak_voltage = xp.take_along_axis(v, peak, axis=-1)[..., 0]
        zones = [v <= peak_voltage[..., None], v > peak_voltage[..., None]]
    sizes = xp.stack([xp.count_nonzero(zone, axis=-1) for zone in zones], -1).astype(v.dtype)
    lower, upper = _coordinate_box(model, scales, box.low, box.high)
    likely = _coordinate_box(model, scales, box.likely_low, box.likely_high)
    axes = None if plan.uses_recipe else _axes(plan, box, low, high)
    frame = Frame(scales, lower, upper, sizes, peak_voltage, floor, floor, 1, traits, likely, axes)
    unit = _unit(plan.objective, curve, frame)
    if model.groups and xp is np:
        frame = frame._replace(
            leaders=np.tile(np.arange(len(model.kinds), dtype=np.int32), (len(v), 1))
        )
    return frame._replace(unit=unit, loss_scale=loss_scale / unit)
