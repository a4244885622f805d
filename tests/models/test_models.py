import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from pvlib import pvsystem, singlediode

from pvjax import models
from pvjax.errors import InputError
from pvjax.models import MODELS, amorphous, breakdown, single_diode

pytestmark = pytest.mark.usefixtures("x64")


def single(iph, i0, rs, rsh, a):
    return dict(zip(single_diode.parameter_names, (iph, i0, rs, rsh, a)))


def bisect(f, low, high):
    """The root of a falling function, in mpmath's arithmetic."""
    low, high = mp.mpf(low), mp.mpf(high)
    for _ in range(130):
        middle = (low + high) / 2
        low, high = (middle, high) if f(middle) > 0 else (low, middle)
    return low


def equation(v, i, iph, i0, rs, rsh, a):
    return iph - i0 * mp.expm1((v + i * rs) / a) - (v + i * rs) / rsh - i


@pytest.mark.parametrize(
    "values",
    [
        (5.136695, 1.8739e-9, 1.065, 381.68, 2.68153),
        (7, 6e-7, 0.1, 300, 0.04),
        (10.491262, 7.05196029e-8, 1.065, 1.6e16, 2.89),
        (5, 1e-9, 0, 300, 2),
        (5, 1e-9, 0.3, np.inf, 2),
        (5, 1e-9, 0, np.inf, 2),
        (0, 1e-9, 0.3, 300, 2),
        (1e-20, 1e-9, 0.3, 300, 2),
        (1e-20, 1e-9, 0, np.inf, 2),
    ],
)
def test_inputs_that_break_other_tools(values):
    p = single(*map(float, values))
    with mp.workdps(50):
        v_oc = float(bisect(lambda v: equation(v, 0, *values), 0, 100))
        i_40 = float(bisect(lambda i: equation(40, i, *values), -1e3, 1e3))
    assert single_diode.voltage(0.0, p, 1.0) == pytest.approx(v_oc, rel=1e-12, abs=1e-30)
    assert single_diode.current(40.0, p, 1.0) == pytest.approx(i_40, rel=1e-12)
    assert POINTS(p).v_oc >= 0
    assert np.isfinite(jax.tree.leaves((POINTS(p), GRADIENTS(p)))).all()


POINTS = jax.jit(lambda p: single_diode.key_points(p, 1.0))
GRADIENTS = jax.jit(
    jax.jacrev(
        lambda p: (
            single_diode.voltage(0.0, p, 1.0),
            single_diode.current(40.0, p, 1.0),
            single_diode.key_points(p, 1.0).p_mp,
        )
    )
)


def test_key_points_match_pvlib():
    values = np.array(
        [[8, 5e-10, 0.1, 3000, 1.87], [1, 3e-8, 9, 100, 2.4], [0.03, 1e-20, 1, 1e4, 0.03]]
    ).T
    ours, theirs = POINTS(single(*values)), pvsystem.singlediode(*values, method="brentq")
    for name in ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp"):
        np.testing.assert_allclose(getattr(ours, name), theirs[name], rtol=1e-9)


