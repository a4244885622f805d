"""`python -m pvjax`."""

import sys

from pvjax.cli import main

sys.exit(main())
