import gzip
import io
import warnings
import zipfile
from pathlib import Path

import galois
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import mmwrite, savemat
from support import wire

import batskit
from batskit import Precode

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
ROWS = "1 2 4 5\n1 3 4 6\n2 3 4 7\n"
ROWS_FIRST = (
    f"3 7\n4 3\n4 4 4\n2 2 2 3 1 1 1\n{ROWS}1 2 0\n1 3 0\n2 3 0\n1 2 3\n1 0 0\n2 0 0\n3 0 0\n"
)
QC = "4 2 3\n\n0 1 0 -1\n2 0 -1 0\n"
PEG = "5\n2\n4\n2 1 0 0 \n2 3 4 5 \n"
SAMPLE_FOLDER = Path(__file__).parent / "samples"
EXPONENT_ZERO = "3 2 4\n2 2\n1 2 1\n2 2\n1 0\n1 1 2 2\n2 0\n1 0 2 1\n2 2 3 0\n"
EXPONENTS = "3 2 16\n2 3\n2 2 2\n3 3\n1 1 2 2\n1 2 2 3\n1 3 2 4\n1 1 2 2 3 3\n1 2 2 3 3 4\n"


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def load(content, prefixes="", **keywords):
    Path("h").write_bytes(content.encode() if isinstance(content, str) else content)
    return Precode.load(prefixes + "h", **keywords)


def dense(precode):
    return precode.matrix().toarray().tolist()


TEXTS = {
    "mtx": written(lambda file: mmwrite(file, sparse.coo_array(HAMMING))),
    "mtx real": written(lambda file: mmwrite(file, sparse.coo_array(HAMMING * 1.0))),
    "mtx pattern": written(lambda f: mmwrite(f, sparse.coo_array(HAMMING), field="pattern")),
    "mtx array": written(lambda file: mmwrite(file, HAMMING)),
    "savetxt": written(lambda file: np.savetxt(file, HAMMING, header="H")),
    "spaces": written(lambda file: np.savetxt(file, HAMMING, "%d")),
    "bits": written(lambda file: np.savetxt(file, HAMMING, "%d", delimiter="")),
    "semicolons": written(lambda file: np.savetxt(file, HAMMING, "%d", delimiter=";")),
    "with its size": written(lambda f: np.savetxt(f, HAMMING, "%d", header="3 7", comments="")),
    "pandas": pd.DataFrame(HAMMING).to_csv().encode(),
    "pandas, no index": pd.DataFrame(HAMMING).to_csv(index=False).encode(),
    "pandas, named": pd.DataFrame(HAMMING == 1, columns=list("abcdefg")).to_csv().encode(),
    "pandas, no heading": pd.DataFrame(HAMMING).to_csv(header=False).encode(),
    "pandas, named index": pd.DataFrame(HAMMING).to_csv(index_label="row").encode(),
    "pandas, tabs": pd.DataFrame(HAMMING).to_csv(sep="\t").encode(),
    "pandas, two indices": pd.DataFrame(HAMMING).reset_index().to_csv().encode(),
    "pandas, printed": str(pd.DataFrame(HAMMING)).encode(),
    "pandas, remarks": pd.DataFrame(HAMMING, columns=list("abcdefg"))
    .assign(note="ok")
    .to_csv(index=False)
    .encode(),
    "repr": repr(HAMMING).encode(),
    "list": str(HAMMING.tolist()).encode(),
    "matlab": b"H = [1 1 0 1 1 0 0; 1 0 1 ...\n 1 0 1 0\n 0, 1, 1, 1, 0, 0, 1];",
    "rows only": f"7 3\n2 2 2 3 1 1 1\n4 4 4\n{ROWS}".encode(),
    "rows only, largest": f"7 3\n3 4\n2 2 2 3 1 1 1\n4 4 4\n{ROWS}".encode(),
}
ARRAYS = {
    "npy": written(lambda file: np.save(file, HAMMING == 1)),
    "npz": written(lambda file: np.savez_compressed(file, H=HAMMING, G=np.eye(4), q=256)),
    "npz, unnamed": written(lambda file: np.savez(file, HAMMING)),
    "csr": written(lambda file: sparse.save_npz(file, sparse.csr_array(HAMMING), False)),
    "coo": written(lambda file: sparse.save_npz(file, sparse.coo_array(HAMMING))),
}
MATLAB = {
    "mat": written(lambda file: savemat(file, {"checks": HAMMING, "h": [0, 1], "K": 4})),
    "sparse mat": written(
        lambda file: savemat(file, {"H": sparse.csc_array(HAMMING * 1.0)}, do_compression=True)
    ),
}
FILES = TEXTS | ARRAYS | MATLAB


