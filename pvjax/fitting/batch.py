"""From `Curves` to the arrays that the solver takes."""

from typing import NamedTuple

import numpy as np

from pvjax.curves import measured
from pvjax.curves.cleaning import Block, at, clean, highest, lowest
from pvjax.curves.curves import CONDITIONS, Curves
from pvjax.fitting.programs.problem import Measured, Plan, Request
from pvjax.fitting.settings import Settings, bound_arrays
from pvjax.models.parameters import thermal_voltage
from pvjax.objectives import relative_sigma

ASSUMED_TEMPERATURE = 25.0
LARGEST = 1e7  # V or A: far beyond any array, so such values are a fault or a wrong column


class Batch(NamedTuple):
    """Curves of one padded width. Those with a `fault` cannot be fitted."""

    block: Block
    fault: np.ndarray
    temp_cell: np.ndarray
    cells_in_series: np.ndarray
    curves: Measured
    request: Request
    relative: np.ndarray  # which curves are fitted on relative errors


def _faults(curves: Curves, rows: np.ndarray, block: Block, free: int) -> np.ndarray:
    v, i = block.points["voltage"], block.points["current"]
    top, bottom = highest(i), lowest(i)
    size, reach = np.fmax(top, -bottom), np.fmax(at(v, block.lengths - 1), -v[:, 0])
    least = max(free + 1, 3)
    checks = [
        (block.lengths == 0, "The curve has no point with a finite voltage and current."),
        (
            np.count_nonzero(v[:, 1:] > v[:, :-1], axis=1) + 1 < least,
            f"Too few points: this fit needs at least {least} different voltages. "
            "Measure more points, or fix some parameters.",
        ),
        (
            (size > LARGEST) | (reach > LARGEST),
            f"The curve has values above {LARGEST:g} V or A. Check its units and columns.",
        ),
        (
            (top - bottom <= 1e-12 * size) | (size < 1e-30),
            "The current is constant. Check the contacts, the compliance limit and the columns.",
        ),
        (reach < 1e-12, "The voltages are all but zero. Check the units and columns."),
    ]
    for name, above in CONDITIONS.items():
        stated = curves._facts[name][rows]
        message = f"Its {name} is impossible. Give a finite value above {above:g}."
        checks.append(((stated <= above) | np.isinf(stated), message))
    for name in block.points.keys() - {"voltage", "current"}:
        sigma = block.points[name]
        bad = np.any(~((sigma > 0) & (sigma < np.inf)) & ~np.isnan(v), axis=1)
        checks.append((bad, f"Its {name} is not a positive number at every point."))
    fault = curves._facts["error"][rows]
    for failed, message in checks:
        if failed.any():
            fault[failed & (fault == "")] = message
    return fault


def _loss_scale(plan: Plan, curves: Measured) -> np.ndarray:
    """Twice the noise of the weighted errors, from the median roughness of the points."""
    v, i = curves.voltage, curves.current
    on_voltage = plan.objective.name == "voltage"
    rough = measured.roughness(i, v) if on_voltage else measured.roughness(v, i)
    sigma = curves.sigma_voltage if on_voltage else curves.sigma_current
    size = np.abs(v if on_voltage else i)
    if sigma is not None:
        rough, size = rough / sigma[:, 1:-1], size / sigma
    rough[:, 0] = np.nan_to_num(rough[:, 0])  # so that a row of padding has a median too
    return np.fmax(2 * 1.4826 * np.nanmedian(np.abs(rough), axis=1), 1e-4 * highest(size))


@np.errstate(invalid="ignore", divide="ignore")
def prepare(settings: Settings, plan: Plan, curves: Curves, rows: np.ndarray, width: int) -> Batch:
    model = plan.model
    block = clean(curves, rows, width, settings.dark)
    fault = _faults(curves, rows, block, len(model.kinds) - len(plan.fixed))
    temp_cell = np.nan_to_num(curves.temp_cell[rows], nan=ASSUMED_TEMPERATURE)
    cells = np.nan_to_num(curves.cells_in_series[rows], nan=1.0)
    thermal = thermal_voltage(temp_cell, cells)

    low, high = bound_arrays(model, settings.box(), thermal)
    if "photocurrent" in model.kinds and "photocurrent" not in plan.fixed:
        k = model.parameter_names.index("photocurrent")
        low[block.dark, k] = high[block.dark, k] = 0

    points = Measured(**block.points)
    # Plain current errors would fit only the top decade of a dark curve.
    unweighted = plan.objective.name == "current" and points.sigma_current is None
    relative = ((block.dark & unweighted) | (plan.objective.name == "relative")) & (fault == "")
    if unweighted or plan.objective.name == "relative":
        # Even weights of 1 are passed, so that a dark curve never changes its neighbours' program.
        sigma = np.ones_like(points.current)
        sigma[relative] = relative_sigma(
            points.voltage[relative], points.current[relative], block.dark[relative, None]
        )
        points = points._replace(sigma_current=sigma)
    loss_scale = np.full(len(rows), settings.loss_scale or 1.0, float)
    if plan.objective.is_robust and settings.loss_scale is None:
        loss_scale = _loss_scale(plan, points)
    request = Request(thermal, low, high, loss_scale, np.zeros((len(rows), 2), np.uint32))
    return Batch(block, fault, temp_cell, cells, points, request, relative)


def solver_plan(plan: Plan) -> Plan:
    """`relative` is `current` with weights, so the two share their programs."""
    if plan.objective.name != "relative":
        return plan
    return plan._replace(objective=plan.objective._replace(name="current"))
