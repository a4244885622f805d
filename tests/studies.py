"""One small comparison that several tests look at."""

from functools import cache

import pvjax
from pvjax import optimizers
from tests.samples import CELL

CONTENDERS = {"de": optimizers.de(16, 15), "pso": optimizers.pso(16, 15), "auto": "auto"}


def curve():
    return pvjax.simulate(CELL, points=30)


@cache
def small_study():
    return pvjax.compare(curve(), CONTENDERS, runs=6)
