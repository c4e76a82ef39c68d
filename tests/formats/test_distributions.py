from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import batskit

DEGREES = {2: 0.25, 3: 0.125, 12: 0.625}
DENSE = [DEGREES.get(degree, 0) for degree in range(1, 13)]
TEXTS = [
    "0.25x^2 + 0.125x^3 + 0.625x^12",
    "2:0.25,3:0.125,12:0.625",
    '{"2": 0.25, "3": 0.125, "12": 0.625}',
    r"$\Psi(x) = 0.25 x^2 + 0.125 x^{3} + 0.625 x^{12}$",
    "\\Psi_5(x) &= 0.25\\,x^{2} + 0.125 x^3 \\\\\n &\\quad + 0.625 x^{12}.",
    "0.25*x**2 + 0.125*x**3 +\n  0.625*x**12",
    "Ψ(x) = 0.25x² + 0.125x³ + 0.625x¹²",
    "0,25x^2 + 0,125x^3 + 0,625x^12",
    "0 0.25 0.125 0 0 0 0 0 0 0 0 0.625",
    "0,0.25,0.125,0,0,0,0,0,0,0,0,0.625",
    "psi = [0 0.25 0.125 0 0 0 ...\n 0 0 0 0 0 0.625];",
    "[0; 0.25; 0.125; 0; 0; 0; 0; 0; 0; 0; 0; 0.625]",
    "[1e-17, 0.25, 0.125, -2e-16, 0, 0, 0, 0, 0, 0, 0, 0.625, 3e-14]",
    "\n".join(map(str, DENSE)),
    "\n".join(map(str, DENSE)).replace(".", ","),
    repr(np.array(DENSE)),
    "degree,probability\n2,0.25\n3,0.125\n12,0.625\n",
    "PROBABILITY\tDEGREE\n0.25\t2\n0.125\t3\n0.625\t12\n",
    "Degree;Probability\n2;0,25\n;\n3;0,125\n\n12;0,625\n",
    'degree,probability\n2,"0,25"\n3,"0,125"\n12,"0,625"\n',
    "Table 4: degrees for K = 128,\n\nDegree,Share (%)\n2,25%\n3,12.5%\n12,62.5%\nTotal,100%\n",
    "degree;percent\n2;25\n3;12,5\n12;62,5\n",
    "2 0.25\n3 0.125\n12 0.625",
    "degree,2,3,12\nprobability,0.25,0.125,0.625",
    "d\t1\t2\t3\t4\t12\npsi\t\t0.25\t0.125\t\t0.625",
    "Degrees (16 x 128)\ndegree,probability\n1,\n2,0.25\n3,0.125\n12,0.625",
    "psi = [\n2 0.25\n3 0.125\n12 0.625\n];",
    ",0\n2,0.25\n3,0.125\n12,0.625",
    str(DEGREES),
    r"0.25\,x^{2} + 0.125\,x^{3} + 0.625\,x^{12}",
    r"\left. 0.25 \cdot x^2 + 0.125 \times x^3 \right. \\ \left. + 0.625 \cdot x^{12} \right.",
    "0.25·x² + 0.125·x³ + 0.625×x¹²",
    "0.25  x^2 + 0.125\tx^3 + 0.625  x^12",
]


@pytest.mark.parametrize("text", TEXTS)
def test_text_as_an_argument_and_in_a_file(text):
    assert dict(batskit.DegreeDistribution(text)) == DEGREES
    for encoding, newline in ("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"):
        Path("degrees.txt").write_text(text, encoding, newline=newline)
        assert dict(batskit.DegreeDistribution("degrees.txt")) == DEGREES


@pytest.mark.parametrize(
    "array",
    [
        np.array(DENSE, np.float16),
        np.array(DENSE, ">f4"),
        np.array(DENSE, np.longdouble),
        np.array(DENSE)[:, None],
        np.repeat(DENSE, 3)[::3],
        np.array(DENSE[::-1])[::-1],
        np.array(list(DEGREES.items())),
    ],
)
def test_arrays_and_their_files(array):
    np.save("degrees.npy", array)
    assert (
        dict(batskit.DegreeDistribution(array))
        == dict(batskit.DegreeDistribution("degrees.npy"))
        == DEGREES
    )


