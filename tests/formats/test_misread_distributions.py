"""Distributions that could pass for other distributions."""

import gzip
import io
import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

import batskit
from batskit._formats import matlab
from batskit._formats.distributions.enumerators import read_enumerator
from batskit._formats.prefixes import without_prefixes

OBSERVED = [12, 13, 12, 14, 11, 13]
COLUMN = "".join(f"{rank}\n" for rank in OBSERVED)
NUMBERED = "".join(f"{batch},{rank}\n" for batch, rank in enumerate(OBSERVED))


def ranks(text, prefix=""):
    Path("ranks.txt").write_text(text)
    return batskit.RankDistribution(prefix + "ranks.txt")


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("rank,probability\n0 (lost),0.009\n1,0.291\n2,0.7\n", 2),
        ("degree,probability\nl,0.008\n2,0.5\n3,0.492\n", 2),
        ("degree;probability\none;0,001\n2;0,5\n3;0,5\n", 2),
        ("rank count\nzero 9\n1 291\n2 700\n", 2),
        ("l,0.008\n2,0.5\n3,0.492\n", 1),
        ("0 (lost),9\n1,291\n2,700\n", 1),
        ("O.008\n0.5\n0.492\n", 1),
        ("#DIV/0!\n0.5\n0.5\n", 1),
        ("psi\nNaN\n0.5\n0.5\n", 2),
        ("o 0.003 0.005\n0.2 0.3 0.1\n0.2 0.1 0.092", 1),
    ],
)
def test_a_bad_first_row_does_not_vanish(text, line):
    Path("table.csv").write_text(text)
    kind = batskit.DegreeDistribution if "degree" in text else batskit.RankDistribution
    with pytest.raises(batskit.InputError, match=f"line {line}: .* is not a number"):
        kind("table.csv")


@pytest.mark.parametrize(
    "text",
    ["K,128\n2,0.5\n3,0.5\n", "degree,probability\n7,1\n\ndegree,probability\n2,0.5\n3,0.5\n"],
)
def test_numbers_that_may_be_a_title_are_left_out_with_a_warning(text):
    with pytest.warns(batskit.BatskitWarning, match="left out"):
        assert dict(batskit.DegreeDistribution(text)) == {2: 0.5, 3: 0.5}


def test_numbers_after_a_vector_are_refused():
    with pytest.raises(batskit.InputError, match="after the closing bracket"):
        batskit.DegreeDistribution("[0.5 0.495]\n0.005")


def test_a_bad_first_row_of_an_enumerator_does_not_vanish():
    Path("weights.csv").write_text("weight,count\n3rd,7\n4,7\n7,1\n")
    with pytest.raises(batskit.InputError, match="'3rd' is not a number"):
        read_enumerator("weights.csv")
    Path("weights.csv").write_text("weight,count\nthree,7\n4,7\n7,1\n")
    with pytest.warns(batskit.BatskitWarning, match="'three 7' was taken for a title"):
        assert read_enumerator("weights.csv") == pytest.approx({4: math.log(7), 7: 0})


@pytest.mark.parametrize("text", [COLUMN, NUMBERED, str(OBSERVED)])
def test_ranks_that_look_observed_name_both_readings(text):
    histogram = np.average(range(6), weights=OBSERVED)
    with pytest.warns(batskit.BatskitWarning, match=r"observed:FILE.*mean 12\.5.*counts:FILE"):
        assert ranks(text).capacity == pytest.approx(histogram)
    assert ranks(text, "counts:").capacity == pytest.approx(histogram)


@pytest.mark.parametrize(
    "text",
    [
        COLUMN,
        "rank\n" + COLUMN,
        NUMBERED,
        "Batch,Rank\n" + NUMBERED,
        str(OBSERVED),
        "12 13 12 14\n11 13",
    ],
)
def test_observed_ranks(text):
    assert ranks(text, "observed:") == batskit.RankDistribution({11: 1, 12: 2, 13: 2, 14: 1})


def test_observed_ranks_in_every_container():
    np.save("ranks.npy", np.array(OBSERVED * 1000, np.uint8))
    savemat("ranks.mat", {"ranks": OBSERVED, "other": [1, 2]})
    Path("ranks.gz").write_bytes(gzip.compress(COLUMN.encode()))
    for source in "ranks.npy", "ranks.mat", "ranks.gz", "12,13":
        assert batskit.RankDistribution(f"observed:{source}").capacity == pytest.approx(12.5)


@pytest.mark.parametrize(
    ("text", "prefix", "cause"),
    [
        (COLUMN * 50, "", "too many.*observed:"),
        ("rank\n" + COLUMN, "", "observed:"),
        ("batch,rank\n" + NUMBERED, "", "twice.*observed:"),
        ("batch\n0\n1\n2\n", "observed:", "numbers the batches"),
        ("12\n12.5\n", "observed:", "not 12.5"),
        ("rank\nl2\n13\n", "observed:", "line 2: 'l2'"),
        ("rank,count\n12,5\n13,7\n", "observed:", "histogram"),
        ("seq,received\n0,1\n1,1\n2,0\n3,1\n4,1\n", "", "--trace"),
        ("lost\n0\n0\n1\n", "", "--trace"),
        ("seq,rssi\n0,12\n1,9\n3,7\n", "", "--trace"),
        ("64 bytes from far: icmp_seq=1 ttl=62 time=4 ms\n", "", "--trace"),
    ],
)
def test_records_are_not_histograms(text, prefix, cause):
    with pytest.raises(batskit.InputError, match=cause):
        ranks(text, prefix)


