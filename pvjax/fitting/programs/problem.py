"""One curve as the solver sees it: scaled points and a box of coordinates."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pvjax.models import MODELS
from pvjax.models.model import Model, encode
from pvjax.models.parameters import Range, Scales, Traits
from pvjax.objectives import Objective, Points
from pvjax.optimizers import OPTIMIZERS
from pvjax.optimizers.contract import Optimizer
from pvjax.optimizers.driver import Limits
from pvjax.refine.levenberg import LeastSquares


class Plan(NamedTuple):
    """The choices that shape a compiled program."""

    model: Model
    objective: Objective
    optimizer: Optimizer | None = None  # None is the model's own recipe
    limits: Limits = Limits()
    refine: Any = True  # True, False or an optax optimiser
    log_axes: bool = True
    fixed: tuple[str, ...] = ()
    search_dtype: Any = None  # None is the data's

    @property
    def is_hot(self) -> bool:
        """Whether its speed matters more than its compilation: a metaheuristic, or a bulk fit.

        This depends on the plan alone, so a curve's digits never depend on the size of its batch.
        """
        plain = self.objective == Objective() and self.refine is True and not self.search_dtype
        return self.optimizer is not None or (plain and self.model.recipe.starts == 1)

    @property
    def is_built_in(self) -> bool:
        """Whether pvjax's own source, with this plan's `repr`, decides the whole program."""
        own_optimizer = self.optimizer is None or self.optimizer.factory in OPTIMIZERS.values()
        # Whitening for optax calls LAPACK, which is set up by tracing and not by loading.
        no_optax = self.refine is False or (
            self.refine is True and self.objective.is_sum_of_squares
        )
        return MODELS.get(self.model.name) is self.model and own_optimizer and no_optax


class Measured(NamedTuple):
    """A cleaned curve in V and A: rising voltage, then NaN."""

    voltage: Any
    current: Any
    sigma_current: Any = None
    sigma_voltage: Any = None


class Request(NamedTuple):
    """Everything else that differs between fits. A bound that is NaN is left to the data."""

    thermal: Any
    low: Any
    high: Any
    loss_scale: Any
    seed: Any  # two uint32 words


class Frame(NamedTuple):
    """A curve's scales, and its box as coordinates."""

    scales: Scales
    lower: Array
    upper: Array


def thin(curve: Measured, width: int) -> Measured:
    """At most `width` evenly spread points, with both ends. Takes NumPy or JAX arrays."""
    xp = curve.voltage.__array_namespace__()
    if curve.voltage.shape[-1] <= width:
        return curve
    count = xp.sum(~xp.isnan(curve.voltage), axis=-1, keepdims=True)
    index = (xp.arange(width) * (xp.maximum(count, width) - 1) + (width - 1) // 2) // (width - 1)
    return Measured(*(x if x is None else xp.take_along_axis(x, index, axis=-1) for x in curve))


def outline(curve: Measured, thermal: Array) -> tuple[Scales, Traits]:
    v, i = lax.stop_gradient((curve.voltage, curve.current))
    v, i = jnp.where(jnp.isnan(v), v[0], v), jnp.where(jnp.isnan(v), i[0], i)
    end, top, bottom = jnp.max(v), jnp.max(i), jnp.min(i)
    scales = Scales(jnp.where(end > 0, end, -v[0]), jnp.maximum(top, -bottom), thermal)
    middle = jnp.max(jnp.where(i >= (top + bottom) / 2, v, v[0]))
    chord = (end - middle) / scales.voltage / ((top - bottom) / 2 / scales.current)
    top, forward = jnp.maximum(top, 0) / scales.current, jnp.maximum(-bottom, 0) / scales.current
    return scales, Traits(top, forward, jnp.clip(chord, 0.01, 100))


def ranges(model: Model, scales: Scales, traits: Traits, request: Request) -> Range:
    """The user's bounds merged with the model's default box, in physical units, as vectors."""
    unit = jnp.stack([kind.scale(scales) for kind in model.kinds.values()])
    default = Range(*(jnp.array(side, unit.dtype) * unit for side in zip(*model.box(traits))))
    low, high = request.low, request.high
    # 0 and infinity mean "as far as the model can go", which for some kinds is short of them.
    has_low, has_high = (low > 0) | (low == high), high < jnp.inf
    lower = jnp.where(has_low, low, jnp.fmin(default.low, jnp.where(has_high, high / 1e3, jnp.nan)))
    upper = jnp.where(
        has_high, high, jnp.fmax(default.high, jnp.where(has_low, low * 1e3, jnp.nan))
    )
    likely = jnp.clip(default.likely_low, lower, upper), jnp.clip(default.likely_high, lower, upper)
    # Where the bounds miss the likely range, search the tenfold span of them that is nearest.
    return Range(
        lower,
        upper,
        jnp.where(upper < default.likely_low, jnp.maximum(lower, upper / 10), likely[0]),
        jnp.where(lower > default.likely_high, jnp.minimum(upper, lower * 10), likely[1]),
    )


def coordinate_box(model: Model, scales: Scales, low: Array, high: Array) -> tuple[Array, Array]:
    a, b = jnp.stack(encode(model, low, scales)), jnp.stack(encode(model, high, scales))
    return jnp.where(a < b, a, b), jnp.where(a < b, b, a)


def scaled_points(objective: Objective, curve: Measured, scales: Scales) -> tuple[Points, Array]:
    """The points on the curve's own scales, and the physical size of a weighted error of 1."""
    present = ~jnp.isnan(curve.voltage)

    def scaled(x: Any, scale: Array) -> Any:
        return x if x is None else jnp.where(present, x, x[0]) * (1 / scale)

    v, i = scaled(curve.voltage, scales.voltage), scaled(curve.current, scales.current)
    sigma_i, sigma_v = (
        jnp.full_like(v, 1 / scale) if sigma is None else scaled(sigma, scale)
        for sigma, scale in zip(curve[2:], (scales.current, scales.voltage))
    )
    sigma, cross, upper_zone = sigma_i, None, None
    if objective.name == "two_zone":
        upper_zone = v > v[jnp.argmax(jnp.where(v > 0, v * i, -jnp.inf))]
        sigma = jnp.where(upper_zone, sigma_v, sigma_i)
    elif objective.name == "voltage":
        sigma, cross = sigma_v, None if curve.sigma_current is None else sigma_i / sigma_v
    elif curve.sigma_voltage is not None:
        cross = sigma_v / sigma_i
    typical = lax.stop_gradient(jnp.max(sigma))
    return Points(v, i, jnp.where(present, typical / sigma, 0), cross, upper_zone), 1 / typical


def least_squares(model: Model, objective: Objective, points: Points, scale: Any) -> LeastSquares:
    """`scale` is where a robust loss turns over, in the unit of the weighted errors."""
    return LeastSquares(
        lambda circuit, points: objective.errors(model.equations, circuit, points),
        points,
        None if objective.is_sum_of_squares else lambda z: objective.cost(z, points, scale),
    )


def rounding_floor(points: Points) -> Array:
    """A sum of squares that rounding alone can make."""
    return (8 * jnp.finfo(points.weight.dtype).eps) ** 2 * jnp.sum(points.weight > 0)
