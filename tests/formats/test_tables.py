"""One way of writing a table holds for every kind of input."""

import itertools
import math
from pathlib import Path

import pytest

import batskit
from batskit._formats.distributions.enumerators import read_enumerator
from batskit._formats.traces.reader import read_trace

# The heading, the rows, how the file is read, and what that must give.
KINDS = {
    "trace": (
        ["rtt", "seq"],
        [[1.5, 7], [1.25, 8], [2.5, 11], [1.5, 12]],
        lambda path: list(read_trace(path).lost),
        [0, 0, 1, 1, 0, 0],
    ),
    "degrees": (
        ["probability", "degree"],
        [[0.25, 2], [0.125, 3], [0.625, 12]],
        lambda path: dict(batskit.DegreeDistribution(path)),
        {2: 0.25, 3: 0.125, 12: 0.625},
    ),
    "observed ranks": (
        ["seconds", "rank"],
        [[0.5, 12], [1.5, 13], [2.5, 14]],
        lambda path: batskit.RankDistribution(f"observed:{path}").capacity,
        pytest.approx(13),
    ),
    "enumerator": (
        ["count", "weight"],
        [[1, 0], [7.5, 3], [9, 4]],
        read_enumerator,
        pytest.approx({0: 0, 3: math.log(7.5), 4: math.log(9)}),
    ),
    "matrix": (
        ["a", "b", "c", "d"],
        [[1, 1, 0, 1], [0, 1, 1, 1]],
        lambda path: batskit.Precode.load(path).matrix().toarray().tolist(),
        [[1, 1, 0, 1], [0, 1, 1, 1]],
    ),
}
DIALECTS = [(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", "."), (" ", ","), (" | ", ".")]


def sums(rows):
    columns = zip(*rows, strict=True)
    return [f"{sum(float(cell.replace(',', '.')) for cell in column):.0f}" for column in columns]


DRESSINGS = {
    "plain": lambda rows: rows,
    "title": lambda rows: [["Results of Monday"], [], *rows],
    "padded title": lambda rows: [["Results", ""], ["", ""], *rows],
    "comments": lambda rows: [["# made on 3 May"], *rows[:2], ["% 1 more"], *rows[2:], ["// end"]],
    "units": lambda rows: [rows[0], ["[ms]", *["-"] * (len(rows[0]) - 1)], *rows[1:]],
    "rule": lambda rows: [rows[0], ["---"] * len(rows[0]), *rows[1:]],
    "total": lambda rows: [*rows, ["Total", *sums(rows[1:])[1:]]],
    "quotes": lambda rows: [[f'"{cell}"' for cell in row] for row in rows],
    "empty column": lambda rows: [[*row, ""] for row in rows],
}


@pytest.mark.parametrize("dressing", DRESSINGS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_reader_takes_every_form_of_table(kind, dressing):
    heading, rows, read, expected = KINDS[kind]
    encodings = itertools.cycle(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    for (separator, decimal), encoding in zip(DIALECTS, encodings, strict=False):
        cells = [heading, *([str(cell).replace(".", decimal) for cell in row] for row in rows)]
        text = "".join(separator.join(row) + "\r\n" for row in DRESSINGS[dressing](cells))
        Path("table.csv").write_bytes(text.encode(encoding))
        assert read("table.csv") == expected, text


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("bad", ["l2", "#REF!", "twelve"])
def test_a_bad_cell_in_the_first_row_is_named(kind, bad):
    heading, rows, read, _ = KINDS[kind]
    cells = [heading, [*rows[0][:-1], bad], *rows[1:]]
    Path("table.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in cells))
    with pytest.raises(batskit.InputError, match=f"'{bad}' is not a"):
        read("table.csv")


def matrix_in(*rows):
    Path("table.csv").write_text("\n".join(rows))
    return batskit.Precode.load("table.csv").matrix().toarray().tolist()


def test_a_row_named_sum_is_a_check_unless_it_adds_up_the_columns():
    heading, x, y, named = ",a,b,c,d", "x,1,1,0,1", "y,1,0,0,1", "sum,0,1,1,1"
    assert matrix_in(heading, x, y, "sum,2,1,0,2") == [[1, 1, 0, 1], [1, 0, 0, 1]]
    assert matrix_in(heading, x, y, named) == [[1, 1, 0, 1], [1, 0, 0, 1], [0, 1, 1, 1]]
    assert matrix_in(heading, x, named, y) == [[1, 1, 0, 1], [0, 1, 1, 1], [1, 0, 0, 1]]
    with pytest.raises(batskit.InputError, match="'Total' is not a whole number"):
        matrix_in("1,1,0,1", "0,1,1,1", "Total,9,9,9")
