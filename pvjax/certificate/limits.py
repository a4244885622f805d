"""What a box of the nonlinear parameters, and a fit that is worth having, allow of the rest.

The residual is r = A(θ)·x − I, with u = V + I·Rs, θ = (Rs, b₁, …) and x = (Iph, G, x₁, …) ≥ 0.
The columns of A are 1, −u, and F − E for each diode, where F = exp(−b·u_ref − c) and
E = exp(b·(u − u_ref) − c). So x_j is that diode's I0/F. Only circuits whose errors have a norm of
at most `budget` matter.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

SLACK = 1e-9  # by which each limit is widened, against its own rounding
STEADY = 0.02  # the change of F over a box, below which a capped diode's column needs no scaling
PerDiode = Float[Array, " diodes"]
Theta = Float[Any, "*boxes 1+diodes"]


class Curve(NamedTuple):
    """Points by rising voltage. Padding repeats the last one."""

    voltage: Float[Any, "*curves points"]
    current: Float[Any, "*curves points"]
    present: Float[Any, "*curves points"]  # 1, or 0 for padding


class Range(NamedTuple):
    low: Any
    high: Any


class Region(NamedTuple):
    """A box to be bounded."""

    theta: Range  # Rs, and each diode's b = 1/(n·Ns·kT/q)
    linear: Range  # Iph, G, and each diode's I0
    scaled: Range  # further limits on x, with the last point as u_ref
    budget: Float[Any, "*boxes"]


class Scaling(NamedTuple):
    """For each diode: the point of u_ref, which is the last one or else the origin, and c."""

    voltage: PerDiode
    current: PerDiode
    offset: PerDiode

    @classmethod
    def by_last_point(cls, curve: Curve, diodes: int) -> "Scaling":
        ones = jnp.ones(diodes)
        return cls(curve.voltage[-1] * ones, curve.current[-1] * ones, 0 * ones)


def corners_of(theta: Range) -> Float[Array, "corners axes"]:
    axes = len(theta.low)
    is_high = np.array(list(np.ndindex((2,) * axes)), bool)
    return jnp.where(is_high, theta.high[None], theta.low[None])


def _along_rs(v: Array, i: Array, theta: Range) -> Range:
    """The range of v + i·Rs."""
    ends = v + i * theta.low[0], v + i * theta.high[0]
    return Range(jnp.minimum(*ends), jnp.maximum(*ends))


def _exponent(u: Range, theta: Range, offset: PerDiode) -> Range:
    """The range of b·u − c, for a (diodes, points) range of u. It is bilinear, and b > 0."""
    low, high = theta.low[1:, None], theta.high[1:, None]
    least, most = jnp.minimum(low * u.low, high * u.low), jnp.maximum(low * u.high, high * u.high)
    return Range(least - offset[:, None], most - offset[:, None])


class Extremes(NamedTuple):
    """Over a box. The first is for each point, and the others for each diode too."""

    u: Range
    beside: Range  # u − u_ref
    reference: Range  # u_ref, which has one point
    e: Range
    f: Range


def extremes_of(curve: Curve, theta: Range, scaling: Scaling, shift: Any = 0.0) -> Extremes:
    """With every point's u uncertain by `shift`, but not u_ref."""
    v, i = scaling.voltage[:, None], scaling.current[:, None]
    u = _along_rs(curve.voltage, curve.current, theta)
    beside, reference = (
        _along_rs(curve.voltage - v, curve.current - i, theta),
        _along_rs(v, i, theta),
    )
    u, beside = (Range(x.low - shift, x.high + shift) for x in (u, beside))
    e = _exponent(beside, theta, scaling.offset)
    f = _exponent(Range(-reference.high, -reference.low), theta, scaling.offset)
    return Extremes(u, beside, reference, Range(*map(jnp.exp, e)), Range(*map(jnp.exp, f)))


def _from_the_fall(curve: Curve, region: Region, over: Extremes, shift: Any) -> Array:
    """Upper limits of G and each x_j.

    From the first point to one that stays to its right, the model falls by a sum of terms that are
    not negative. None can be more than the measured fall and two errors, which is √2 of their norm.
    """
    v, i = curve.voltage, curve.current
    apart = _along_rs(v - v[0], i - i[0], region.theta).low - 2 * shift
    fall = i[0] - i + np.sqrt(2) * region.budget
    rise = over.e.low * -jnp.expm1(-region.theta.low[1:, None] * apart[None])
    slopes = jnp.concatenate([apart[None], rise])
    return jnp.min(jnp.where((apart > 0) & (slopes > 0), fall / slopes, jnp.inf), axis=1)


def limits_of(curve: Curve, region: Region, scaling: Scaling, shift: Any = 0.0) -> Range:
    """The range of x. It is empty if no circuit in the box is within the budget."""
    over, (low, high) = extremes_of(curve, region.theta, scaling, shift), region.linear
    lower = jnp.concatenate([low[1:2], low[2:] / over.f.high[:, 0]])
    upper = jnp.concatenate([high[1:2], high[2:] / over.f.low[:, 0]])
    lower = jnp.fmax(lower, region.scaled.low[1:])
    upper = jnp.fmin(upper, region.scaled.high[1:])
    upper = jnp.fmin(upper, _from_the_fall(curve, region, over, shift))
    # The first point gives the photocurrent, but for its error and what the others draw there.
    drawn = jnp.concatenate(
        [jnp.maximum(-over.u.low, over.u.high)[:1], jnp.maximum(over.e.high, over.f.high)[:, 0]]
    )
    reach = region.budget + jnp.sum(jnp.maximum(upper, 0) * drawn)
    lower = jnp.append(jnp.fmax(low[0], curve.current[0] - reach), lower)
    upper = jnp.append(jnp.fmin(high[0], curve.current[0] + reach), upper)
    return Range(lower * (1 - SLACK), upper + SLACK * jnp.abs(upper))


def scaling_for(curve: Curve, region: Region) -> Scaling:
    """Each column is scaled by its last point, which keeps x nearly constant along the valley.

    But where a bound on I0 is the tighter limit, scaling would blur that bound.
    """
    usual = Scaling.by_last_point(curve, len(region.theta.low) - 1)
    over = extremes_of(curve, region.theta, usual)
    f = Range(over.f.low[:, 0], over.f.high[:, 0])
    is_capped = region.linear.high[2:] / f.low < _from_the_fall(curve, region, over, 0)[1:]
    is_floored: Bool[Array, " diodes"] = region.linear.low[2:] / f.high > STEADY * jnp.abs(
        curve.current[0] - curve.current[-1]
    )
    plain = (is_capped | is_floored) & (f.high < (1 + STEADY) * f.low)
    return Scaling(
        jnp.where(plain, 0, usual.voltage),
        jnp.where(plain, 0, usual.current),
        jnp.where(plain, -jnp.log(f.low), 0),
    )
