"""What a careful user writes today with pvlib and SciPy."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from pvlib import pvsystem
from pvlib.ivtools.sde import fit_sandia_simple
from scipy.optimize import differential_evolution, least_squares, leastsq
from scipy.special import wrightomega


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def sandia(v: np.ndarray, i: np.ndarray) -> np.ndarray:
    """pvlib's estimate of Iph, I0, Rs, Rsh and nNsVth, given Voc and Isc; NaN if it fails."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return np.array(fit_sandia_simple(v, i, v_oc=v[-1], i_sc=i[0]))
        except (RuntimeError, ValueError, np.linalg.LinAlgError):
            return np.full(5, np.nan)


def start_of(v: np.ndarray, i: np.ndarray) -> np.ndarray:
    """That estimate made feasible, as Iph, ln I0, Rs, 1/Rsh and nNsVth."""
    iph, i0, rs, rsh, a = sandia(v, i)
    if not (iph > 0 and i0 > 1e-60 and a > 0):
        iph, i0, rs, rsh, a = i[0], i[0] * np.exp(-20), 0.03 * v[-1] / i[0], np.inf, v[-1] / 20
    return np.array([iph, np.log(i0), max(rs, 1e-6), max(1 / rsh, 1e-9), a])


@np.errstate(all="ignore")
def single_diode(v: np.ndarray, i: np.ndarray) -> float:
    """The RMSE from pvlib's estimate and then bounded least squares."""

    def errors(x: np.ndarray) -> np.ndarray:
        return pvsystem.i_from_v(v, x[0], np.exp(x[1]), x[2], 1 / x[3], x[4]) - i

    try:
        return rms(
            least_squares(
                errors, start_of(v, i), bounds=([0, -200, 0, 0, 1e-6], np.inf), x_scale="jac"
            ).fun
        )
    except ValueError:
        return np.nan


@np.errstate(all="ignore")
def expert(v: np.ndarray, i: np.ndarray) -> float:
    """The RMSE from pvlib's estimate and then MINPACK, with an analytic Jacobian."""
    latest: dict[bytes, np.ndarray] = {}

    def current(x: np.ndarray) -> np.ndarray:
        if x.tobytes() not in latest:
            iph, log_i0, rs, shunt, a = x
            divider, total = 1 / (1 + rs * shunt), iph + np.exp(log_i0)
            w = wrightomega(log_i0 + np.log(abs(rs) * divider / a) + (rs * total + v) * divider / a)
            latest.clear()
            latest[x.tobytes()] = (total - shunt * v) * divider - a / abs(rs) * w
        return latest[x.tobytes()]

    def jacobian(x: np.ndarray) -> np.ndarray:
        (_, log_i0, rs, shunt, a), fitted = x, current(x)
        u = v + fitted * rs
        diode = np.exp(log_i0 + u / a)
        slope = diode / a + shunt
        columns = [np.ones_like(v), np.exp(log_i0) - diode, -slope * fitted, -u, diode * u / a**2]
        return np.array(columns) / (1 + rs * slope)

    x, _, found, *_ = leastsq(
        lambda x: current(x) - i, start_of(v, i), Dfun=jacobian, col_deriv=True, full_output=True
    )
    # It has no bounds, and a negative resistance is no fit.
    return rms(found["fvec"]) if x[2] >= 0 and x[3] >= 0 else np.nan


def optimistix_fit() -> Callable[..., np.ndarray]:
    """A function of (voltages, currents, starts) that gives RMSEs, by its LM under `vmap`."""
    # Not at the top, or the start-up benchmark's script would pay for importing JAX.
    import jax
    import jax.numpy as jnp
    import optimistix
    from pvjax_kernels import lambertw_exp

    def errors(x: jax.Array, curve: tuple[jax.Array, jax.Array]) -> jax.Array:
        (iph, log_i0, rs, shunt, a), (v, i) = x, curve
        divider, total = 1 / (1 + rs * shunt), iph + jnp.exp(log_i0)
        w = lambertw_exp(log_i0 + jnp.log(abs(rs) * divider / a) + (rs * total + v) * divider / a)
        return (total - shunt * v) * divider - a / abs(rs) * w - i

    def one(v: jax.Array, i: jax.Array, start: jax.Array) -> jax.Array:
        method = optimistix.LevenbergMarquardt(1e-6, 1e-6)
        x = optimistix.least_squares(errors, method, start, (v, i), max_steps=30, throw=False).value
        size = jnp.sqrt(jnp.mean(errors(x, (v, i)) ** 2))
        return jnp.where((x[2] >= 0) & (x[3] >= 0), size, jnp.nan)

    # Small batches, since each waits for its slowest fit.
    batched = jax.jit(lambda *rows: jax.lax.map(lambda row: one(*row), rows, batch_size=20))

    def run(*rows: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(batched(*rows))

    return run


def double_diode(v: np.ndarray, i: np.ndarray, thermal: float, seed: int) -> Iterator[float]:
    """The RMSE of least squares from one start after another, with ideality factors in 1…4."""
    rng, (iph, _, rs, shunt, _) = np.random.default_rng(seed), start_of(v, i)

    def errors(x: np.ndarray) -> np.ndarray:
        i0, a, current = np.exp(x[1:3, None]), x[3:5, None] * thermal, i
        for _ in range(50):  # Newton's method from the measured current
            u = v + current * x[5]
            diodes = i0 * np.exp(u / a)
            imbalance = x[0] - np.sum(diodes - i0, axis=0) - u * x[6] - current
            step = imbalance / (1 + x[5] * (np.sum(diodes / a, axis=0) + x[6]))
            current = current + step
            if not np.max(np.abs(step)) > 1e-12:
                break
        return current - i

    bounds = [0, -80, -80, 1, 1, 0, 0], [np.inf, 0, 0, 4, 4, np.inf, np.inf]
    while True:
        n = np.array([rng.uniform(1, 1.6), rng.uniform(1.6, 4)])
        log_i0 = np.log(iph * np.array([0.9, 0.1])) - v[-1] / (n * thermal)
        with np.errstate(all="ignore"):
            fit = least_squares(errors, [iph, *log_i0, *n, rs, shunt], bounds=bounds, x_scale="jac")
        yield rms(fit.fun)


def s_errors(y: np.ndarray, v: np.ndarray, i: np.ndarray, thermal: float) -> np.ndarray:
    iph, i01, i02, n1, n2, rp1, rp2, rs = np.exp(y)[..., None]

    def across(source: np.ndarray, i0: np.ndarray, a: np.ndarray, r: np.ndarray) -> np.ndarray:
        linear = (source + i0) * r
        return linear - a * wrightomega(np.log(i0 * r / a) + linear / a)

    return across(iph - i, i01, n1 * thermal, rp1) - across(i, i02, n2 * thermal, rp2) - i * rs - v


@np.errstate(all="ignore")
def s_curve(
    v: np.ndarray,
    i: np.ndarray,
    thermal: float,
    box: np.ndarray,
    generations: int,
    seed: int,
    tolerance: float = 1e-14,
) -> np.ndarray:
    """The opposed two-diode parameters by vectorised DE and then least squares, on log axes."""

    errors = partial(s_errors, v=v, i=i, thermal=thermal)
    ends = np.log(box)
    found = differential_evolution(
        lambda y: np.sum(errors(y) ** 2, axis=-1), ends, maxiter=generations, rng=seed,
        polish=False, vectorized=True, updating="deferred",
    )  # fmt: skip
    tight = dict.fromkeys(("xtol", "ftol", "gtol"), tolerance)
    return np.exp(least_squares(errors, found.x, bounds=ends.T, x_scale="jac", **tight).x)
