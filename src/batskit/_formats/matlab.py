"""The numeric variables of a MATLAB file."""

import io
import math
import pickle
import subprocess
import sys
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from batskit._base.errors import InputError, plain

_NUMERIC = ("double", "single", "int", "uint", "logical", "sparse")


def numeric_variables(data: bytes, most_entries: int) -> dict[str, NDArray[np.float64]]:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's -v7.3 files are not read; save it with -v7")
    # SciPy's reader can crash the interpreter on a damaged file, so it gets one of its own.
    command = [sys.executable, "-P", "-m", __name__, str(most_entries)]
    reader = subprocess.run(command, input=data, capture_output=True, check=False)
    answer = pickle.loads(reader.stdout) if reader.returncode == 0 else "it is damaged"
    if isinstance(answer, str):
        raise InputError(f"not a readable MATLAB file: {plain(answer)[:100]}")
    return dict(answer)


def _load(data: bytes, most_entries: int) -> dict[str, NDArray[np.float64]] | str:
    from scipy.io import loadmat, whosmat

    file: Any = io.BytesIO(data)
    try:
        with warnings.catch_warnings(action="error"):
            names = [
                name
                for name, shape, kind in whosmat(file)
                if kind.startswith(_NUMERIC) and math.prod(shape) <= most_entries
            ][:100]
            found: dict[str, Any] = loadmat(file, variable_names=names) if names else {}
            return {
                name: np.array(value.toarray() if hasattr(value, "toarray") else value, np.float64)
                for name, value in found.items()
                if name in names and not np.iscomplexobj(value)
            }
    except Exception as error:  # a damaged file fails in many ways
        return str(error) or "it is damaged"


if __name__ == "__main__":
    pickle.dump(_load(sys.stdin.buffer.read(), int(sys.argv[1])), sys.stdout.buffer)
