"""The g-function, g(x) = ln W(eˣ), and Lambert's W₀ built on it."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from pvjax_kernels.elementary import as_float, log, polynomial, rough_log

# A least-squares fit of g on −6…8 at Chebyshev nodes, good to 1e-3.
# fmt: off
_MIDDLE = (
    -0.567426, 0.639072, -0.0731592, 0.000710613, 0.00149198, -9.51215e-05,
    -3.61982e-05, 3.36812e-06, 5.4873e-07, -5.7654e-08, -3.55495e-09, 3.92938e-10,
)
# fmt: on


def _correction(y: Array, exp_y: Array, x: Array) -> Array:
    """A fifth-order step towards the root of y + eʸ = x, by reversing its Taylor series."""
    slope = 16 / (1 + exp_y)  # without the 16 it would be subnormal for the largest floats
    n = ((x - y) - exp_y) * slope / 16
    t = exp_y * slope / 16
    third = t / 2 - 1 / 6
    fourth = (5 / 12 - 5 / 8 * t) * t - 1 / 24
    return n + t * n * n * (-0.5 + n * (third + n * fourth))


@jax.custom_jvp
def _g_and_w(x: Array) -> tuple[Array, Array]:
    # A start within 1e-3 leaves one fifth-order step, and so one exponential, to do the rest.
    # Its quotient is used once: one used twice would get a pass over memory to itself.
    log_x = rough_log(x)  # meaningless, and not used, for a negative x
    large = log_x - log_x * ((1 + x + log_x / 2) / (1 + x) ** 2)
    y = jnp.where(x > 8, large, jnp.where(x > -6, polynomial(_MIDDLE, x), x))
    exp_y = jnp.exp(y)
    step = _correction(y, exp_y, x)
    # eʸ·e^step keeps the digits of the step that y + step rounds away.
    w = exp_y + exp_y * step * polynomial((1, 1 / 2, 1 / 6, 1 / 24), step)
    infinite = jnp.abs(x) == jnp.inf
    return jnp.where(infinite, x, y + step), jnp.where(infinite, jnp.maximum(x, 0), w)


@_g_and_w.defjvp
def _g_and_w_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    y, w = _g_and_w(*primals)
    slope = 1 / (1 + w)
    return (y, w), (tangents[0] * slope, tangents[0] * (w * slope))


def g(x: ArrayLike) -> Array:
    """g(x) = ln W(eˣ), the root y of y + eʸ = x, for any real x."""
    return _g_and_w(as_float(x))[0]


def lambertw_exp(x: ArrayLike) -> Array:
    """W₀(eˣ) for any real x. It never forms eˣ, so it cannot overflow."""
    return _g_and_w(as_float(x))[1]


@jax.custom_jvp
def _lambertw(z: Array) -> Array:
    w = lambertw_exp(log(z))
    # For a small z, the rounding of ln z would show; w = z·e⁻ʷ removes it.
    return jnp.where(w < 0.5, z * jnp.exp(-w), w)


_lambertw.defjvps(lambda dz, w, _: dz * (jnp.exp(-w) / (1 + w)))


def lambertw(z: ArrayLike) -> Array:
    """W₀(z) for z ≥ 0, and NaN below. Use `lambertw_exp` where z is an exponential."""
    return _lambertw(as_float(z))
