"""The last release, unpacked from this repository's history, as a peer in another process."""

import contextlib
import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
VERSION, COMMIT = "0.2.0", "b36fc4e"


@contextlib.contextmanager
def last_release() -> Iterator[dict[str, str] | None]:
    """The environment in which `python -P` imports that release, or None outside a full clone."""
    archive = subprocess.run(
        ["git", "archive", COMMIT, "pvjax", "kernels"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        (Path(folder) / "kernels" / "pvjax_kernels").rename(Path(folder) / "pvjax_kernels")
        yield {"PYTHONPATH": folder}
