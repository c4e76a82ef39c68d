"""Numbers held in arrays: NumPy's and SciPy's, and their files."""

import dataclasses
import math
from typing import Any

import numpy as np

from batskit._base import limits
from batskit._base.errors import InputError, plain
from batskit._formats.arrays import real_array, variables_in
from batskit._formats.distributions.grids import are_indices, read_grid
from batskit._formats.distributions.weights import DEGREES, RANKS, Kind, Weights, from_pairs

_MOST_ENTRIES = 2 * limits.SYMBOLS  # every degree, beside its probability
_MATLAB_HINTS = {"K": "packets", "M": "batch_size", "q": "field"}


def read_array(source: Any, kind: Kind) -> Weights:
    if math.prod(shape := getattr(source, "shape", ())) > _MOST_ENTRIES:
        raise InputError(
            f"an array of shape {shape} is past the limit of {_MOST_ENTRIES:,} entries"
        )
    array = np.squeeze(real_array(source))
    if array.ndim > 2 or (array.ndim == 2 and 2 not in array.shape):
        raise InputError(
            f"an array of shape {array.shape} is neither a vector nor pairs of {kind.name} and "
            "probability"
        )
    return read_grid(np.atleast_2d(array).tolist(), kind)


def observed_in(data: bytes) -> list[float]:
    """The one vector of a file, which may be as long as a run has batches."""
    variables = variables_in(data, limits.BATCHES).variables
    long = [name for name, value in variables.items() if math.prod(value.shape) > 1 or not name]
    named = [name for name in long if name.lower() in RANKS.headings] or long
    vectors = [real_array(variables[name]) for name in named]
    if len(vectors) != 1 or np.squeeze(vectors[0]).ndim > 1 or vectors[0].size > limits.BATCHES:
        raise InputError(
            f"it must hold one vector of up to {limits.BATCHES:,} ranks, or one named ranks"
        )
    ranks: list[float] = vectors[0].ravel().tolist()
    return ranks


def read_stored(data: bytes, kind: Kind) -> Weights:
    arrays = variables_in(data, _MOST_ENTRIES).variables
    if "" in arrays:
        return read_array(arrays[""], kind)
    variables = {
        name: real_array(array).ravel().tolist()
        for name, array in arrays.items()
        if array.ndim and math.prod(array.shape) <= _MOST_ENTRIES
    }
    other = RANKS if kind is DEGREES else DEGREES
    vectors = [name for name in variables if len(variables[name]) > 1]
    listing = [n for n in vectors if n.lower() in kind.headings and are_indices(variables[n])]
    vectors = [name for name in vectors if name not in listing] or vectors
    named = [name for name in vectors if name.lower() in kind.variables]
    candidates = named or [name for name in vectors if name.lower() not in other.variables]
    if len(candidates) > 1:  # h may stand beside a parity-check matrix H
        candidates = [name for name in candidates if name != "H"]
    if len(candidates) != 1:
        found = plain(", ".join(vectors[:10])) or "none"
        raise InputError(
            f"cannot tell which vector holds the {kind.name}s (it has {found}); name it "
            f"{kind.variables[0]}"
        )
    hints = {
        hint: int(variables[name][0])
        for name, hint in _MATLAB_HINTS.items()
        if len(variables.get(name, ())) == 1 and variables[name][0].is_integer()
    }
    weights = variables[candidates[0]]
    for name in listing:
        if name != candidates[0] and len(variables[name]) == len(weights):
            pairs = zip(variables[name], weights, strict=True)
            return dataclasses.replace(from_pairs(pairs, kind), hints=hints)
    return dataclasses.replace(read_array(arrays[candidates[0]], kind), hints=hints)
