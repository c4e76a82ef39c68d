"""Files of arrays: .npy, .npz and MATLAB's, checked before any memory is taken for them."""

import io
import math
import warnings
import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from batskit._base import limits
from batskit._base.errors import InputError, plain, shown
from batskit._formats.containers import NPY_MARK, ZIP_MARK
from batskit._formats.matlab import Workspace, load_matlab

_MOST_ARRAYS = 100  # in an archive; a matrix needs five
# Python unpacks only these two methods piece by piece, so that a limit can stop it.
_BOUNDED_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def variables_in(data: bytes, most_entries: int) -> Workspace:
    """The arrays by name. That of an .npy file has none. MATLAB's larger ones are left out."""
    if data.startswith(NPY_MARK):
        return Workspace({"": _load_npy(data)}, complete=True)
    if data.startswith(ZIP_MARK):
        return Workspace(_load_npz(data), complete=True)
    return load_matlab(data, most_entries)


def real_array(source: Any) -> NDArray[np.float64]:
    try:
        array = np.asarray(source.toarray() if hasattr(source, "toarray") else source)
        if array.dtype.kind == "c" and not array.imag.any():
            array = array.real
        if array.dtype.kind not in "biufO" or array.ndim == 0:
            raise TypeError
        if array.dtype.kind == "f" and array.itemsize < 8:  # by its digits: float32 0.4 means 0.4
            array = array.astype(str)
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{shown(source)} is not an array of real numbers") from None


def _load_npy(data: bytes) -> NDArray[Any]:
    file = io.BytesIO(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            if np.lib.format.read_magic(file) == (1, 0):
                shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            else:
                shape, _, dtype = np.lib.format.read_array_header_2_0(file)
            if math.prod(shape) * max(dtype.itemsize, 1) > len(data):
                raise ValueError(f"it is too short for an array of shape {shape}")
            array: NDArray[Any] = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # a damaged header fails in many ways
        raise InputError(f"not a readable .npy file: {plain(error)[:100]}") from None
    return array


def _load_npz(data: bytes) -> dict[str, NDArray[Any]]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [m for m in archive.infolist() if m.filename.endswith(".npy")]
            if len(members) > _MOST_ARRAYS:
                raise InputError(f"it holds more than {_MOST_ARRAYS} arrays")
            if sum(member.file_size for member in members) > limits.FILE_BYTES:
                raise InputError(
                    f"it is larger than the limit of {limits.FILE_BYTES >> 20} MB once unpacked"
                )
            arrays = {}
            for member in members:
                if member.compress_type not in _BOUNDED_METHODS:
                    raise InputError("it is not compressed as NumPy compresses")
                with archive.open(member) as file:
                    content = file.read(member.file_size)
                arrays[member.filename.removesuffix(".npy")] = _load_npy(content)
            return arrays
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"not a readable .npz file: {plain(error)[:100]}") from None
