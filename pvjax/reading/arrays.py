"""MATLAB, NumPy and HDF5 files as nested dicts, lists and arrays. Nothing is ever unpickled."""

import io
import struct
import warnings
import zipfile
import zlib
from typing import Any

import numpy as np

from pvjax.errors import InputError
from pvjax.reading.documents import too_large
from pvjax.reading.options import LARGEST_DOCUMENT, MEGABYTE
from pvjax.reading.trees import DEEPEST

MAT_HEADER = 128  # bytes, of which the last two give the byte order
MAT_COMPRESSED = 15  # the type of an element that zlib has packed
PICKLED = (
    "it holds pickled objects, which could run code and so are never opened. "
    "Save plain arrays of numbers."
)


def _plain(node: Any) -> Any:
    """Arrays without their axes of length 1, with text decoded and records as named columns."""
    if isinstance(node, dict):
        return {str(key): _plain(x) for key, x in node.items() if not str(key).startswith("__")}
    if isinstance(node, list):
        return [_plain(x) for x in node]
    if isinstance(node, bytes):
        return node.decode(errors="replace")
    if not isinstance(node, np.ndarray | np.generic):
        return node if isinstance(node, str | int | float) else None
    array: Any = np.squeeze(node)
    if array.dtype.names:
        return {name: _plain(array[name]) for name in array.dtype.names}
    if array.dtype.kind in "OSU" or array.ndim == 0:
        return _plain(array.tolist())
    if array.dtype.kind not in "iufb":
        return None
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    return array if array.ndim <= 2 else _plain(list(array))


def numpy_tree(data: bytes) -> Any:
    """Of an .npy or .npz file."""
    try:
        if not data.startswith(b"PK"):
            return _plain(np.load(io.BytesIO(data), allow_pickle=False))
        with np.load(io.BytesIO(data), allow_pickle=False) as package:
            if sum(member.file_size for member in package.zip.infolist()) > LARGEST_DOCUMENT:
                raise too_large("unpacked, the NumPy file")
            return _plain(dict(package))
    except ValueError as error:
        if "pickle" in str(error):
            raise InputError(PICKLED) from None
        raise


def is_npz(data: bytes) -> bool:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as package:
            return all(name.endswith(".npy") for name in package.namelist())
    except zipfile.BadZipFile:
        return False


def _refuse_large_mat(data: bytes) -> None:
    """Unpack each variable and keep nothing, to learn its size before SciPy holds it."""
    order = "<" if data[MAT_HEADER - 2 : MAT_HEADER] == b"IM" else ">"
    start, total = MAT_HEADER, 0
    while start + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        rest, unpacker = data[start + 8 : start + 8 + size], zlib.decompressobj()
        while kind == MAT_COMPRESSED and rest and not unpacker.eof:
            total += len(unpacker.decompress(rest, 16 * MEGABYTE))
            if total > LARGEST_DOCUMENT:
                raise too_large("unpacked, the MATLAB file")
            rest = unpacker.unconsumed_tail
        start += 8 + size


def matlab_tree(data: bytes) -> Any:
    """Of a MAT-file up to version 7. Version 7.3 is HDF5."""
    from scipy.io import matlab

    _refuse_large_mat(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            return _plain(matlab.loadmat(io.BytesIO(data), simplify_cells=True))
    except (matlab.MatReadError, TypeError, IndexError) as error:
        raise InputError(f"it is not a readable MATLAB file ({error}). Save it again.") from None


class _Hdf5:
    """Walks an open file, within a budget. Links to other files are not followed."""

    def __init__(self, file: Any) -> None:
        self.file, self.budget = file, LARGEST_DOCUMENT

    def attributes(self, node: Any) -> dict[str, Any]:
        """Without those that a format's own library writes, which are in capitals."""
        own = (
            name
            for name in node.attrs
            if not (name.startswith("MATLAB_") or len(name) > 4 and name.isupper())
        )
        return {name: _plain(node.attrs[name]) for name in own}

    def dataset(self, node: Any, depth: int) -> Any:
        import h5py

        if node.external or node.is_virtual or node.shape is None:
            return None
        self.budget -= node.nbytes
        if self.budget < 0:
            raise too_large("unpacked, the HDF5 file")
        if h5py.check_ref_dtype(node.dtype):  # MATLAB's cells, and fields of its struct arrays
            return [self.node(self.file[each], depth + 1) for each in node[()].ravel()]
        if node.attrs.get("MATLAB_class") == b"char":
            return "".join(map(chr, node[()].ravel()))
        return _plain(node[()])

    def node(self, node: Any, depth: int = 0) -> Any:
        import h5py

        self.budget -= 1024  # so that links which lead round in a circle end too
        if depth > DEEPEST or self.budget < 0 or isinstance(node, h5py.Datatype):
            return None
        if isinstance(node, h5py.Dataset):
            return self.dataset(node, depth)
        tree = self.attributes(node)
        for name in node:
            if name != "#refs#" and isinstance(node.get(name, getlink=True), h5py.HardLink):
                said = self.attributes(node[name]) if isinstance(node[name], h5py.Dataset) else {}
                unit = said.pop("units", None) or said.pop("unit", None)
                tree |= said
                tree[f"{name} ({unit})" if unit else name] = self.node(node[name], depth + 1)
        return tree


def hdf5_tree(data: bytes) -> Any:
    try:
        import h5py
    except ImportError:
        raise InputError("HDF5 files need h5py. Install it: pip install 'pvjax[hdf5]'") from None
    try:
        with h5py.File(io.BytesIO(data)) as file:
            return _Hdf5(file).node(file)
    except (KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"it is not a readable HDF5 file ({error}). Save it again.") from None