def test_a_matlab_file_with_both():
    savemat("both.mat", {"psi": np.array(DENSE), "h": np.array([[0.0], [0.5], [0.5]]), "K": 12})
    assert dict(batskit.DegreeDistribution("both.mat")) == DEGREES
    assert batskit.RankDistribution("both.mat").probabilities == (0, 0.5, 0.5)


@pytest.mark.parametrize(
    "source",
    [
        "0,0.25,0.75",
        "0 10 30",
        "rank,count\n2,300\n0,0\n1,100",
        "Rank,Count\n1,105\n2,315",
        "[1 100\n2 300]",
        "Observed ranks\n0\n10\n30",
        "Rank counts\n0 10 30",
        "Rank counts at the far end\n0 10 30",
        [(1, 5), (2, 15)],
        np.array([0, 1, 3], np.uint8),
        '{"ranks": [0, 0.25, 0.75]}',
    ],
)
def test_ranks_start_at_0_and_may_be_counts(source):
    assert batskit.RankDistribution(source).probabilities[:3] == (0, 0.25, 0.75)


@pytest.mark.parametrize(
    "text",
    [
        "0 0 1 3\n9 20 5 2",
        "[0, 0,\n 1, 3,\n 9, 20,\n 5, 2]",
        "Columns 1 through 4\n0 0 1 3\n9 20 5 2",
    ],
)
def test_counts_may_wrap(text):
    assert batskit.RankDistribution(text) == batskit.RankDistribution([0, 0, 1, 3, 9, 20, 5, 2])


@pytest.mark.parametrize("text", ["16", "rank\n16\n15\n16"])
def test_ranks_that_might_be_counts_are_refused(text):
    with pytest.raises(batskit.InputError, match=r"ambiguous|could hold"):
        batskit.RankDistribution(text)


@pytest.mark.parametrize("row", ["#DIV/0!,5", "13,n/a"])
def test_a_bad_cell_among_counts_is_named(row):
    with pytest.raises(batskit.InputError, match=r"line 3: '(#DIV/0!|n/a)' is not a number"):
        batskit.RankDistribution(f"rank,count\n12,100\n{row}\n14,20")


def test_a_matlab_file_with_indices():
    savemat("pairs.mat", {"d": list(DEGREES), "psi": list(DEGREES.values())})
    assert dict(batskit.DegreeDistribution("pairs.mat")) == DEGREES


def test_a_sum_within_one_percent_is_normalised():
    assert dict(batskit.DegreeDistribution("1:0.496,2:0.496")) == {1: 0.5, 2: 0.5}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("12:0.3,13:0.3", "sum to 0.6"),
        ("0:0.5,2:0.5", "from 1"),
        ("2:0.5,2:0.5", "twice"),
        ("2:-0.5,3:1.5", "-0.5"),
        ("0.5x^2 0.5x^3", r"lacks a \+"),
        ("0.1, 0.2, ..., 0.3", "left out"),
        ("degree,a,b\n2,0.5,0.4\n3,0.5,0.6", "several columns"),
        ("degree,psi1,psi2\n2,0.5,0.4\n3,0.5,0.6", "several columns"),
        (",,0.4,0.6", "empty cell"),
        ("rank,probability\n1,0.5\n2,0.5", "table of ranks"),
        ("4000000000:1", "60,000"),
        ("missing.csv", "cannot read missing.csv"),
        ("", "no degrees"),
        ([float("nan"), 1], "nan"),
        (np.ones((3, 4)) / 12, "shape"),
    ],
)
def test_bad_degrees_name_their_cause(source, cause):
    with pytest.raises(batskit.InputError, match=cause):
        batskit.DegreeDistribution(source)


def test_published_distributions(outside):
    degrees = batskit.DegreeDistribution(outside / "simDegreeK1600M32m8.txt")
    assert (round(degrees.mean, 2), 1689 in degrees) == (108.04, True)
    ranks = batskit.RankDistribution(outside / "simRankDistM32m8.txt")
    assert (ranks.batch_size, round(ranks.capacity, 3)) == (32, 23.234)
    assert batskit.RankDistribution(outside / "K256M16.mat").batch_size == 16
