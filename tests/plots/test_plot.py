from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import plans
from support.reference import TWO_LINKS

import batskit
from batskit._plots import plan_panel

CODE = batskit.Code(packets=16, degrees={8: 0.5, 12: 0.5}, precode="peg:3,6", networks=[TWO_LINKS])
MEASURED = batskit.simulate(CODE, batches=[2, 3, 4, 30], trials=1000)


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")]
)
def test_formats(suffix, start):
    batskit.plot([MEASURED, batskit.analyze(CODE)], f"figure.{suffix}")
    assert Path(f"figure.{suffix}").read_bytes().startswith(start)


def test_no_failure_is_drawn_and_written_as_an_upper_limit():
    [axes] = batskit.plot(MEASURED).axes
    curve, limits, *_ = axes.lines
    np.testing.assert_array_equal(curve.get_ydata(), MEASURED.failure[:3])
    assert limits.get_xydata().tolist() == [[30, MEASURED.high[3]]]
    assert len(axes.collections) == 1
    batskit.write_csv(MEASURED, "curve.csv")
    table = pd.read_csv("curve.csv")
    assert table["failure"].isna().tolist() == [False, False, False, True]
    np.testing.assert_allclose(table["high"], MEASURED.high)


def test_curves_differ_in_more_than_colour():
    [axes] = batskit.plot([batskit.simulate(CODE, trials=100, seed=seed) for seed in range(4)]).axes
    assert len({handle.get_marker() for handle in axes.get_legend().legend_handles[:4]}) == 4


@pytest.mark.slow
@pytest.mark.parametrize("label", [r"$\frac{$ costs 5$", "_hidden", "=1+1", "名前 <b>&"])
def test_labels_stay_text(label, command):
    axes = batskit.plot(MEASURED, "figure.pdf", labels=[label], title=label).axes[0]
    assert axes.get_legend().texts[0].get_text() == label
    batskit.simulate(CODE, trials=100, save="run.csv")
    command(f"plot run.csv --label '{label}' --csv curve.csv")
    assert pd.read_csv("curve.csv")["label"][0] == (f"'{label}" if label[0] == "=" else label)


def test_a_plan_is_drawn_as_the_ties_between_its_batches():
    axes = Figure().subplots()
    plan_panel.draw(axes, plans.small_code())
    shared, _, checks, _ = (line.get_xydata().tolist() for line in axes.lines)
    assert shared == [[1, 2], [1, 3]]  # symbol 5
    assert checks == [[2, 1], [2, 2], [3, 1], [3, 3], [4, 1], [4, 2], [4, 3]]
