"""Results and models as values: copied, compared, shown, and handed to other libraries."""

import dataclasses
import functools
import pickle
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure
from support.reference import TWO_LINKS

import batskit
from batskit import LineNetwork

CODE = batskit.Code(packets=16, degrees={8: 0.25, 12: 0.75}, networks=[TWO_LINKS])
MARKUP = "<img src=x onerror=alert(1)> & $x$"


@functools.cache
def trace(run=3):
    return batskit.Trace(([False] * 12 + [True] * run) * 30)


RESULTS = {
    "analysis": lambda: batskit.analyze(CODE, method="exact", batches="2:6"),
    "simulation": lambda: batskit.simulate(CODE, decoder="ml", batches="2:6", trials=100),
    "design": functools.cache(lambda: batskit.design(8, TWO_LINKS, effort=0.01)),
    "candidate": lambda: RESULTS["design"]().paper,
    "optimization": lambda: batskit.optimize(packets=16, network=TWO_LINKS, search="asymptotic"),
    "code": lambda: CODE,
    "degrees": lambda: CODE.degrees,
    "ranks": TWO_LINKS.ranks,
}


def parsed(html):
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(html)
    return tags, texts


@pytest.mark.parametrize(
    ("before", "changes", "after"),
    [
        ({"loss": 0.2, "hops": 4}, {"loss": 0.3}, {"loss": [0.3] * 4}),
        ({"loss": [0.1, 0.2]}, {"loss": "0.3"}, {"loss": [0.3, 0.3]}),
        ({"loss": 0.2, "hops": 4}, {"loss": [0.1, 0.3]}, {"loss": [0.1, 0.3]}),
        ({"loss": 0.2, "hops": 4}, {"loss": [0.1]}, {"loss": 0.1}),
        ({"loss": 0.2, "hops": 4}, {"burst": 3}, {"loss": [0.2] * 4, "burst": 3}),
        ({"loss": [0.2] * 4, "burst": 3}, {"hops": 2}, {"loss": [0.2] * 2, "burst": 3}),
        ({"loss": [0.2] * 4, "burst": 3}, {"loss": "0.1,0.3"}, {"loss": [0.1, 0.3], "burst": 3}),
        ({"loss": [0.1, 0.2]}, {"interleave": 2}, {"loss": [0.1, 0.2], "interleave": 2}),
    ],
)
def test_a_changed_network_keeps_what_was_not_changed(before, changes, after):
    network = pickle.loads(pickle.dumps(LineNetwork(**before)))
    assert dataclasses.replace(network, **changes) == LineNetwork(**after)


def test_a_changed_trace_stands_for_every_link():
    expected = LineNetwork(trace=trace(2), hops=3)
    for network in LineNetwork(trace=trace(), hops=3), LineNetwork(0.1, hops=3, burst=2):
        assert dataclasses.replace(network, trace=trace(2)) == expected
    assert dataclasses.replace(expected, interleave=1) == expected
    with pytest.raises(batskit.InputError, match="a trace gives"):
        dataclasses.replace(expected, loss=0.3)
    with pytest.raises(batskit.InputError, match="do not fit 3 hops"):
        dataclasses.replace(LineNetwork([0.1, 0.2]), hops=3)


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_equals_its_copy_and_has_a_view(kind):
    result = RESULTS[kind]()
    copy = pickle.loads(pickle.dumps(result))
    assert (copy, hash(copy)) == (result, hash(result))
    assert {"table", "td"} <= parsed(result._repr_html_())[0]


def test_curves_that_differ_are_not_equal():
    curve = RESULTS["analysis"]()
    for changes in {"failure": curve.failure / 2}, {"label": "x"}, {"inactivations": None}:
        assert dataclasses.replace(curve, **changes) != curve


def test_a_design_is_brief():
    design = RESULTS["design"]()
    assert len(repr(design)) < 200
    assert str(design).startswith("Batches needed")


@pytest.mark.posix
def test_users_words_stay_text_in_html(tmp_path):
    (file := tmp_path / f"{MARKUP}.txt").write_text("lost\n" + ("0\n" * 12 + "1\n" * 3) * 30)
    design = batskit.design(4, LineNetwork(trace=file), effort=0.01, target=0.1)
    for result in dataclasses.replace(RESULTS["analysis"](), label=MARKUP), design, design.code:
        tags, texts = parsed(result._repr_html_())
        assert tags <= {"table", "tr", "th", "td"}
        assert any(MARKUP in text for text in texts)


def test_distributions_become_vectors_that_read_back():
    vector = np.array(CODE.degrees)
    assert (vector.size, vector[7], vector[11], vector.sum()) == (12, 0.25, 0.75, 1)
    assert batskit.DegreeDistribution(CODE.degrees.vector(16)) == CODE.degrees
    assert tuple(np.array(TWO_LINKS.ranks())) == TWO_LINKS.ranks().probabilities
    with pytest.raises(batskit.InputError, match="from 12"):
        CODE.degrees.vector(11)


def test_a_curve_is_read_at_its_points_and_as_a_frame():
    for curve in RESULTS["analysis"](), RESULTS["simulation"]():
        frame = curve.to_frame().set_index("batches")
        assert curve.at(3) == frame.failure[3] == curve.failure[1]
        assert frame.inactivations.tolist() == curve.inactivations.tolist()
        with pytest.raises(batskit.InputError, match="from 2 to 6 batches, and none at 7"):
            curve.at(7)


@pytest.mark.parametrize("kind", ["simulation", "design", "degrees", "ranks", "trace"])
def test_plot_draws_into_the_callers_axes(kind, tmp_path):
    figure = Figure(figsize=(9, 2))
    untouched, ours = figure.subfigures(1, 2)[1].subplots(2)
    what = trace() if kind == "trace" else RESULTS[kind]()
    assert batskit.plot(what, "figure.svg", title="mine", ax=ours) is figure
    assert (ours.has_data(), untouched.has_data(), len(figure.axes)) == (True, False, 2)
    assert (ours.get_title(), figure.get_figwidth()) == ("mine", 9)
    assert (tmp_path / "figure.svg").exists()
    with pytest.raises(batskit.InputError, match="one set of Matplotlib axes"):
        batskit.plot(what, ax=[ours, untouched])


def test_the_asymptotic_rate_is_explained(command):
    line = "optimize --packets 128 --precode ensemble:3,6 --loss 0.2,0.2 --search asymptotic"
    assert " symbols a batch, the most at which BP recovers 50%" in command(line).out


def test_curves_join_what_the_axes_hold_already():
    axes = Figure().subplots()
    axes.semilogy([2, 6], [1, 1e-12], label="mine")
    for label in "first bound", "second bound":
        batskit.plot(batskit.analyze(CODE, batches="2:6"), ax=axes, labels=[label])
    expected = ["mine", "first bound", "limit for any code", "second bound"]
    assert [text.get_text() for text in axes.get_legend().texts] == expected
    lines, labels = axes.get_legend_handles_labels()
    assert (labels, len({line.get_color() for line in lines})) == (expected, 4)
    assert axes.get_ylim()[0] <= 1e-12
