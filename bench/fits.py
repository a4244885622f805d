"""Whole fits, from arrays in to the table out."""

from itertools import islice

import jax
import jax.numpy as jnp
import numpy as np
from pvlib import pvsystem

import pvjax
from bench import peers
from bench.common import DATA, Rows, cec_curves, timed, warm
from pvjax.models import thermal_voltage
from pvjax.runtime.devices import cores
from pvjax.study.papers.olikh import BOX, NAMES, set_of_ten, single_curve


def _seconds_per_exponential() -> float:
    """In float64, on data that stays in the cache, for all the cores or the device together."""
    on_cpu = jax.default_backend() == "cpu"
    with jax.enable_x64(True):
        x = jnp.linspace(0, 1, 2**12 if on_cpu else 2**22)
        loop = jax.jit(lambda x: jax.lax.fori_loop(0, 2000, lambda _, x: jnp.exp(-x), x))
        timing, _ = warm(lambda: loop(x).block_until_ready())
    return timing.seconds / (2000 * x.size) * (timing.cores / cores() if on_cpu else 1)


def single(quick: bool) -> Rows:
    """The default single-diode fit of noisy 100-point curves of CEC modules."""
    v, i = cec_curves(300 if quick else 10_000)
    ours, compiling = warm(lambda: pvjax.fit((v, i), progress=False).to_frame())
    main = timed(lambda: np.array([peers.single_diode(*curve) for curve in zip(v, i)]))
    alone = timed(lambda: np.array([peers.sandia(*curve) for curve in zip(v, i)]))
    with np.errstate(all="ignore"):
        estimated = np.sqrt(
            np.mean((pvsystem.i_from_v(v, *alone.value.T[..., None]) - i) ** 2, axis=1)
        )
    rmse, rows = ours.value["rmse"].to_numpy(), []
    for name, timing, theirs in (
        ("pvjax.fit", ours, rmse),
        ("fit_sandia_simple + least_squares", main, main.value),
        ("fit_sandia_simple alone", alone, estimated),
    ):
        rows.append(
            {
                "method": name,
                "curves/s": len(v) / timing.seconds,
                "cores": timing.cores,
                "pvjax is faster by": timing.seconds / ours.seconds,
                "pvjax no worse on": np.mean(~(rmse > theirs * (1 + 1e-9))),
                "median RMSE over pvjax's": np.nanmedian(theirs / rmse),
                "failed": np.sum(~np.isfinite(theirs)),
            }
        )
    # Each evaluation needs at least one exponential a point.
    floor = _seconds_per_exponential() * v.shape[1] * ours.value["evaluations"].sum()
    rows[0] |= {"compiling, s": compiling, "time over its exponentials'": ours.seconds / floor}
    return rows


def double(quick: bool) -> Rows:
    """The double diode, with n in 1…4. SciPy gets the starts that it needs, up to 20."""
    path = DATA / "outdoor" / "mitsubishi_3585.csv.gz"
    if not path.exists():
        return [{"skipped": "set PVJAX_DATA to the folder that holds outdoor/"}]
    curves = pvjax.read(path, cells_in_series=36)[:: 30 if quick else 1]
    bounds = dict.fromkeys(("ideality_factor_1", "ideality_factor_2"), (1, 4))
    ours, compiling = warm(
        lambda: pvjax.fit(
            curves, "double_diode", bounds=bounds, keep_outliers=True, progress=False
        ).to_frame(),
        1,
    )
    sample, rmse = range(0, len(curves), 60), ours.value["rmse"]

    def scipy_fit(k: int) -> tuple[int, float]:
        v, i, best = curves[k].voltage[0], curves[k].current[0], np.inf
        attempts = peers.double_diode(v, i, thermal_voltage(curves.temp_cell[k], 36), k)
        for starts, found in enumerate(islice(attempts, 20), 1):
            best = min(best, found)
            if best <= rmse[k] * (1 + 1e-4):
                return starts, best
        return 20, best

    theirs = timed(lambda: np.array([scipy_fit(k) for k in sample]))
    rates = len(curves) / ours.seconds, len(sample) / theirs.seconds
    return [
        {
            "method": "pvjax.fit",
            "curves/s": rates[0],
            "cores": ours.cores,
            "compiling, s": compiling,
        },
        {
            "method": f"least_squares, on every 60th curve, {theirs.value[:, 0].mean():.1f} starts",
            "curves/s": rates[1],
            "cores": theirs.cores,
            "pvjax is faster by": rates[0] / rates[1],
            "pvjax within 1e-4 or below on": np.mean(
                rmse[sample] <= theirs.value[:, 1] * (1 + 1e-4)
            ),
        },
    ]


def s_shape(quick: bool) -> Rows:
    """Olikh's eleven S-curves, all eight parameters to 1e-6. SciPy retries until it has them."""
    curves = pvjax.read([single_curve(), set_of_ten()])[:: 10 if quick else 1]
    truth = curves.metadata[[f"true_{name}" for name in NAMES]].to_numpy()
    seeds = range(3 if quick else 51)

    def recovered(seed: int) -> np.ndarray:
        table = pvjax.fit(
            curves, "opposed_two_diode", bounds=BOX, seed=seed, progress=False
        ).to_frame()
        return np.abs(table[list(NAMES)].to_numpy() / truth - 1).max(axis=1) < 1e-6

    _, compiling = warm(lambda: recovered(0), 1)
    ours = timed(lambda: np.mean([recovered(seed) for seed in seeds]))
    each = ours.seconds / len(seeds) / len(curves)
    rows: Rows = [
        {
            "method": "pvjax.fit",
            "s a curve": each,
            "cores": ours.cores,
            "success": ours.value,
            "compiling, s": compiling,
        }
    ]

    def attempts(k: int, generations: int) -> int:
        points = curves[k].voltage[0], curves[k].current[0], thermal_voltage(curves.temp_cell[k])
        for seed in range(1, 21):
            found = peers.s_curve(
                *points, np.array(list(BOX.values())), generations, 100 * k + seed
            )
            if np.abs(found / truth[k] - 1).max() < 1e-6:
                break
        return seed

    for generations in (20,) if quick else (20, 100):  # SciPy's default of 1,000 is far slower
        theirs = timed(lambda g=generations: [attempts(k, g) for k in range(len(curves))])
        rows.append(
            {
                "method": f"differential_evolution, {generations} generations, + least_squares",
                "s a curve": theirs.seconds / len(curves),
                "cores": theirs.cores,
                "success": np.mean(np.array(theirs.value) < 20),
                "attempts a curve": np.mean(theirs.value),
                "pvjax is faster by": theirs.seconds / len(curves) / each,
            }
        )
    return rows


def scaling(quick: bool) -> Rows:
    """Ten times the curves, and ten times the points."""
    rows: Rows = []
    for count, points in ((10_000, 100), (100_000, 100), (10_000, 1000)):
        data = cec_curves(count // (10 if quick else 1), points)
        seconds = warm(lambda data=data: pvjax.fit(data, progress=False), 1)[0].seconds
        ratio = seconds / (rows[0]["seconds"] if rows else seconds)
        rows.append({"curves": len(data[0]), "points": points, "seconds": seconds, "ratio": ratio})
    return rows
