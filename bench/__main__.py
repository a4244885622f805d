"""python -m bench [PART ...] [--quick]"""

import argparse
import os
import platform
import re
from pathlib import Path

import jax
import pandas as pd

import pvjax
from bench import certificates, fits, fleet, intervals, modules, reading, searches, shading, startup
from pvjax.runtime.devices import cores

PARTS = {
    "single": fits.single,
    "outdoor": fits.outdoor,
    "release": fits.release,
    "lone": fits.lone,
    "host": fits.host,
    "double": fits.double,
    "s_shape": fits.s_shape,
    "noisy_s_shape": fits.noisy_s_shape,
    "shaded": shading.stepped,
    "intervals": intervals.double_diode,
    "certificate": certificates.proofs,
    "scaling": fits.scaling,
    "kernel": searches.kernel,
    "de": searches.de,
    "adaptive": searches.adaptive,
    "optimizers": searches.all_optimizers,
    "reading": reading.long_csv,
    "module": modules.curves,
    "matrix": modules.matrices,
    "datasheet": modules.datasheets,
    "startup": startup.first_answer,
    "fleet": fleet.million,
    "folder": fleet.folder,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--quick", action="store_true", help="a tenth of the work, or less")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    os.environ.setdefault("PVJAX_CACHE_DIR", "")  # so that a first call shows its compilation
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    print(f"pvjax {pvjax.__version__}, JAX {jax.__version__}, Python {platform.python_version()}")
    print(f"{(names or [platform.processor()])[0]}, {cores()} cores")
    print("devices:", ", ".join(device.device_kind for device in jax.local_devices()))
    for name in args.parts or PARTS:
        print(f"\n### {name}: {PARTS[name].__doc__}\n")
        print(pvjax.study.format_table(pd.DataFrame(PARTS[name](args.quick))), flush=True)


if __name__ == "__main__":
    main()
