"""Whole fits, from arrays in to the table out."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import Future
from itertools import islice
from typing import Any
from unittest import mock

import numpy as np

import pvjax
from bench import peers, released
from bench.common import DATA, Rows, cec_curves, in_turn, timed, warm
from pvjax.models import thermal_voltage
from pvjax.runtime.program import Build, Program
from pvjax.study.papers.olikh import BOX, NAMES, set_of_ten, single_curve

EXPERT = "pvlib's estimate + leastsq with a Jacobian"
EXPERT_STEP = 7  # it takes every seventh curve
ROUNDS = 9
# Fits the curves of a file whenever it reads a line, and answers with the processor time.
TIMER = """
import sys, time, numpy, pvjax
data = tuple(numpy.load(sys.argv[1]))
for _ in sys.stdin:
    start = time.process_time()
    pvjax.fit(data, progress=False).to_frame()
    print(time.process_time() - start, flush=True)
"""


def _beside_peers(data: Any, curves: list[tuple[np.ndarray, np.ndarray]], more: bool) -> Rows:
    """The slower peers take an even sample. Ratios are of processor time, so cores do not count."""
    calls = {
        "ours": lambda: pvjax.fit(data, progress=False).to_frame(),
        "expert": lambda: np.array([peers.expert(*curve) for curve in curves[::EXPERT_STEP]]),
    }
    first = timed(calls["ours"])
    ours, expert = in_turn(calls, ROUNDS).values()
    compiling = round(max(first.seconds - ours.seconds, 0), 1)
    # Where gross errors were left out, the two RMSEs are not over the same points.
    rmse = ours.value["rmse"].where(ours.value["points_left_out"] == 0).to_numpy()
    timings = {"pvjax.fit": (ours._replace(value=rmse), 1), EXPERT: (expert, EXPERT_STEP)}
    if more:
        some, run = curves[::10], peers.optimistix_fit()
        rows = *map(np.array, zip(*some)), np.array([peers.start_of(*curve) for curve in some])
        timings["optimistix under vmap, given its starts"] = warm(lambda: run(*rows), 3)[0], 10
        script = timed(lambda: np.array([peers.single_diode(*curve) for curve in curves[::100]]))
        timings["pvlib's estimate + least_squares"] = script, 100
    return [
        {
            "method": name,
            "curves/s": len(timing.value) / timing.seconds,
            "cores": timing.cores,
            "CPU µs a curve": 1e6 * timing.busy / len(timing.value),
            "pvjax is faster by": timing.busy / len(timing.value) / (ours.busy / len(curves)),
            "pvjax no worse on": np.mean(~(rmse[::step] > timing.value * (1 + 1e-6))),
            "failed or unphysical": np.mean(np.isnan(timing.value)) if step > 1 else None,
            "compiling, s": compiling if step == 1 else None,
        }
        for name, (timing, step) in timings.items()
    ]


def single(quick: bool) -> Rows:
    """The default single-diode fit of noisy 100-point curves of CEC modules."""
    v, i = cec_curves(2000 if quick else 20_000)
    return _beside_peers((v, i), list(zip(v, i)), True)


def outdoor(quick: bool) -> Rows:
    """The same on 3,585 measured curves, six times over. Their noise is not white."""
    curves = pvjax.read(DATA / "outdoor" / "mitsubishi_3585.csv.gz")
    curves = curves[np.tile(np.arange(len(curves)), 1 if quick else 6)]
    pairs = [(v[:n], i[:n]) for v, i, n in zip(curves.voltage, curves.current, curves.lengths)]
    return _beside_peers(curves, [(np.sort(v), i[np.argsort(v)]) for v, i in pairs], False)


def release(quick: bool) -> Rows:
    """The curves of `single`, beside the last release. Each version has its own process."""
    count = 2000 if quick else 20_000
    with released.last_release() as old, tempfile.TemporaryDirectory() as folder:
        if old is None:
            return [{"skipped": f"this clone lacks commit {released.COMMIT}"}]
        np.save(f"{folder}/curves.npy", cec_curves(count))
        command = [sys.executable, "-P", "-c", TIMER, f"{folder}/curves.npy"]
        pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with (
            subprocess.Popen(command, **pipes) as ours,
            subprocess.Popen(command, env=os.environ | old, **pipes) as theirs,
        ):
            times = [[_time_in(child) for child in (ours, theirs)] for _ in range(1 + ROUNDS)]
    medians = np.median(times[1:], axis=0)
    return [
        {"version": name, "CPU µs a curve": 1e6 * x / count, "ratio": x / medians[1]}
        for name, x in zip(("this", released.VERSION), medians)
    ]


def _time_in(child: Any) -> float:
    print(file=child.stdin, flush=True)
    return float(child.stdout.readline())


def lone(quick: bool) -> Rows:
    """A warm call on one curve of 100 points, in elapsed time."""
    curves = list(zip(*cec_curves(20 if quick else 100)))
    calls = {
        "pvjax.fit": lambda: [pvjax.fit(curve) for curve in curves],
        "the same, and to_frame": lambda: [pvjax.fit(curve).to_frame() for curve in curves],
        EXPERT: lambda: [peers.expert(*curve) for curve in curves],
    }
    calls["pvjax.fit"]()
    timings = in_turn(calls, ROUNDS)
    return [
        {
            "method": name,
            "ms": 1e3 * x.seconds / len(curves),
            "ratio": x.seconds / timings[EXPERT].seconds,
        }
        for name, x in timings.items()
    ]


def host(quick: bool) -> Rows:
    """The part of a default fit's time that is spent outside its compiled programs."""
    data, inside, real = cec_curves(2000 if quick else 20_000), [], Program._build

    def timing_build(*arguments: Any) -> Build:
        build, ready = real(*arguments), Future[Any]()

        def call(*inputs: Any) -> Any:
            timing = timed(lambda: np.asarray(build.executable.result()(*inputs)))
            inside.append(timing.seconds)
            return timing.value

        ready.set_result(call)
        return build._replace(executable=ready)

    pvjax.fit(data, progress=False)
    with (
        mock.patch.object(Program, "_build", timing_build),
        mock.patch("pvjax.runtime.devices.cores", lambda: 1),
    ):
        whole = timed(lambda: [pvjax.fit(data, progress=False).to_frame() for _ in range(ROUNDS)])
    parts = {"programs": sum(inside) / ROUNDS, "host": (whole.seconds - sum(inside)) / ROUNDS}
    return [{"part": name, "µs a curve": 1e6 * x / len(data[0])} for name, x in parts.items()]


