"""Matrices held in arrays: NumPy's and SciPy's, and their .npy, .npz and MATLAB files."""

import dataclasses
import io
import math
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from batskit._base import limits
from batskit._base.errors import InputError, plain, shown
from batskit._formats.arrays import real_array, variables_in
from batskit._formats.matrices.matrix import Matrix, check_entries


def read_array(source: Any, blank: int = 0) -> Matrix:
    """From a dense or sparse array. `blank` is the value that stands for no entry."""
    is_sparse = bool(sparse.issparse(source))
    if not is_sparse and not isinstance(source, np.ndarray):
        source = real_array(source)
    _check_shape(source.shape)
    rows: Any
    columns: Any
    if is_sparse:
        check_entries(source.nnz)
        matrix = sparse.coo_array(source, copy=True)
        matrix.sum_duplicates()
        rows, columns, values = matrix.row, matrix.col, matrix.data
    else:
        dense = np.asarray(source)
        if dense.dtype.kind not in "biuf":
            dense = real_array(dense)
        filled = dense != blank
        check_entries(int(np.count_nonzero(filled)))
        rows, columns = np.nonzero(filled)
        values = dense[filled]
    checks: list[list[tuple[int, int]]] = [[] for _ in range(source.shape[0])]
    for row, column, value in zip(rows, columns, real_array(values).tolist(), strict=True):
        if not value.is_integer():
            raise InputError(
                f"row {row}, column {column} holds {shown(value)}, which is not a field element"
            )
        if value != blank:
            checks[row].append((int(column), int(value)))
    return Matrix(source.shape[1], checks)


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or max(shape) > limits.SYMBOLS:
        raise InputError(
            f"a parity-check matrix has rows and columns, at most {limits.SYMBOLS:,} of each; "
            f"this has shape {shape}"
        )


def read_stored(data: bytes, blank: int) -> Matrix:
    workspace = variables_in(data, limits.SYMBOLS**2)
    arrays = workspace.variables
    if "" in arrays:
        return read_array(arrays[""], blank)
    if {"format", "shape", "data"} <= arrays.keys():  # from `scipy.sparse.save_npz`
        return _read_variable(_sparse_array(data, arrays), blank)
    if not workspace.complete and "H" not in arrays:
        raise InputError(
            f"it is larger than the limit of {limits.FILE_BYTES >> 20} MB once unpacked; save the "
            "matrix alone, and as sparse"
        )
    return _read_variables(arrays, blank)


def _sparse_array(data: bytes, arrays: dict[str, Any]) -> Any:
    """SciPy trusts the indices of a compressed matrix, so they are checked before it uses them."""
    try:
        with warnings.catch_warnings(action="ignore"):
            _check_shape(tuple(arrays["shape"].tolist()))
            matrix: Any = sparse.load_npz(io.BytesIO(data))
            if hasattr(matrix, "indptr"):
                matrix.check_format(full_check=True)
                if (np.diff(matrix.indptr) < 0).any():
                    raise ValueError("its rows end before they start")
            check_entries(matrix.nnz)
            return matrix.tocoo()
    except InputError:
        raise
    except Exception as error:  # arrays that do not fit together fail in many ways
        raise InputError(f"not a readable sparse matrix: {plain(error)[:100]}") from None


def _read_variables(variables: dict[str, Any], blank: int) -> Matrix:
    """The variable named H, or else the only matrix, over the field that q gives."""
    tables = [name for name, v in variables.items() if v.ndim == 2 and math.prod(v.shape) > 1]
    matrices = [name for name in tables if min(variables[name].shape) > 1]
    if "H" in tables:
        matrices = ["H"]
    elif "h" in matrices:  # as a vector, h is a rank distribution
        matrices = ["h"]
    if len(matrices) != 1:
        found = plain(", ".join(matrices[:10])) or "none"
        raise InputError(f"cannot tell which matrix holds the checks (it has {found}); name it H")
    matrix = _read_variable(variables[matrices[0]], blank)

    field = variables.get("q")
    # Beside a binary matrix, q may be anything, such as the field of a BATS code.
    if isinstance(field, np.ndarray) and field.size == 1 and matrix.values() != {1}:
        size = real_array(field.reshape(1)).item()
        if size.is_integer():
            return dataclasses.replace(matrix, field=int(size))
    return matrix


def _read_variable(array: Any, blank: int) -> Matrix:
    if blank != 0 and sparse.issparse(array):
        raise InputError(
            "a sparse array cannot tell an exponent or a shift of 0 from no entry; save it as a "
            f"full one, with {blank} for no entry"
        )
    return read_array(array, blank)
