"""`python -m pvjax`."""

import sys

from pvjax.cli import as_process

sys.exit(as_process())
