"""The way in to the readers of matrices: find the format, then settle what it leaves open."""

from dataclasses import dataclass

from batskit._base import limits
from batskit._base.errors import InputError, errors_in, warn
from batskit._base.files import FilePath, name_of
from batskit._formats.containers import read_unpacked, text_in
from batskit._formats.matrices import exponents
from batskit._formats.matrices.alist import UNTRANSPOSED_MARK, write_alist
from batskit._formats.matrices.choices import Choices
from batskit._formats.matrices.layouts import FORMATS, read_text_matrix
from batskit._formats.matrices.matrix import Matrix, check_shape
from batskit._formats.matrices.quasi_cyclic import expanded


@dataclass(frozen=True)
class Reading:
    """A file's matrix, with a row for each check and with elements of its field as values."""

    matrix: Matrix
    as_exponents: Matrix | None  # the other reading, if the values could be exponents as well
    as_saved: bool  # whether the text is exactly what `Precode.save` writes


def read_matrix(path: FilePath, choices: Choices) -> Reading:
    data = read_unpacked(path, limits.FILE_BYTES)
    name = name_of(path)
    with errors_in(name):
        text = text_in(data, name, FORMATS)
        if text is None:
            from batskit._formats.matrices.arrays import read_stored  # SciPy is slow to import

            stored, text = read_stored(data, choices.blank), ""
        else:
            stored = read_text_matrix(text, name, choices)
        check_shape(len(stored.checks), stored.length)
        matrix = stored
        if choices.circulant is not None:
            if stored.field is not None:
                raise InputError("it is not a bare base matrix, so leave out qc")
            matrix = expanded(stored, choices.circulant)
        transposed = choices.transposed
        if transposed is None and UNTRANSPOSED_MARK in text:
            transposed = False
        matrix = _oriented(matrix, name, transposed=transposed)
        field = _field_of(matrix, name, choices)
        matrix = Matrix(matrix.length, matrix.checks, field)
        if _has_exponents(matrix, field, name, choices):
            return Reading(exponents.as_elements(matrix, field), None, as_saved=False)

    values = matrix.values()
    # No exponent is q − 1, and if all values are equal, both readings give the same code.
    settled = choices.exponents is not None or field - 1 in values or len(values) < 2
    if settled or field not in exponents.FIELDS:
        return Reading(matrix, None, as_saved=False)
    as_saved = any(text == write_alist(matrix, padded=padded) for padded in (True, False))
    return Reading(matrix, exponents.as_elements(matrix, field), as_saved)


def _oriented(matrix: Matrix, name: str, *, transposed: bool | None) -> Matrix:
    rows, columns = len(matrix.checks), matrix.length
    if transposed is None and rows > columns:
        warn(
            f"{name} has more checks than symbols, so it was transposed, to {rows:,} symbols and "
            f"{columns:,} checks; write transposed:{name} to confirm that, or untransposed:{name}"
        )
        transposed = True
    return matrix.transposed() if transposed else matrix


def _field_of(matrix: Matrix, name: str, choices: Choices) -> int:
    lowest, highest = min(matrix.values(), default=1), max(matrix.values(), default=1)
    if lowest < 0 and not choices.exponents:
        raise InputError(
            f"it holds {lowest}, which is not a field element; write qc96:{name} for shifts of "
            f"circulants of size 96, or exponents:gf64:{name} for exponents in GF(64)"
        )
    if matrix.field not in (None, 2) and choices.field not in (None, matrix.field):
        raise InputError(f"it says that it is over GF({matrix.field}), not GF({choices.field})")
    field = choices.field or matrix.field
    if field is None and (highest > 1 or choices.exponents):
        raise InputError(
            f"it holds values up to {highest:,}, and does not name its field; write gf256:{name} "
            f"for GF(256), or qc96:{name} for shifts of circulants of size 96"
        )
    if field is not None and highest >= field:
        raise InputError(f"it holds {highest:,}, which is not an element of GF({field})")
    return field or 2


def _has_exponents(matrix: Matrix, field: int, name: str, choices: Choices) -> bool:
    values = matrix.values()
    if choices.exponents or 0 not in values:
        return bool(choices.exponents)
    if choices.exponents is not None or field not in exponents.FIELDS:
        raise InputError(f"value 0 is not a non-zero element of GF({field})")
    if field - 1 in values:
        raise InputError(
            f"its values are neither elements, as one is 0, nor exponents, as one is {field - 1}"
        )
    warn(
        f"{name} has a value of 0, so its values were read as exponents of "
        f"{exponents.alpha_in_words(field)}; write exponents:{name} to confirm that"
    )
    return True
