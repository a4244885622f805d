"""A single diode's parameters from two lines: through the flat part, and the knee on a log axis."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from pvjax_kernels.elementary import log
from pvjax_kernels.linalg import sums

from pvjax.models.model import Clues
from pvjax.models.parameters import Circuit

FLAT = 0.5  # of the way to where the current has fallen by half: the diode draws next to nothing
KNEE = 0.1  # of the diode's largest weighted current: below it, noise would bias the logarithm
FEWEST = 4  # points past the knee; a regression on fewer follows their noise
SHARPEST = 100  # the top voltage over n·kT/q: a regression that finds more has found noise
USUAL_SHARPNESS = 22  # Voc over n·kT/q, for a working junction
PHOTOCURRENT, LOG_I0, SERIES, SHUNT, RATE = range(5)


def _within(value: Array, clues: Clues, place: int) -> Array:
    """The nearest value in the box, and its lower end for NaN."""
    return jnp.minimum(jnp.fmax(value, clues.box.lower[place]), clues.box.upper[place])


def _flat_part(clues: Clues) -> tuple[Array, Array]:
    """The current at 0 V and the conductance of a line through the first points."""
    v, i, traits = clues.voltage, clues.current, clues.traits
    half = jnp.where(traits.top > traits.forward / 100, traits.top, -traits.forward) / 2
    fallen = jnp.max(jnp.where((i >= half) & (clues.weight > 0), v, v[0]))
    w = jnp.where(v <= v[0] + FLAT * (fallen - v[0]), clues.weight**2, 0)
    total, sum_v, sum_i, sum_vv, sum_vi = sums([w, w * v, w * i, w * v * v, w * v * i])
    shunt = _within((sum_v * sum_i - total * sum_vi) / (total * sum_vv - sum_v**2), clues, SHUNT)
    photocurrent = _within((sum_i + shunt * sum_v) / total, clues, PHOTOCURRENT)
    return photocurrent, _within((photocurrent * sum_v - sum_vi) / sum_vv, clues, SHUNT)


def guess(circuit: Circuit, uniform: Array, clues: Clues) -> Circuit:
    """What the line leaves is the diode's current, whose logarithm is linear in V and I.

    Where that regression says nothing, Rs and the rate stay those of the random `circuit`.
    """
    v, i = clues.voltage, clues.current
    photocurrent, shunt = _flat_part(clues)
    # The line's slope may be that of the diode behind a large Rs, so other guesses trust it less.
    shunt = _within(jnp.where(clues.exploring, uniform[SHUNT] ** 2 * shunt, shunt), clues, SHUNT)
    diode = photocurrent - shunt * v - i
    strength = clues.weight * diode
    telling = strength > KNEE * jnp.abs(jnp.max(strength))
    w = jnp.where(telling, strength**2, 0)
    y = log(jnp.where(telling, diode, 1))
    count, total, *moments = sums(
        [telling.astype(w.dtype), w, w * v, w * i, w * y]
        + [w * v * v, w * v * i, w * i * i, w * v * y, w * i * y]
    )
    mean_v, mean_i, mean_y, vv, vi, ii, vy, iy = (x / total for x in moments)
    vv, vi, ii = vv - mean_v * mean_v, vi - mean_v * mean_i, ii - mean_i * mean_i
    vy, iy = vy - mean_v * mean_y, iy - mean_i * mean_y

    series = _within((vv * iy - vi * vy) / (ii * vy - vi * iy), clues, SERIES)
    rate = (vy + series * iy) / (vv + series * (2 * vi + series * ii))
    usable = (
        (count >= FEWEST) & (rate > 0) & (rate < SHARPEST) & (series < 2 * clues.traits.resistance)
    )
    usable &= ~clues.exploring
    series = jnp.where(usable, series, circuit[SERIES])
    rate = _within(jnp.where(usable, rate, circuit[RATE]), clues, RATE)
    log_i0 = jnp.where(count > 0, mean_y - rate * (mean_v + series * mean_i), -rate - 7)
    return photocurrent, log_i0, series, shunt, rate


@np.errstate(invalid="ignore", divide="ignore")
def sharpened(values: Mapping[str, Any], v_oc: Any) -> tuple[dict[str, Any], Any]:
    """A fitted single diode with the knee of a real junction, and the share of its softness lost.

    One diode imitates any other loss by a soft knee, and a richer circuit that starts there has a
    long valley to crawl along. Voc and the slope there stay as they are.
    """
    light = values["photocurrent"]
    sharpness = np.log1p(light / values["saturation_current"])
    kept = np.minimum(sharpness / USUAL_SHARPNESS, 1)
    return {
        **values,
        "saturation_current": light * np.exp(-sharpness / kept),
        "ideality_factor": values["ideality_factor"] * kept,
        "resistance_series": values["resistance_series"]
        + (1 - kept) * v_oc / sharpness / light / 2,
    }, 1 - kept
