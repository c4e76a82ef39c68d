"""Pasted or saved text, cut into rows of cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


def lines_of(text: str) -> tuple[list[str], float]:
    """The lines without the trimmings of MATLAB, NumPy and LaTeX, and MATLAB's common factor."""
    text = re.sub(r"(?m)^ *\"?sep=.\"? *$", "", text)
    text, wrapped = re.subn(r"(?m)^ *Columns? \d+( through \d+| and \d+)?:? *$", "", text)
    text = re.sub(r"\\\\|\\(hline|toprule|midrule|bottomrule)|\\(begin|end)\{.*\}|\$", " ", text)
    if factor := re.search(r"(?m)^ *(1\.0e[-+]\d{1,3}) \* *$", text):
        text = text.replace(factor[0], "", 1)
    if rows := re.fullmatch(r"\s*(?:[\w.]+ *=\s*)?(?:[\w.]*\()?\s*\[(.*)\][^][]*", text, re.DOTALL):
        nested = "[" in rows[1]
        text = re.sub(r"\]\s*,?", "\n", rows[1]).replace("[", "") if nested else rows[1]
        text = text.replace(";", "\n") if nested or "," not in text or "." in text else text
        wrapped = not nested and ";" not in rows[1] and bool(re.search(r", *\n", text))
    else:
        text = re.sub(r"\A(\s*)[\w.]+ *=", r"\1", text).rstrip(" \n").strip("(){}")
    lines = [text.replace("\n", " ")] if wrapped else text.split("\n")
    return lines, float(factor[1]) if factor else 1.0


def split(lines: list[str], separator: str) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if separator == " ":
            line = re.sub(r" %", "%", " ".join(line.split()))
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:  # a cell of a hundred thousand letters: not this separator
            cells = [line]
        cells = [cell.strip().strip("'") for cell in cells]
        if separator == " ":
            cells = [cell.removesuffix(",") for cell in cells]
        if re.search(r"[^-:=+|\s]", "".join(cells)):
            yield Row(number, cells)