@pytest.mark.parametrize("name", FILES)
def test_every_format_plain_and_gzipped(name):
    expected = Precode.from_matrix(HAMMING)
    assert load(FILES[name]) == load(gzip.compress(FILES[name])) == expected


def test_a_symmetric_matrix_market_file():
    square = HAMMING.T @ HAMMING % 2
    for matrix in square, sparse.coo_array(square):
        content = written(lambda file, matrix=matrix: mmwrite(file, matrix, symmetry="symmetric"))
        assert dense(load(content)) == square.tolist()


@pytest.mark.parametrize(
    "content", [ROWS_FIRST, ROWS_FIRST.partition("1 2 0")[0], str(HAMMING.T.tolist())]
)
def test_rows_first_is_transposed_with_a_note(content):
    with pytest.warns(batskit.BatskitWarning, match="transposed"):
        assert dense(load(content)) == HAMMING.tolist()
    assert dense(load(content, "transposed:")) == HAMMING.tolist()
    assert dense(load(content, "untransposed:")) == HAMMING.T.tolist()
    assert dense(load(content, transposed=False)) == HAMMING.T.tolist()


def test_a_saved_precode_with_more_checks_than_symbols_keeps_them():
    precode = Precode.from_matrix([[1, 1, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]])
    precode.save("h.alist")
    assert Precode.load("h.alist") == precode


def test_quasi_cyclic():
    shifts = [[0, 1, 0, -1], [2, 0, -1, 0]]
    blocks = [[np.roll(np.eye(3), s, axis=1) * int(s >= 0) for s in row] for row in shifts]
    expected = np.block(blocks).tolist()
    assert dense(load(QC)) == dense(load(QC.replace("4 2", "2 4"))) == expected
    assert dense(load(str(shifts), "qc3:")) == expected
    assert dense(load(written(lambda file: np.save(file, shifts)), circulant=3)) == expected
    with pytest.warns(batskit.BatskitWarning, match="3 columns are not sent"):
        assert dense(load(QC + "1 1 1 0\n")) == expected


def test_quasi_cyclic_with_the_size_first():
    expected = load("4 2 3\n0 1 -1 2\n2 -1 0 1\n")
    assert Precode.load(SAMPLE_FOLDER / "qc-size-first.txt") == expected
    assert expected.matrix().shape == (6, 12)


@pytest.mark.parametrize("size", [2, 3, 4, 5, 27])
@pytest.mark.parametrize("shape", [(2, 3), (2, 5), (3, 4), (4, 8)])
def test_every_order_of_a_quasi_cyclic_header(shape, size):
    shifts = np.random.default_rng(size).integers(-1, size, shape)
    shifts[-1, -1] = -1
    blocks = [[np.roll(np.eye(size), s, axis=1) * int(s >= 0) for s in row] for row in shifts]
    body = "".join(" ".join(map(str, row)) + "\n" for row in shifts)
    for header in (size, *shape), (size, *shape[::-1]), (*shape, size), (*shape[::-1], size):
        assert dense(load("{} {} {}\n".format(*header) + body)) == np.block(blocks).tolist()


def test_the_output_of_the_peg_program():
    hamming = [[1, 1, 1, 0, 1, 0, 0], [1, 1, 0, 1, 0, 1, 0], [1, 0, 1, 1, 0, 0, 1]]
    assert dense(Precode.load(SAMPLE_FOLDER / "peg-indices.dat")) == hamming
    uneven = [[1, 1, 0, 0, 0], [0, 1, 1, 1, 1]]
    for text in PEG, PEG.replace(" 0", ""), PEG.replace("\n", " ", 2), PEG.replace(" ", ","):
        assert dense(load(text)) == uneven


def test_a_value_of_zero_means_exponents():
    with pytest.warns(batskit.BatskitWarning, match=r"exponents of α, a root of x\^2 \+ x \+ 1"):
        assert dense(load(EXPONENT_ZERO)) == [[1, 2, 0], [0, 3, 1]]


def test_the_user_says_whether_values_are_exponents():
    with pytest.warns(batskit.BatskitWarning, match="exponents:h"):
        assert load(EXPONENTS).dimension == 1
    assert load(EXPONENTS, "elements:").dimension == 1
    assert load(EXPONENTS, "exponents:").dimension == load(EXPONENTS, exponents=True).dimension == 2
    code = batskit.Code(packets=2, degrees={2: 1}, field=16, precode="exponents:h")
    assert code.precode == Precode.load("exponents:h")


