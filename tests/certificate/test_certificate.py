"""The proof as a whole, and each of its terms against mpmath or SciPy."""

import shlex
from functools import partial

import jax
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pvlib import pvsystem
from scipy.optimize import least_squares, lsq_linear

import pvjax
from pvjax import InputError, certify
from pvjax.certificate import api, bound, limits, search
from pvjax.certificate.claims import verdict_on
from pvjax.certificate.limits import Curve, Range, Region, Scaling
from pvjax.cli import main
from pvjax.fitting.solving import descended
from pvjax.study.papers.common import cell_box

CELL = pvjax.example()
V, AMPS = CELL.voltage[0], CELL.current[0]
CURVE = Curve(V, AMPS, np.ones(len(V)))
THERMAL = 0.026381966
MODULE_BOX = dict(
    zip(cell_box("single_diode"), [(0, 2), (0, 5e-5), (0, 2), (0, 2000), (1 / 36, 50 / 36)])
)
OPTIMA = {1: np.array([0.036377, 25.5908]), 2: np.array([0.03674, 26.1228, 18.9524])}
bound_of = jax.jit(bound.bound_of, static_argnums=0)


@pytest.mark.parametrize(
    ("curve", "model", "objective", "optimum", "gap"),
    [
        ("rtc_france", "single_diode", "residual", 9.8602188e-4, 1e-6),
        ("rtc_france", "double_diode", "residual", 9.8248488e-4, 1e-6),
        ("pwp201", "single_diode", "residual", 2.4250749e-3, 1e-6),
        ("rtc_france", "single_diode", "current", 7.730063e-4, 2e-3),
        ("pwp201", "single_diode", "current", 2.052961e-3, 2e-3),
    ],
)
def test_the_published_optima(curve, model, objective, optimum, gap):
    box = MODULE_BOX if curve == "pwp201" else cell_box(model)
    row = certify(pvjax.example(curve), model, objective=objective, bounds=box, gap=gap).iloc[0]
    assert row["proved"] and row["objective_value"] == pytest.approx(optimum, 3e-7)
    assert (1 - gap) * row["objective_value"] <= row["lower_bound"] <= row["objective_value"]
    assert (row["resistance_shunt_low"], row["resistance_shunt_high"]) == box["resistance_shunt"]


def region(low, high, budget, cap=np.inf):
    ends = np.zeros(len(low) + 1), np.r_[np.inf, np.inf, [cap] * (len(low) - 1)]
    return Region(
        Range(low, high), Range(*ends), Range(ends[0], ends[0] + np.inf), np.float64(budget)
    )


def best_linear(theta, cap=np.inf):
    """SciPy's sum of squares at θ, and its Iph, G and I0s."""
    u = V + AMPS * theta[0]
    columns = np.column_stack([np.ones_like(u), -u, *(-np.expm1(b * u) for b in theta[1:])])
    size = np.linalg.norm(columns, axis=0)
    upper = size * np.r_[np.inf, np.inf, [cap] * (len(theta) - 1)]
    found = lsq_linear(columns / size, AMPS, (0, upper), "bvls", tol=1e-15)
    return 2 * found.cost, found.x / size


def drawn_box(rng, diodes):
    width = 10 ** rng.uniform(-5, -0.3, diodes + 1)
    centre = OPTIMA[diodes] * np.exp(
        rng.normal(size=diodes + 1) * width.max() * rng.choice([0.1, 1])
    )
    return centre * (1 - width), centre * (1 + width)


@pytest.mark.usefixtures("x64")
@settings(max_examples=150)
@given(st.integers(0, 2**32), st.sampled_from([1, 2]), st.sampled_from([np.inf, 1e-6, 2e-7]))
def test_no_bound_exceeds_a_solution_inside_its_box(seed, diodes, cap):
    rng = np.random.default_rng(seed)
    low, high = drawn_box(rng, diodes)
    inside = [np.clip(OPTIMA[diodes], low, high), *rng.uniform(low, high, (6, diodes + 1))]
    squares, (_, x), theta = min(
        (found[0], found, x) for x in inside if (found := best_linear(x, cap))
    )
    box = region(low, high, np.sqrt(squares) * rng.choice([1 + 1e-9, 3]), cap)
    assert bound_of(False, CURVE, box).bound <= squares * (1 + 1e-10)
    scaling = Scaling.by_last_point(CURVE, diodes)
    allowed, scaled = (
        limits.limits_of(CURVE, box, scaling),
        x * np.r_[1, 1, np.exp(theta[1:] * (V[-1] + AMPS[-1] * theta[0]))],
    )
    assert np.all(allowed.low <= scaled * (1 + 1e-9)) and np.all(scaled <= allowed.high)
    batch = Curve(*(x[None] for x in CURVE))
    for most in (search.most_resistance, search.most_resistance_by_groups):
        assert most(padded(batch), np.array([box.budget]))[0] >= theta[0]


def padded(curve):
    v, i = (np.pad(x, ((0, 0), (0, 6)), "edge") for x in curve[:2])
    return Curve(v, i, np.pad(curve.present, ((0, 0), (0, 6))))


