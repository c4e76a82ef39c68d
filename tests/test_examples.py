"""The examples in docstrings, and in their own folder."""

import doctest
import importlib
import pkgutil
import random
import runpy
from pathlib import Path

import numpy as np
import pytest
from support.reference import ROOT, TWO_LINKS
from support.statistics import assert_binomial

import batskit

MODULES = [
    "batskit",
    *(m.name for m in pkgutil.walk_packages(batskit.__path__, "batskit.") if m.name.count(".") > 1),
]


def context():
    code = batskit.Code(packets=64, degrees={12: 0.7, 17: 0.3}, precode="peg:3,6")
    return {"batskit": batskit, "np": np, "code": code, "network": TWO_LINKS}


def has_examples(name):
    return ">>>" in Path(importlib.import_module(name).__file__).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", list(filter(has_examples, MODULES)))
def test_docstrings(name):
    result = doctest.testmod(
        importlib.import_module(name), extraglobs=context(), optionflags=doctest.ELLIPSIS
    )
    assert (result.failed, result.attempted > 0) == (0, True)


def test_the_best_code_for_13_batches():
    code = runpy.run_path(str(ROOT / "examples/thirteen_batches.py"))["build"]()
    [exact] = batskit.analyze(code, method="exact", batches=13).failure
    # The figure is that of a separate program, which counts solved batches in place of checks.
    assert (code.packets, exact) == (128, pytest.approx(1.0040e-3, rel=1e-4))
    measured = batskit.simulate(code, batches=13, trials=300_000)
    assert_binomial(measured.failures, measured.trials, exact)
    data = random.Random(1).randbytes(128 * 8)
    encoder, decoder = batskit.Encoder(code, data, 8), batskit.Decoder(code)
    assert decoder.add_many([packet for i in range(13) for packet in encoder.batch(i)[:11]])
    assert decoder.result() == data


@pytest.mark.slow
def test_the_butterfly_beats_routing_through_the_real_codec():
    found = runpy.run_path(str(ROOT / "examples/butterfly.py"))
    assert [decoder.result() for decoder in found["decoders"].values()] == [found["data"]] * 2
    assert found["PACKETS"] / (found["batches"] * found["schedule"].time) > 1.35
