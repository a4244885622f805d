"""The script that pvjax replaces: fit each file of a folder with pvlib and SciPy."""

import sys
from pathlib import Path

import pandas as pd

from bench.peers import single_diode

for path in sorted(Path(sys.argv[1]).iterdir()):
    print(path.name, single_diode(*pd.read_csv(path).to_numpy().T))