@pytest.mark.usefixtures("x64")
@given(st.integers(0, 2**32))
def test_no_bound_exceeds_the_true_current_inside_its_box(seed):
    rng = np.random.default_rng(seed)
    low, high = drawn_box(rng, 1)
    series, rate = rng.uniform(low, high)

    def errors(x):
        return pvsystem.i_from_v(V, x[0], np.exp(x[1]), series, 1 / x[2], 1 / rate) - AMPS

    found = least_squares(errors, [0.76, -0.585 * rate, 0.02], bounds=([0, -np.inf, 1e-9], np.inf))
    x = np.array([found.x[0], found.x[2], np.exp(found.x[1] + rate * (V[-1] + AMPS[-1] * series))])
    near = 10 ** rng.uniform(-6, 0)
    box = region(low, high, np.sqrt(2 * found.cost) * (1 + 1e-9))
    box = box._replace(scaled=Range(x * (1 - near), x * (1 + near)))
    assert bound_of(True, CURVE, box).bound <= 2 * found.cost


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("scaled", [True, False])
@pytest.mark.parametrize("widths", [(2e-3, 0), (0, 2e-3), (0.2, 0.1)])
def test_the_remainder_of_the_interpolation_against_mpmath(scaled, widths):
    theta = Range(OPTIMA[1] * (1 - np.array(widths)), OPTIMA[1] * (1 + np.array(widths)))
    scaling = Scaling.by_last_point(CURVE, 1) if scaled else Scaling(*np.array([[0.0], [0], [15]]))
    over = limits.extremes_of(CURVE, theta, scaling)
    allowed = np.sum(bound.remainders(CURVE, theta, scaling, over), axis=0)[0]
    v_ref, i_ref, offset = (mp.mpf(float(x[0])) for x in scaling)

    def column(k, s, t):
        rs, b = (mp.mpf(a) + share * (mp.mpf(z) - a) for a, z, share in zip(*theta, (s, t)))
        return mp.exp(-b * (v_ref + i_ref * rs) - offset) * (1 - mp.exp(b * (V[k] + AMPS[k] * rs)))

    def miss(k, s, t):
        shares = ((a, b, (s if a else 1 - s) * (t if b else 1 - t)) for a in (0, 1) for b in (0, 1))
        return float(abs(column(k, s, t) - sum(w * column(k, a, b) for a, b, w in shares)))

    with mp.workdps(40):
        places = [mp.mpf(x) / 4 for x in range(5)]
        worst = np.array(
            [max(miss(k, s, t) for s in places for t in places) for k in range(len(V))]
        )
    assert np.all(worst <= allowed)
    assert max(widths) > 0.01 or np.max(worst / allowed) > 0.9  # and it is not merely large


@pytest.mark.usefixtures("x64")
def test_each_term_of_the_coefficients_by_hand():
    """One axis, one column and one point: y = (1, −2), A = (3, 5) ± 0.5, I = 7 and x in 1…2."""
    y, columns = np.array([[1.0], [-2]]), np.array([[[3.0]], [[5]]])
    given = y, columns, np.array([[0.5]]), np.array([7.0]), Range(np.ones(1), np.full(1, 2.0))
    # M is 2.5, the mean of 4.5 and −7, and −11. Q is 15, the mean of 12 and −30, and −24.
    np.testing.assert_allclose(bound.coefficients(*given, 0), [5 - 15, -5 + 9, -44 + 24])
    np.testing.assert_allclose(bound.coefficients(*given, 0.1), [-10 - 1.5, 4 - 2.3, -20 - 3.2])


@pytest.mark.usefixtures("x64")
def test_the_bound_allows_for_the_remainders_and_for_rounding(monkeypatch):
    """At a single θ nothing but rounding is left, and the exact optimum is known."""
    for theta in OPTIMA[1] * (1 + 1e-3 * np.random.default_rng(0).normal(size=(8, 2))):
        with mp.workdps(50):
            u = [mp.mpf(v) + mp.mpf(i) * theta[0] for v, i in zip(V, AMPS)]
            columns = mp.matrix([[1, -x, -mp.expm1(theta[1] * x)] for x in u])
            exact = mp.qr_solve(columns, mp.matrix(AMPS))[1] ** 2
        assert (
            1e-11
            < 1 - float(bound_of(False, CURVE, region(theta, theta, 0.1)).bound) / exact
            < 1e-8
        )

    box, seen = region(OPTIMA[1] * 0.99, OPTIMA[1] * 1.01, 0.1), []
    real = bound.coefficients
    monkeypatch.setattr(bound, "coefficients", lambda *x: seen.append(x[2]) or real(*x))
    errors = jax.jit(lambda: (bound.bound_of(False, CURVE, box), seen[-1])[1])()
    scaling = Scaling.by_last_point(CURVE, 1)
    needed = bound.remainders(
        CURVE, box.theta, scaling, limits.extremes_of(CURVE, box.theta, scaling)
    )
    assert np.all(errors[2] > np.sum(needed, axis=0)[0]) and np.all(errors[:2] > 0)


