import gc
import os
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

# Tests, their subprocesses and their notebooks share compiled programs, away from the user's.
os.environ.setdefault("PVJAX_CACHE_DIR", str(Path(tempfile.gettempdir()) / "pvjax-test-cache"))
os.environ.setdefault("MPLBACKEND", "Agg")
# There is a worker for each core already, and the idle threads of BLAS would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# JAX keeps millions of traced objects, which Python would search for garbage again and again.
gc.set_threshold(100_000)
# What the tests jit for themselves is tiny, so its time is all compilation. pvjax's own programs
# set these options themselves, and are built as they are for users.
if "XLA_FLAGS" not in os.environ:
    os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0"
    if jax.__version_info__ < (0, 11):
        os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def public_data():
    """Other people's measurements, which are not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("PVJAX_DATA", default))
    if not folder.is_dir():
        pytest.skip("the public I-V data sets are absent; set PVJAX_DATA to their folder")
    return folder
