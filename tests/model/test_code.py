import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from support import strategies
from support.reference import FROZEN, TWO_LINKS

import batskit

SAMPLE = (FROZEN / "code-1.json").read_text()


@given(strategies.fixed_codes)
def test_a_saved_code_comes_back_equal(code):
    code.save("code.json")
    assert batskit.Code.load("code.json") == code


def test_a_misspelt_key_is_pointed_out():
    Path("code.json").write_text(SAMPLE.replace('"sampling"', '"samplng"'))
    with pytest.warns(batskit.BatskitWarning, match="samplng"):
        batskit.Code.load("code.json")


def test_a_code_file_without_its_sampling_opens_with_a_warning():
    Path("code.json").write_text(SAMPLE.replace('"sampling": "balanced",', ""))
    with pytest.warns(batskit.BatskitWarning, match="taken as uniform"):
        assert batskit.Code.load("code.json").sampling == "uniform"


def test_the_frozen_code_file_opens_whole():
    code, document = batskit.Code.load(FROZEN / "code-1.json"), json.loads(SAMPLE)
    assert (code.packets, code.batch_size, code.field, code.sampling) == (12, 4, 16, "balanced")
    assert dict(code.degrees) == {3: 0.25, 4: 0.75}
    assert json.loads(json.dumps(code.precode.checks)) == document["precode"]["checks"]
    assert code.networks == (
        batskit.LineNetwork([0.1, 0.2], recoding="systematic", relay_packets=5),
        batskit.RankDistribution([0, 0, 0.25, 0.25, 0.5]),
    )
    assert code.evidence == document["evidence"] != {}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_windows_editor_does_no_harm(encoding):
    Path("code.json").write_text(SAMPLE, encoding, newline="\r\n")
    assert batskit.Code.load("code.json") == batskit.Code.load(FROZEN / "code-1.json")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SAMPLE.replace('"format": 1', '"format": 5'), "newer"),
        (SAMPLE[:200], "line"),
        ("[" * 100_000, "nested"),
        (SAMPLE.replace('"batch_size": 4', '"batch_size": 1000000'), "256"),
        (SAMPLE.replace('"length": 18', '"length": 4000000000'), "60,000"),
        (SAMPLE.replace('"packets": 12', '"packets": 13'), "dimension 12"),
        (SAMPLE.replace('"packets": 12', '"packets": "12"'), "packets"),
        ("{}", "not a code file"),
    ],
    ids=range(8),
)
def test_a_bad_code_file_names_its_cause(text, cause):
    Path("code.json").write_text(text)
    with pytest.raises(batskit.InputError, match=cause):
        batskit.Code.load("code.json")


def test_mass_above_k_moves_to_k():
    with pytest.warns(batskit.BatskitWarning, match="moves to degree 8"):
        code = batskit.Code(packets=8, degrees={3: 0.5, 8: 0.25, 30: 0.25})
    assert dict(code.degrees) == {3: 0.5, 8: 0.5}


@pytest.mark.slow
def test_codes_and_results_pass_through_a_spawned_pool():
    code = batskit.Code(packets=16, degrees={8: 1}, precode="peg:3,6")
    here = batskit.simulate(code, TWO_LINKS, trials=5000)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = pool.submit(batskit.simulate, code, TWO_LINKS, trials=5000).result()
        piecemeal = batskit.simulate(code, TWO_LINKS, trials=5000, executor=pool)
        design = pool.submit(batskit.design, 8, TWO_LINKS, effort=0.02).result()
        analysis = pool.submit(batskit.analyze, code, TWO_LINKS).result()
        error = pool.submit(batskit.LineNetwork, 2).exception()
    assert here.to_dict() == there.to_dict() == piecemeal.to_dict()
    assert design.code == batskit.design(8, TWO_LINKS, effort=0.02).code
    assert np.all(analysis.failure <= 1)
    assert not analysis.failure.flags.writeable
    assert isinstance(error, batskit.InputError)