def test_amorphous_matches_bishop88_and_stays_below_its_pole():
    a = 1.409 * models.thermal_voltage(25, 264)
    p = single(2.27888, 3.96e-11, 6.76, 4900.0, a) | {"d2mutau": 1.5, "NsVbi": 237.6}
    u = np.concatenate([np.linspace(-20, 235, 200), 237.6 - np.logspace(0, -2, 20)])
    i, v, _ = singlediode.bishop88(
        u, 2.27888, 3.96e-11, 6.76, 4900, a, 1.5, 237.6, breakdown_voltage=-1e3
    )
    np.testing.assert_allclose(amorphous.current(v, p, 1.0), i, rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(amorphous.voltage(i, p, 1.0), v, rtol=1e-10, atol=1e-9)
    far = np.linspace(200, 5000, 50)
    assert np.all(far + 6.76 * amorphous.current(far, p, 1.0) < 237.6)


def draw(model, rng, count):
    ranges = {
        "photocurrent": (0.1, 2),
        "saturation": (1e-14, 0.1),
        "ideality": (0.015, 0.5),
        "resistance_series": (1e-5, 1),
        "resistance_shunt": (1, 1e7),
        "resistance_external": (1e-5, 1),
        "share": (0.2, 1),
        "shaded_fraction": (0.03, 1),
        "breakdown_voltage": (0.05, 5),
        "bypass_voltage": (0.01, 0.05),
        "d2mutau": (1e-4, 0.3),
        "NsVbi": (0.8, 2),
        "built_in_voltage": (0.5, 2),
        "collection_voltage": (1e-3, 5),
        "leakage_current": (1e-8, 5),
        "leakage_exponent": (1.2, 6),
    }
    return {
        name: np.exp(rng.uniform(*np.log(span), (count, 1)))
        for name in model.parameter_names
        for prefix, span in ranges.items()
        if name.startswith(prefix)
    }


def explicit_curve(name, p, t):
    """Points that lie on the curve by construction, from NumPy and pvlib alone."""

    def diode(j, u):
        return p[f"saturation_current{j}"] * np.expm1(u / p[f"ideality_factor{j}"])

    if name == "bypass_diodes":
        light, share, shunt, shaded = (
            np.array([p[f"{n}_{k}"] for k in "123"])
            for n in ("photocurrent", "share", "resistance_shunt", "shaded_fraction")
        )
        most, share = np.maximum(light.max(axis=0), p["photocurrent_unshaded"]), share / sum(share)
        shaded, i = np.where(light == most, 1, shaded), light.max(axis=0) * (t - 0.2)

        def junction(source, leak):
            low, high = np.full_like(source, -1e12), np.full_like(source, 100)
            for _ in range(120):
                u = (low + high) / 2
                rising = source - diode("", u) - u * leak > 0
                low, high = np.where(rising, u, low), np.where(rising, high, u)
            return u

        leak, b = share * shaded / shunt, p["breakdown_voltage"]
        lit = junction(most - i, np.take_along_axis(leak, light.argmax(axis=0)[None], 0)[0])
        own = share * shaded * junction(light - i, leak)
        own = own / np.clip(1 - own / b, 1, breakdown.LARGEST_GAIN)
        each = own + share * ((1 - shaded) * lit - i * p["resistance_series"])
        v = np.maximum(each, -p["bypass_voltage"]).sum(axis=0) - i * p["resistance_external"]
        return np.where(
            v + i * p["resistance_external"] > -2.99 * p["bypass_voltage"], v, np.nan
        ), i
    if name.startswith("opposed"):
        w = t - 0.5
        i = diode("_2", -w) - w / p["resistance_shunt_2"]
        i = i - diode("_3", w) if "three" in name else i
        low, high = np.full_like(i, -1e12), np.full_like(i, 100)
        for _ in range(120):
            u = (low + high) / 2
            rising = p["photocurrent"] - diode("_1", u) - u / p["resistance_shunt_1"] > i
            low, high = np.where(rising, u, low), np.where(rising, high, u)
        return u + w - i * p["resistance_series"], i
    i = p["photocurrent"] - t / p["resistance_shunt"]
    i = i - (diode("_1", t) + diode("_2", t) if name == "double_diode" else diode("", t))
    if name == "collection":
        x = (p["built_in_voltage"] - t) / p["collection_voltage"]
        i = i - p["photocurrent"] * (1 + x * np.expm1(-1 / np.abs(x)))
        i = i - p["leakage_current"] * np.sign(t) * np.abs(t) ** p["leakage_exponent"]
    if name == "amorphous":
        i = np.where(
            t < p["NsVbi"], i - p["photocurrent"] * p["d2mutau"] / (p["NsVbi"] - t), np.nan
        )
    return t - i * p["resistance_series"], i


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 3e-4)])
def test_current_and_voltage_are_exact_across_the_parameter_space(name, dtype, tolerance):
    model, rng = MODELS[name], np.random.default_rng(1)
    p = draw(model, rng, 1500)
    with np.errstate(over="ignore"):
        v, i = explicit_curve(name, p, rng.uniform(-0.3, 1.2, (1500, 40)))
    real = (np.abs(i) < 20) & (np.abs(v) < 3)
    v, i = np.where(real, v, 0), np.where(real, i, 0)
    cast = jax.tree.map(lambda x: jnp.asarray(x, dtype), p)
    current = jax.jit(model.current)(v.astype(dtype), cast, 1.0)
    assert current.dtype == dtype
    assert np.max((np.abs(current - i) / (1 + np.abs(i)))[real]) < tolerance
    if dtype == np.float64:  # where the curve is flat, V(I) magnifies the rounding of I
        assert np.max(np.abs(jax.jit(model.voltage)(i, p, 1.0) - v)[real]) < 1e-7
        assert np.median(np.abs(jax.jit(model.residual)(v, i, p, 1.0))[real]) < 1e-13


@pytest.mark.parametrize("name", MODELS)
def test_derivatives_match_finite_differences(name):
    model = MODELS[name]
    p = {k: x[0, 0] for k, x in draw(model, np.random.default_rng(3), 1).items()}
    direction = dict(zip(p, np.linspace(-1, 1.3, len(p))))

    def f(t):
        moved = {k: x * (1 + t * direction[k]) for k, x in p.items()}
        return model.current(0.3 + t, moved, 1.0) + model.voltage(0.01 + t / 100, moved, 1.0)

    f, first, h = jax.jit(f), jax.jit(jax.grad(f)), 1e-5
    assert first(0.0) == pytest.approx(float(f(h) - f(-h)) / (2 * h), rel=1e-5)
    second = jax.jit(jax.jacfwd(first))(0.0)
    assert second == pytest.approx(float(first(h) - first(-h)) / (2 * h), rel=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_maximum_power_is_the_top_of_a_fine_grid(name):
    model = MODELS[name]
    p = draw(model, np.random.default_rng(5), 200)
    points = jax.jit(model.key_points)(p, 1.0)
    v = points.v_oc * np.linspace(0, 1, 1001)
    top = np.max(v * jax.jit(model.current)(v, p, 1.0), axis=1, keepdims=True)
    assert np.all(points.p_mp >= top * (1 - 1e-10)) and np.all(points.p_mp <= top * 1.001)


def test_a_shaded_module_with_no_leak_has_no_jumps():
    """Its unshaded cells' voltage falls off a cliff, where a root finder can stall."""
    model, rng = models.bypass_diodes, np.random.default_rng(2)
    p = draw(model, rng, 1500)
    p |= {f"resistance_shunt_{k}": np.full((1500, 1), np.inf) for k in "12"}
    p |= {"photocurrent_1": p["photocurrent_3"] * 1.5, "photocurrent_2": p["photocurrent_3"] * 1.5}
    p |= {"photocurrent_unshaded": 0 * p["photocurrent_3"]}
    with np.errstate(over="ignore"):
        v, i = explicit_curve(model.name, p, rng.uniform(0.2, 1.19, (1500, 40)))
    real = np.abs(v) < 3
    found = jax.jit(model.current)(np.where(real, v, 0), p, 1.0)
    assert real.mean() > 0.3 and np.abs(found - i)[real].max() < 1e-8


def test_missing_parameter_is_named():
    with pytest.raises(InputError, match="saturation_current"):
        single_diode.current(0.1, {"photocurrent": 1.0}, 0.025)