def noisy_s_shape(quick: bool) -> Rows:
    """Olikh's ten S-curves with noise of 0.2% of Iph. SciPy retries until within 1% of us."""
    exact, repeats = set_of_ten()[:: 5 if quick else 1], 10 if quick else 100
    noise = 2e-6 * np.random.default_rng(0).normal(size=(repeats, *exact.current.shape))
    curves = pvjax.Curves(
        exact.voltage[0], np.concatenate(exact.current + noise), np.tile(exact.temp_cell, repeats)
    )
    options = {"objective": "voltage", "bounds": BOX, "keep_outliers": True, "progress": False}
    ours, _ = warm(lambda: pvjax.fit(curves, "opposed_two_diode", **options).to_frame(), 3)

    def attempts(k: int) -> int:
        v, i, thermal = curves.voltage[k], curves.current[k], thermal_voltage(curves.temp_cell[k])
        for seed in range(1, 11):
            x = peers.s_curve(v, i, thermal, np.array(list(BOX.values())), 20, seed, 1e-8)
            if (
                peers.rms(peers.s_errors(np.log(x), v, i, thermal))
                < 1.01 * ours.value["objective_value"][k]
            ):
                break
        return seed

    theirs = timed(lambda: [attempts(k) for k in range(len(exact))])
    each = ours.busy / len(curves), theirs.busy / len(exact)
    return [
        {"method": "pvjax.fit", "CPU s a curve": each[0]},
        {
            "method": "differential_evolution + least_squares",
            "CPU s a curve": each[1],
            "attempts a curve": np.mean(theirs.value),
            "pvjax is faster by": each[1] / each[0],
        },
    ]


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