@pytest.mark.parametrize(
    ("field", "polynomial"),
    [(4, 0x7), (8, 0xB), (16, 0x13), (32, 0x25), (64, 0x43), (128, 0x83), (256, 0x11D)],
)
def test_alpha_is_a_root_of_the_stated_polynomial(field, polynomial):
    row = " ".join(map(str, [*range(field - 1), -1]))
    arithmetic = wire.field(field)
    powers = arithmetic(dense(load(row, f"exponents:gf{field}:"))[0][:-1])
    assert (powers == powers[1] ** np.arange(field - 1)).all()
    assert len(set(powers.tolist())) == field - 1
    coefficients = galois.Poly.Int(polynomial).coeffs.tolist()
    assert galois.Poly(coefficients, field=arithmetic)(powers[1]) == 0


def test_the_field_of_a_bare_matrix():
    matrix = [[1, 2, 0, 3], [0, 3, 1, 1]]
    expected = Precode.from_matrix(matrix, 4)
    assert load(str(matrix), "GF4:") == load(str(matrix), field=4) == expected
    assert load(written(lambda file: np.savez(file, H=matrix, q=4))) == expected


@pytest.mark.parametrize("prefix", ["elements:gf16:", "qc8:", "exponents:gf16:"])
@pytest.mark.parametrize("separator", [",", "\t"])
def test_pandas_numbering_that_could_be_entries(prefix, separator):
    rows = [[1, 5, 0, 3, 1, 0], [0, 2, 7, 0, 1, 6], [4, 0, 1, 1, 0, 2]]
    expected, table = load(str(rows), prefix), pd.DataFrame(rows)
    assert load(table.to_csv(sep=separator, index_label="row"), prefix) == expected
    for side, options in ("row", {"index": False}), ("column", {"header": False}):
        with pytest.warns(batskit.BatskitWarning, match=f"first {side} counts from 0.*left out"):
            assert load(table.to_csv(sep=separator, **options), prefix) == expected


def test_a_vandermonde_matrix_can_keep_its_first_row():
    assert dense(load("[0 1 2 3; 1 1 1 1]", "gf4:")) == [[0, 1, 2, 3], [1, 1, 1, 1]]
    assert dense(load("a,b,c,d\n0,1,2,3\n1,1,1,1", "gf4:")) == [[0, 1, 2, 3], [1, 1, 1, 1]]
    with pytest.warns(batskit.BatskitWarning, match="left out"):
        assert dense(load("0 1 2 3\n1 1 1 1", "gf4:")) == [[1, 1, 1, 1]]
    with pytest.warns(batskit.BatskitWarning, match="from 1 to 3, and was read as part"):
        assert dense(load("1 2 3\n1 3 2", "gf4:")) == [[1, 2, 3], [1, 3, 2]]


@pytest.mark.parametrize("prefix", ["qc8:", "exponents:gf4:"])
def test_zeros_that_a_matrix_market_file_leaves_out(prefix):
    def market(matrix):
        return written(lambda file: mmwrite(file, sparse.coo_array(matrix)))

    values = np.array([[0, -1, 2, 1], [1, 2, -1, 0]])
    expected = load(str(values), prefix)
    assert load(market(values), prefix) == expected
    assert load(market((values[values >= 0], np.nonzero(values >= 0))), prefix) == expected
    with pytest.warns(batskit.BatskitWarning, match="leaves out 2 places"):
        assert load(market([[1, 0, 2], [0, 2, 1]]), prefix) == load("[1 -1 2; -1 2 1]", prefix)


def with_indices(indices, indptr):
    arrays = {"format": b"csr", "shape": [2, 4], "data": [1, 1]}
    return written(lambda file: np.savez(file, indices=indices, indptr=indptr, **arrays))


