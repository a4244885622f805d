"""What a careful user writes today with pvlib and SciPy."""

import warnings
from collections.abc import Iterator

import numpy as np
from pvlib import pvsystem
from pvlib.ivtools.sde import fit_sandia_simple
from scipy.optimize import differential_evolution, least_squares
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


def _start(v: np.ndarray, i: np.ndarray) -> np.ndarray:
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
                errors, _start(v, i), bounds=([0, -200, 0, 0, 1e-6], np.inf), x_scale="jac"
            ).fun
        )
    except ValueError:
        return np.nan


def double_diode(v: np.ndarray, i: np.ndarray, thermal: float, seed: int) -> Iterator[float]:
    """The RMSE of least squares from one start after another, with ideality factors in 1…4."""
    rng, (iph, _, rs, shunt, _) = np.random.default_rng(seed), _start(v, i)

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


@np.errstate(all="ignore")
def s_curve(
    v: np.ndarray, i: np.ndarray, thermal: float, box: np.ndarray, generations: int, seed: int
) -> np.ndarray:
    """The opposed two-diode parameters by vectorised DE and then least squares, on log axes."""

    def errors(y: np.ndarray) -> np.ndarray:
        iph, i01, i02, n1, n2, rp1, rp2, rs = np.exp(y)[..., None]

        def across(source: np.ndarray, i0: np.ndarray, a: np.ndarray, r: np.ndarray) -> np.ndarray:
            linear = (source + i0) * r
            return linear - a * wrightomega(np.log(i0 * r / a) + linear / a)

        return (
            across(iph - i, i01, n1 * thermal, rp1) - across(i, i02, n2 * thermal, rp2) - i * rs - v
        )

    ends = np.log(box)
    found = differential_evolution(
        lambda y: np.sum(errors(y) ** 2, axis=-1), ends, maxiter=generations, rng=seed,
        polish=False, vectorized=True, updating="deferred",
    )  # fmt: skip
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
    return np.exp(least_squares(errors, found.x, bounds=ends.T, x_scale="jac", **tight).x)