@pytest.mark.parametrize("options", [{}, {"float_format": "%.4f"}, {"sep": ";", "decimal": ","}])
def test_pandas_heading_above_floats(options):
    text = pd.Series([0, 0.2, 0.8]).to_csv(index=False, **options)
    assert list(ranks(text).probabilities) == [0, 0.2, 0.8]
    assert dict(batskit.DegreeDistribution("ranks.txt")) == {2: 0.2, 3: 0.8}


def test_pandas_heading_above_the_ranks_of_a_network():
    expected = batskit.LineNetwork([0.2, 0.2]).ranks()
    with pytest.warns(batskit.BatskitWarning, match="pandas.*left out"):
        found = ranks(pd.Series(expected.probabilities).to_csv(index=False))
    assert (found.batch_size, found.capacity) == (16, pytest.approx(expected.capacity))


@pytest.mark.parametrize(
    ("text", "capacity"),
    [
        ("0\n0.2\n0.8\n", 1.8),
        ("0\n" + "0.022222222222222223\n" * 15 + "0.6666666666666666\n", 40 / 3),
        ("0\n" * 17 + "500\n", 17),
        ("0,0.0,0.2,0.8\n", 2.8),
        ("0,1\n12,400\n13,599\n", 12.587),
    ],
)
def test_what_may_be_pandas_numbering_is_kept_with_a_warning(text, capacity):
    with pytest.warns(batskit.BatskitWarning, match="pandas.*read as"):
        assert ranks(text).capacity == pytest.approx(capacity)


@pytest.mark.parametrize(
    "text", ["0.0\n0.2\n0.8\n", "0,0.2,0.8\n", "[0; 0.2; 0.8]", "0\n0.2\n0.8\n0\n", "0\n200\n800\n"]
)
def test_a_plain_first_zero_is_data(text):
    assert ranks(text).capacity == pytest.approx(1.8)


def test_pandas_heading_above_two_columns():
    text = pd.DataFrame([(2, 0.2), (3, 0.8)]).to_csv(index=False)
    assert ranks(text).capacity == pytest.approx(2.8)
    assert dict(batskit.DegreeDistribution("ranks.txt")) == {2: 0.2, 3: 0.8}


def test_pandas_heading_above_observed_ranks():
    series = pd.Series(OBSERVED)
    assert ranks(series.to_csv(), "observed:").capacity == pytest.approx(12.5)
    with pytest.warns(batskit.BatskitWarning, match="pandas.*left out"):
        assert ranks(series.to_csv(index=False), "observed:").capacity == pytest.approx(12.5)


def test_bare_flags_point_to_the_trace():
    with pytest.warns(batskit.BatskitWarning, match="--trace"):
        ranks("1\n1\n0\n1\n1\n")


def test_a_file_whose_name_looks_prefixed_keeps_it():
    assert without_prefixes("counts:a") == "a"
    Path("counts:a").write_text("0,0.5,0.5")
    assert without_prefixes("counts:a") == "counts:a"
    assert batskit.RankDistribution("counts:a").capacity == 1.5


def test_scipys_deprecations_do_not_refuse_a_matlab_file(monkeypatch):
    import scipy.io

    def loadmat(*arguments, load=scipy.io.loadmat, **keywords):
        warnings.warn("the default is changing", DeprecationWarning, stacklevel=1)
        return load(*arguments, **keywords)

    monkeypatch.setattr(scipy.io, "loadmat", loadmat)
    file = io.BytesIO()
    savemat(file, {"H": sparse.eye(3, format="csc")})
    assert matlab._load(file.getvalue(), 9)["H"].toarray().tolist() == np.eye(3).tolist()


def test_one_matlab_file_gives_both_ranks_and_precode():
    savemat("both.mat", {"H": sparse.csc_array([[1.0, 1, 0], [0, 1, 1]]), "h": [0, 0.5, 0.5]})
    assert batskit.RankDistribution("both.mat").capacity == 1.5
    assert batskit.Precode.load("both.mat").dimension == 1


@pytest.mark.parametrize("letter", ["1", "\n"])
def test_a_long_run_of_one_letter_is_refused_without_delay(letter):
    with pytest.raises(batskit.InputError, match="not a number"):
        ranks(letter * 300_000 + "x]")


@pytest.mark.slow
def test_a_vector_is_read_from_a_workspace_too_large_to_unpack():
    variables = {"big": np.zeros((9000, 9000), np.uint8), "h": sparse.csc_array([[0, 0.5, 0.5]])}
    savemat("all.mat", variables, do_compression=True)
    assert batskit.RankDistribution("all.mat").capacity == 1.5


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from([*'01 \n\n,;[]"#', "12", "0.5", "1e999", "rank", "lost", "seq", "l", "x"]),
        max_size=16,
    ).map("".join),
    st.sampled_from(["", "observed:", "counts:"]),
)
def test_any_text_gives_ranks_or_an_input_error(text, prefix):
    try:
        with warnings.catch_warnings(action="ignore", category=batskit.BatskitWarning):
            found = ranks(text, prefix)
    except batskit.InputError:
        return
    assert sum(found.probabilities) == pytest.approx(1)
