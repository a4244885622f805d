"""Curves from a model's parameters."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from pvjax.curves.curves import (
    ASSUMED_TEMPERATURE,
    Curves,
    altered,
    condition,
    per_curve,
    points_of,
)
from pvjax.curves.weights import per_point
from pvjax.errors import InputError, whole_number
from pvjax.fitting.settings import PER_DEVICE, limits_by_name
from pvjax.models import find_model, thermal_voltage
from pvjax.models.model import Model
from pvjax.solver.evaluation import evaluate

TRUE = "true_"  # the prefix of the metadata columns that hold a simulated curve's parameters


def simulate(
    parameters: Mapping[str, Any],
    model: str | Model = "single_diode",
    *,
    voltage: Any = None,
    points: int = 100,
    temp_cell: Any = 25.0,
    cells_in_series: Any = 1,
    sigma_current: Any = None,
    sigma_voltage: Any = None,
    repeats: int = 1,
    seed: int = 0,
    substrings: int | None = None,
) -> Curves:
    """Exact or noisy curves, which carry their parameters as `true_<name>` metadata.

    Each parameter and condition is one value or one for each curve, and `nNsVth` may stand in
    for `ideality_factor`. Without `voltage`, `points` are spread evenly from 0 to Voc. The
    sigmas add normal noise, in A and V or as a share of each reading such as "0.1%". `repeats`
    gives that many sweeps of each curve. `substrings` is by default the number of shares given.

    `temp_cell` changes only the thermal voltage. The parameters must be those at that temperature.
    """
    shares = sum(str(name).startswith("share_") for name in parameters.keys())  # noqa: SIM118
    circuit = find_model(model, substrings or shares or None)
    given = {**circuit.defaults, **dict(parameters.items())}
    count = max(np.size(x) for x in (*given.values(), temp_cell, cells_in_series))
    values = {name: per_curve(x, count, name) for name, x in given.items()}
    for extreme in (np.min, np.max):
        limits_by_name(circuit, None, {name: extreme(x) for name, x in values.items()})
    temperature, cells = (
        condition("temp_cell", temp_cell, count),
        condition("cells_in_series", cells_in_series, count),
    )
    thermal = thermal_voltage(temperature, cells)
    if not np.all(thermal > 0):
        raise InputError("Each temp_cell must be above -273.15 and each cells_in_series above 0.")
    if (
        PER_DEVICE not in values
        and np.any(temperature != ASSUMED_TEMPERATURE)
        and all(np.ndim(x) == 0 for x in given.values())
    ):
        warnings.warn(
            "simulate's temp_cell changes only the thermal voltage, so the saturation currents "
            "must be those at that temperature.",
            stacklevel=2,
        )
    if PER_DEVICE in values:
        values["ideality_factor"] = values.pop(PER_DEVICE) / thermal
    columns = {name: x[:, None] for name, x in values.items()}

    if voltage is None:
        v_oc = evaluate(circuit, "voltage", 0.0, columns, thermal[:, None])
        if not np.all(v_oc > 0):
            raise InputError("A curve with no photocurrent has no Voc. Give its voltage.")
        v = v_oc * np.linspace(0, 1, whole_number("points", points, 2))
    else:
        v = Curves(voltage, voltage).voltage
        if len(v) not in (1, count):
            raise InputError(f"voltage has {len(v)} rows. Give one, or one for each curve.")
    i = evaluate(circuit, "current", v, columns, thermal[:, None])

    rows = np.repeat(np.arange(count), whole_number("repeats", repeats))
    truth = {TRUE + name: values[name][rows] for name in circuit.kinds}
    curves = Curves(
        np.broadcast_to(v, i.shape)[rows], i[rows], temperature[rows], cells[rows], metadata=truth
    )
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    for axis, sigma in (("current", sigma_current), ("voltage", sigma_voltage)):
        if sigma is not None and not (np.isscalar(sigma) and sigma in (0, "0")):
            spread = per_point(curves, axis, sigma)
            noisy = points_of(curves)[axis] + spread * rng.standard_normal(len(spread))
            curves = altered(curves, {axis: noisy})
    return curves