def workbook():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "prefixes", "cause"),
    [
        ("Dear reader,\nthis is a letter.", "", "not known.*alist, MatrixMarket.*npz"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\x8d\0\0", "", "not known.*alist"),
        (workbook(), "", "workbooks.*alist"),
        ("1 2 0 1\n0 1 1 1", "", "does not name its field.*gf256:h"),
        ("1 2 0 1\n0 1 1 7", "gf4:", "7, which is not an element of GF.4."),
        ("1 -1 0 1\n0 1 1 1", "", "qc96:h"),
        ("l 1 0 1\n0 1 1 1", "", "line 1: 'l' is not a whole number"),
        ("row,x,1,2,3\n0,1,1,0,1\n1,0,1,1,1", "", "line 1: 'row' is not a whole number"),
        ("l101\n0111\n1011", "", "not known"),
        ("1,,0,1\n0,1,1,1", "", "line 1: an empty cell"),
        ("1 1 0 1\n0 1 1", "", "line 2: row 2 has 3 entries"),
        (PEG[:-9], "", "promises 2 rows, and there are 1"),
        (PEG[:-4], "", "cut short"),
        (PEG.replace("4 5", "4 6"), "", "line 5: index 6 in row 2 is out of the range"),
        (PEG.replace("4 5", "4 4"), "", "lists an index twice"),
        (QC[:-9], "", "ends after 1 of its 2 rows"),
        (QC + "0 1 2 0\n", "", "more lines"),
        (QC.replace("4 2 3", "4 2 60000"), "", "240,000 columns"),
        (TEXTS["mtx"][:-6], "", "promises 12 entries, and there are 11"),
        (TEXTS["mtx"].replace(b"3 7 1\n", b"3 7 1.5\n"), "", "'1.5' is not a whole number"),
        (TEXTS["mtx"].replace(b"3 7 1\n", b"1 1 1\n"), "", "listed twice"),
        (TEXTS["rows only"].replace(b"4 7", b"4 6"), "", "column 6 has weight 1, but 2 rows"),
        (EXPONENT_ZERO, "elements:", "value 0 is not a non-zero element"),
        (EXPONENTS, "gf64:", "over GF.16., not GF.64."),
        (EXPONENTS, "exponents:elements:", "contradicts"),
        (ARRAYS["csr"], "exponents:gf4:", "sparse array cannot tell"),
        (with_indices([0, 10**9], [0, 1, 2]), "", "not a readable sparse"),
        (with_indices([0, 1], [0, 10**9, 0]), "", "not a readable sparse"),
        (written(lambda file: np.savez(file, A=HAMMING, B=HAMMING)), "", "it has A, B"),
        (ARRAYS["npy"].replace(b"(3, 7), }    ", b"(3, 70000), }"), "", "too short"),
        (gzip.compress(QC.encode())[:-5], "", "cut short"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_bad_matrices_name_their_cause(content, prefixes, cause):
    with pytest.raises(batskit.InputError, match=cause):
        load(content, prefixes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "write",
    [
        lambda file, zeros: file.write(gzip.compress(zeros.tobytes(), 1)),
        lambda file, zeros: np.savez_compressed(file, H=zeros),
        lambda file, zeros: savemat(file, {"H": zeros}, do_compression=True),
    ],
)
def test_the_size_limit_holds_once_unpacked(write):
    with pytest.raises(batskit.InputError, match="64 MB once unpacked"):
        load(written(lambda file: write(file, np.zeros((8200, 8200), np.uint8))))


def check_damaged(content, data, insertions):
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(content)))
        inserted = data.draw(insertions)
        removed = data.draw(st.sampled_from([len(inserted), len(inserted), 0, 1, 5, 5000]))
        content = content[:start] + inserted + content[start + removed :]
    prefixes = data.draw(st.sampled_from(["", "", "exponents:gf16:", "qc3:", "gf4:transposed:"]))
    try:
        with warnings.catch_warnings(action="ignore", category=batskit.BatskitWarning):
            precode = load(content, prefixes)
    except batskit.InputError:
        return
    assert 0 <= precode.dimension <= precode.length


SAMPLES = [
    *TEXTS.values(),
    *(text.encode() for text in (ROWS_FIRST, QC, PEG, EXPONENT_ZERO, EXPONENTS)),
]


@settings(max_examples=500)
@given(st.sampled_from(SAMPLES), st.data())
def test_any_text_gives_a_precode_or_an_input_error(content, data):
    check_damaged(content, data, st.text("0129 \n,;-.[]%e", max_size=4).map(str.encode))


@settings(max_examples=200)
@given(st.sampled_from([*ARRAYS.values(), gzip.compress(SAMPLES[0], mtime=0)]), st.data())
def test_any_array_file_gives_a_precode_or_an_input_error(content, data):
    check_damaged(content, data, st.binary(max_size=4))


@settings(max_examples=12)  # each may start an interpreter
@given(st.sampled_from(list(MATLAB.values())), st.data())
def test_any_matlab_file_gives_a_precode_or_an_input_error(content, data):
    check_damaged(content, data, st.binary(max_size=4))


def test_published_exponents(outside):
    names = "LDPC_N16_K8_GF64_exp.alist", "N96_K48_GF64.txt"
    whole, rows_only = (Precode.load(outside / name, exponents=True) for name in names)
    assert whole == rows_only
    assert (whole.matrix().shape, whole.field, whole.dimension) == ((8, 16), 64, 8)
    for name in names:
        with pytest.warns(
            batskit.BatskitWarning, match=r"exponents of α, a root of x\^6 \+ x \+ 1"
        ):
            Precode.load(outside / name)


def test_a_published_base_matrix(outside):
    with pytest.warns(batskit.BatskitWarning, match="2,048 columns are not sent"):
        precode = Precode.load(outside / "AR4JA_4096_8192.qc")
    assert (precode.matrix().shape, precode.dimension) == ((12 * 512, 20 * 512), 4096)
