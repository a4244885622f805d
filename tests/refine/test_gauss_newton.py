"""The guess and the cheap steps of one diode, against SciPy started at the truth."""

import numpy as np
import pytest
from pvlib import pvsystem
from scipy.optimize import least_squares

import pvjax


def device_and_sweep(rng, noise):
    """Soft to sharp knees, slight to heavy resistances, and sweeps that start and end anywhere."""

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    sharpness = between(8, 50)
    truth = np.array([1, -sharpness, between(1e-3, 0.4), 1 / between(5, 1e3), 1 / sharpness])
    ends = rng.choice([0, -0.2, -1, 0.3]), rng.choice([1, 1.05, 1.3])
    v = np.linspace(*ends, int(between(25, 300)))
    return truth, v, current(truth, v) + noise * rng.normal(size=len(v))


def current(x, v):
    return pvsystem.i_from_v(v, x[0], np.exp(x[1]), x[2], 1 / x[3], x[4])


@pytest.mark.parametrize("noise", [1e-4, 3e-3])
def test_the_optimum_is_that_of_the_exact_current(noise):
    rng = np.random.default_rng(0)
    truths, voltages, currents = zip(*(device_and_sweep(rng, noise) for _ in range(60)))
    table = pvjax.fit((list(voltages), list(currents)), keep_outliers=True).to_frame()
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14, "x_scale": "jac"}
    bounds = [0, -200, 1e-12, 1e-12, 1 / 400], np.inf
    for rmse, truth, v, i in zip(table["rmse"], truths, voltages, currents):
        theirs = least_squares(lambda x, v=v, i=i: current(x, v) - i, truth, bounds=bounds, **tight)
        assert rmse <= np.sqrt(np.mean(theirs.fun**2)) * (1 + 1e-9)
    # Both ways to the optimum are among them: the cheap steps alone, and the exact ones after.
    assert 5 < np.sum(table["evaluations"] == 3) < 55