@pytest.mark.usefixtures("x64")
def test_the_gain_is_the_most_by_which_a_residual_exceeds_pvlibs_error():
    light, dark, series, leak, rate, budget = 0.76, 3e-7, 0.2, 0.02, 25.6, 0.1
    measured = pvsystem.i_from_v(V, light, dark, series, 1 / leak, 1 / rate) - budget
    u = V + measured * series
    residual = light - dark * np.expm1(rate * u) - leak * u - measured
    box = region(OPTIMA[1], OPTIMA[1], budget)
    gain = bound._gain(box, leak, dark, np.exp(rate * u), series, rate)
    np.testing.assert_allclose(gain, residual / budget, 1e-9)


@pytest.mark.usefixtures("x64")
def test_the_limits_hold_a_circuit_that_spends_its_whole_budget_on_the_ends():
    """A source of 1 A and a resistor, so that no diode's share leaves the limits any room."""
    v, theta, budget = np.array([0.0, 0.5]), np.array([0.5, 25.0]), 0.01
    box = region(theta, theta, budget * (1 + 1e-9), cap=0)

    level = Curve(v, np.array([1 - budget, 1]), np.ones(2))
    no_leak = box._replace(linear=Range(np.zeros(3), np.array([np.inf, 0, 0])))
    assert limits.limits_of(level, no_leak, Scaling.by_last_point(level, 1)).high[0] >= 1

    # With a conductance of 1 S. The errors move the junction too, by Rs times their size.
    errors = np.array([-1, 1]) * budget / np.sqrt(2)
    sloped = Curve(v, (1 - v) / (1 + theta[0]) + errors, np.ones(2))
    leaky = box._replace(linear=box.linear._replace(low=np.array([0.0, 1, 0])))
    assert bound_of(True, sloped, leaky).bound <= budget**2


@pytest.mark.parametrize("model", ["single_diode", "double_diode"])
def test_a_value_just_above_the_optimum_is_never_proved(model, monkeypatch):
    optimum = {"single_diode": 9.8602188e-4, "double_diode": 9.8248488e-4}[model]

    def stubborn(curves, whole, of_current, gap, most, _):
        budget = np.sqrt(26) * optimum * (1 + 1e-5)
        whole = whole._replace(budget=np.array([budget]))
        proofs.append(search.prove(curves, whole, of_current, gap, 40_000, lambda *_: budget**2))
        return proofs[0]

    proofs = []
    monkeypatch.setattr(api, "prove", stubborn)
    certify(CELL, model, bounds=cell_box(model))
    assert 0.99 * optimum < np.sqrt(proofs[0].bound[0] / 26) <= optimum * (1 + 1e-8)


def test_a_better_fit_is_taken(monkeypatch):
    def poor(job, cleaned, floor):
        fit = real(job, cleaned, floor)
        values = dict(zip(job.plan.model.kinds, fit.summary.estimate.parameters.T))
        fit = descended(job, fit, values)
        solution = fit.summary.solution._replace(objective_value=np.array([3e-3]))
        return fit._replace(summary=fit.summary._replace(solution=solution))

    real = api.solve
    monkeypatch.setattr(api, "solve", poor)
    row = certify(CELL).iloc[0]
    assert row["proved"] and row["objective_value"] == pytest.approx(9.8602188e-4, 1e-7)


def test_many_curves_every_point_a_short_budget_and_refusals():
    spiked = np.where(np.arange(26) == 8, 0.6, AMPS)
    table = certify(([V, -V, V[:3], V[2:]], [spiked, -AMPS, AMPS[:3], AMPS[2:]]), temp_cell=33)
    assert list(table["proved"]) == [True, True, False, True] and table["message"][2]
    assert table["lower_bound"][0] > 0.02 and table["lower_bound"][1] == pytest.approx(
        9.8602e-4, 1e-5
    )
    short = certify(CELL, max_boxes=250).iloc[0]
    assert not short["proved"] and short["boxes"] <= 250 and 0 <= short["lower_bound"] < 9.86e-4
    for wrong in ({"model": "amorphous"}, {"loss": "huber"}, {"objective": "voltage"},
                  {"model": "double_diode", "objective": "current"}):  # fmt: skip
        with pytest.raises(InputError, match="no proof"):
            certify(CELL, **wrong)


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ("9.8602e-4", "optimal"), ("9.86e-4", "optimal"), ("0.001", "optimal"),
        ("9.8601e-4", "impossible"), ("9.86000e-4", "impossible"), ("5.138165e-4", "impossible"),
        ("9.8603e-4", "improvable"), ("1.000e-3", "improvable"),
    ],
)  # fmt: skip
def test_claims_allow_for_their_digits(claim, verdict, capsys):
    assert main(shlex.split(f"certify --example rtc_france --claim {claim}")) == 0
    assert f"is {verdict}" in capsys.readouterr().out
    unproved = partial(verdict_on, claim, np.zeros(1), np.ones(1), np.array([False]))
    assert unproved()[0] == "undecided"
