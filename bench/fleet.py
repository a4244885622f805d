"""Streaming: time and peak memory of the command on ever more curves."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from bench import released
from bench.common import Rows, cec_curves, long_table

# The child reports its own peak, because the kernel's figure for it would start at this process's.
CHILD = (
    "import sys; from pvjax.cli import main; code = main(sys.argv[1:]); "
    "print(open('/proc/self/status').read()); sys.exit(code)"
)


def _measure(source: Path, folder: str, **environment: str) -> dict[str, float]:
    output, start = Path(folder) / "out.parquet", time.perf_counter()
    cache = {"PVJAX_CACHE_DIR": str(Path(tempfile.gettempdir()) / "pvjax-bench-cache")}
    command = [sys.executable, "-P", "-c", CHILD, "fit", str(source), "-o", str(output)]
    status = subprocess.run(
        command, env=os.environ | cache | environment, check=True, capture_output=True, text=True
    ).stdout
    seconds, peak = time.perf_counter() - start, int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
    table = pq.read_table(output, columns=["status"])["status"].to_pylist()
    return {
        "curves": len(table),
        "ok": table.count("ok"),
        "seconds": seconds,
        "peak MB": peak / 1024,
    }


def _with_ratios(rows: Rows) -> Rows:
    first = rows[0]
    return [
        row
        | {
            "time ratio": row["seconds"] / first["seconds"],
            "memory ratio": row["peak MB"] / first["peak MB"],
        }
        for row in rows
    ]


def million(quick: bool) -> Rows:
    """Parquet to Parquet, 100 points a curve, as a whole process with a warm cache."""
    step, rows = 1000 if quick else 10_000, []
    v, i = cec_curves(step)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "in.parquet"
        for parts in (10, 10, 100):  # the first fills the cache, with a large job's programs
            schema = pa.Schema.from_pandas(long_table(v, i))
            with pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
                for k in range(parts):
                    writer.write_table(
                        pa.Table.from_pandas(long_table(v, i * (1 + k / 1000), k * step))
                    )
            rows.append({"version": "this", **_measure(path, folder)})
        with released.last_release() as old:
            if old:  # the first of the two fills its cache
                runs = [_measure(path, folder, **old) for _ in range(2)]
                rows.append({"version": released.VERSION, **runs[-1]})
    return _with_ratios(rows[1:])


def folder(quick: bool) -> Rows:
    """A folder of small files with one 100-point curve each."""
    texts = [
        long_table(v[None], i[None]).drop(columns="curve").round(6).to_csv(index=False)
        for v, i in zip(*cec_curves(100))
    ]
    rows = []
    with tempfile.TemporaryDirectory() as inputs, tempfile.TemporaryDirectory() as scratch:
        for count in (10, 100, 1000) if quick else (10, 2_000, 20_000):
            for k in range(count):
                (Path(inputs) / f"{k}.csv").write_text(texts[k % 100])
            rows.append(_measure(Path(inputs), scratch))
    return _with_ratios(rows[1:])
