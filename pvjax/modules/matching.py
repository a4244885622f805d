"""The parameters that meet one datasheet, by two bracketed roots. All of it is elementwise.

With `a_ref` and `R_s` given, the three points are linear in the rest. The inner root finds the
`R_s` that puts the maximum of power at Vmp, and the outer one the `a_ref` that gives the
temperature coefficient. A shunt that would be negative stays just above zero, and Isc gives way.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from pvjax_kernels.roots import find_root, value_and_slope

from pvjax.models import single_diode
from pvjax.modules.laws import IRRADIANCE, TEMPERATURE, USUAL, Law

LEAST_LEAK = 1e-5  # of Isc, through the shunt at Voc: none that can be measured, yet finite
MOST_GIVEN_UP = 0.1  # of Isc. Beyond it the temperature coefficient gives way instead
SHARPEST, SOFTEST = 1 / 200, 1 / 3  # a_ref over Voc
HALVINGS = 32  # of that range, which leave a_ref with nine digits
NEWTON_STEPS = 16
LEVEL = 1e-3  # of Imp: a slope of the power that moves Vmp by under 0.01%
Sheet = Mapping[str, Array]


class Match(NamedTuple):
    parameters: dict[str, Any]
    i_sc: Array
    beta_voc: Array
    gamma_pmp: Array
    peaks: Array  # whether the power has its maximum at Vmp


def _through_points(sheet: Sheet, a: Array, series: Array) -> tuple[Array, Array, Array]:
    """The diode's current at Voc, the shunt's conductance, and how far dP/dV is below 0 at Vmp."""
    i_sc, v_oc, i_mp, v_mp = (sheet[name] for name in ("i_sc", "v_oc", "i_mp", "v_mp"))
    below_sc, below_mp = v_oc - i_sc * series, v_oc - v_mp - i_mp * series
    off_sc, off_mp = 1 - jnp.exp(-below_sc / a), 1 - jnp.exp(-below_mp / a)
    shunt = (i_mp * off_sc - i_sc * off_mp) / (below_mp * off_sc - below_sc * off_mp)
    shunt = jnp.maximum(shunt, LEAST_LEAK * i_sc / v_oc)
    diode = (i_mp - shunt * below_mp) / off_mp
    return diode, shunt, (diode * (1 - off_mp) / a + shunt) * (v_mp - i_mp * series) - i_mp


def _match_at(law: Law, sheet: Sheet, a: Array) -> Match:
    v_oc, i_mp, v_mp = sheet["v_oc"], sheet["i_mp"], sheet["v_mp"]
    series = find_root(
        lambda series, _: _through_points(sheet, a, series)[2],
        0 * a,
        (v_oc - v_mp) / i_mp,
        steps=NEWTON_STEPS,
    )
    diode, shunt, falling = _through_points(sheet, a, series)
    saturation = diode * jnp.exp(-v_oc / a)
    parameters = {
        "alpha_sc": sheet["alpha_sc"],
        "I_L_ref": diode - saturation + shunt * v_oc,
        "I_o_ref": saturation,
        "R_s": series,
        "R_sh_ref": 1 / shunt,
        "a_ref": a,
        **{name: USUAL[name] + 0 * a for name in ("EgRef", "dEgdT")},
        "Adjust": 0 * a,
    }
    circuit = law.circuit(IRRADIANCE, TEMPERATURE + 0 * a, parameters)

    def slopes(v: Array, i: Array) -> tuple[Array, Array]:
        """Of the circuit's imbalance: with temperature, and against the junction's voltage."""

        def warmed(temp_cell: Array) -> Array:
            return single_diode.equations.residual(
                v, i, law.circuit(IRRADIANCE, temp_cell, parameters)
            )

        by_voltage = value_and_slope(lambda v: single_diode.equations.residual(v, i, circuit), v)
        return value_and_slope(warmed, TEMPERATURE + 0 * a)[1], -by_voltage[1]

    (warming_oc, steep_oc), (warming_mp, steep_mp) = slopes(v_oc, 0 * a), slopes(v_mp, i_mp)
    alpha, stated = sheet["alpha_sc"], sheet["beta_voc"] * steep_oc
    # The CEC model takes one share from alpha_sc and adds it to beta_voc.
    share = (warming_oc - stated) / (alpha + stated) if law.name == "cec" else 0 * a
    return Match(
        parameters | {"Adjust": 100 * share},
        single_diode.equations.current(0 * a, circuit),
        (warming_oc - alpha * share) / steep_oc,
        100 * (warming_mp - alpha * share) / ((1 + steep_mp * series) * i_mp),
        jnp.abs(falling) < LEVEL * i_mp,
    )


def match(law: Law, _: None, sheet: Sheet) -> Match:
    """A softer diode loses voltage faster as it warms, and needs less of both resistances."""

    def too_soft(a: Array) -> Array:
        found, target = _match_at(law, sheet, a), "gamma_pmp" if law.name == "cec" else "beta_voc"
        return (
            (getattr(found, target) < sheet[target])
            | (found.i_sc > (1 + MOST_GIVEN_UP) * sheet["i_sc"])
            | (_through_points(sheet, a, 0 * a)[2] > 0)
        )

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        over = too_soft(middle)
        return jnp.where(over, ends[0], middle), jnp.where(over, middle, ends[1])

    ends = SHARPEST * sheet["v_oc"], SOFTEST * sheet["v_oc"]
    return _match_at(law, sheet, lax.fori_loop(0, HALVINGS, halve, ends)[0])
