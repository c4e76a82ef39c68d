"""Numbers held in arrays: NumPy's and SciPy's, and their .npy and MATLAB files."""

import dataclasses
import io
import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from batskit._base import limits
from batskit._base.errors import InputError, plain, shown
from batskit._formats.grids import are_indices, read_grid
from batskit._formats.weights import DEGREES, RANKS, Kind, Weights, from_pairs

_MOST_ENTRIES = 2 * limits.SYMBOLS
_MATLAB_HINTS = {"K": "packets", "M": "batch_size", "q": "field"}


def _check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > _MOST_ENTRIES:
        raise InputError(
            f"an array of shape {shape} is past the limit of {_MOST_ENTRIES:,} entries"
        )


def real_array(source: Any) -> NDArray[np.float64]:
    try:
        array = np.asarray(source)
        if array.dtype.kind == "c" and not array.imag.any():
            array = array.real
        if array.dtype.kind not in "biufO" or array.ndim == 0:
            raise TypeError
        if array.dtype.kind == "f" and array.itemsize < 8:  # by its digits: float32 0.4 means 0.4
            array = array.astype(str)
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{shown(source)} is not an array of real numbers") from None


def read_array(source: Any, kind: Kind) -> Weights:
    _check_size(getattr(source, "shape", ()))
    array = np.squeeze(real_array(source.toarray() if hasattr(source, "toarray") else source))
    if array.ndim > 2 or (array.ndim == 2 and 2 not in array.shape):
        raise InputError(
            f"an array of shape {array.shape} is neither a vector nor pairs of {kind.name} and "
            "probability"
        )
    return read_grid(np.atleast_2d(array).tolist(), kind)


def read_npy(data: bytes, kind: Kind) -> Weights:
    file = io.BytesIO(data)
    npy = np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            first = npy.read_magic(file) == (1, 0)
            _check_size(
                (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)[0]
            )
            array = np.load(io.BytesIO(data), allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # a damaged header fails in many ways
        raise InputError(f"not a readable .npy file: {plain(error)[:100]}") from None
    return read_array(array, kind)


def read_matlab(data: bytes, kind: Kind) -> Weights:
    from batskit._formats.matlab import numeric_variables

    variables = numeric_variables(data, _MOST_ENTRIES)
    other = RANKS if kind is DEGREES else DEGREES
    vectors = [name for name, value in variables.items() if value.size > 1]
    listing = [name for name in vectors if name.lower() in kind.headings]
    listing = [
        name for name in listing if are_indices(real_array(variables[name]).ravel().tolist())
    ]
    vectors = [name for name in vectors if name not in listing] or vectors
    named = [name for name in vectors if name.lower() in kind.variables]
    candidates = named or [name for name in vectors if name.lower() not in other.variables]
    if len(candidates) != 1:
        found = plain(", ".join(vectors[:10])) or "none"
        raise InputError(
            f"cannot tell which vector holds the {kind.name}s (it has {found}); name it "
            f"{kind.variables[0]}"
        )
    hints = {
        hint: int(variables[name].item())
        for name, hint in _MATLAB_HINTS.items()
        if name in variables
        and variables[name].size == 1
        and float(variables[name].item()).is_integer()
    }
    found_in = variables[candidates[0]]
    for name in listing:
        if name != candidates[0] and variables[name].size == found_in.size:
            pairs = (real_array(side).ravel().tolist() for side in (variables[name], found_in))
            return dataclasses.replace(from_pairs(zip(*pairs, strict=True), kind), hints=hints)
    return dataclasses.replace(read_array(found_in, kind), hints=hints)


def read_matrix(source: Any) -> tuple[int, list[list[tuple[int, int]]]]:
    """The number of columns of a dense or sparse parity-check matrix, and its rows' entries."""
    from scipy import sparse

    is_sparse = bool(sparse.issparse(source))
    if not is_sparse and not isinstance(source, np.ndarray):
        source = real_array(source)
    if len(source.shape) != 2 or max(source.shape) > limits.SYMBOLS:
        raise InputError(
            f"a parity-check matrix has rows and columns, at most {limits.SYMBOLS:,} of each; "
            f"this has shape {source.shape}"
        )
    entries = source.nnz if is_sparse else np.count_nonzero(source)
    if entries > limits.PRECODE_ENTRIES:
        raise InputError(f"{entries:,} entries are past the limit of {limits.PRECODE_ENTRIES:,}")
    if is_sparse:
        matrix = sparse.coo_array(source, copy=True)
        matrix.sum_duplicates()
        places, values = (matrix.row, matrix.col), matrix.data
    else:
        dense = np.asarray(source)
        places, values = np.nonzero(dense), dense[np.nonzero(dense)]  # type: ignore[assignment]
    rows: list[list[tuple[int, int]]] = [[] for _ in range(source.shape[0])]
    for row, column, value in zip(*places, real_array(values).tolist(), strict=True):
        if value < 0 or not value.is_integer():
            raise InputError(
                f"row {row}, column {column} holds {shown(value)}, which is not a field element"
            )
        if value:
            rows[row].append((int(column), int(value)))
    return source.shape[1], rows
