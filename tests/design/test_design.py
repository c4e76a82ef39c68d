from pathlib import Path

import pytest
from support.reference import H1, H3, TWO_LINKS
from support.statistics import assert_not_above

import batskit


def confirm(design, network=None, batches=None, failures=2500):
    """From the saved file, with another seed, in as many trials as would show that many failures
    at the target. 2,500 tell the target from 1.1 times as much, and 800 from 1.18 times."""
    trials = round(failures / design.target)
    design.code.save("code.json")
    result = batskit.simulate(
        batskit.Code.load("code.json"),
        network,
        decoder=design.decoder,
        batches=batches or design.batches_needed,
        trials=trials,
        seed=12345,
    )
    assert_not_above(result.failures, trials, design.target)
    return result


@pytest.mark.parametrize(
    ("setting", "effort", "most", "paper", "limit"), [(H1, 0.3, 16, 21, 13), (H3, 0.12, 10, 12, 6)]
)
@pytest.mark.slow
def test_codes_without_a_plan_beat_the_paper(setting, effort, most, paper, limit):
    design = batskit.design(128, TWO_LINKS, effort=effort, sampling="balanced", **setting)
    assert (design.basis, design.limit) == ("measured", limit)
    assert design.batches_needed <= most
    assert abs(design.paper.batches_needed - paper) <= 1
    assert design.batches_needed == design.simulation.batches_needed(1e-3)
    confirm(design)


@pytest.mark.slow
def test_it_beats_the_paper():
    design = batskit.design(128, TWO_LINKS, effort=0.1)
    assert (design.batches_needed, design.basis, design.limit) == (14, "exact", 13)
    assert abs(design.paper.batches_needed - 21) <= 1
    confirm(design)


@pytest.mark.slow
def test_the_papers_headline():
    design = batskit.design(128, TWO_LINKS, precode="peg:3,6", sampling="uniform", effort=0.5)
    assert (design.code.symbols, design.code.sampling) == (256, "uniform")
    assert design.batches_needed <= 21
    assert 30 <= design.no_precode.batches_needed <= 33
    confirm(design)


@pytest.mark.slow
def test_ml_within_a_budget():
    design = batskit.design(128, TWO_LINKS, decoder="ml", max_inactivations=10, effort=0.08)
    assert design.batches_needed <= 14
    assert confirm(design, failures=800).inactivations[0] <= 10


@pytest.mark.slow
def test_one_seed_gives_one_file():
    files = []
    for seed, workers in (1, 1), (1, 3), (2, 1):
        batskit.design(24, TWO_LINKS, effort=0.03, seed=seed, workers=workers).code.save(
            "code.json"
        )
        files.append(Path("code.json").read_bytes())
    assert files[0] == files[1] != files[2]


@pytest.mark.slow
def test_the_evidence_repeats_the_measurement():
    design = batskit.design(24, TWO_LINKS, effort=0.1)
    evidence, batches = design.code.evidence, design.simulation.batches
    again = batskit.simulate(
        design.code, batches=batches, trials=evidence["trials"], seed=evidence["seed"]
    )
    assert again.failures.tolist() == design.simulation.failures.tolist()


@pytest.mark.slow
def test_one_code_for_several_networks():
    networks = [batskit.LineNetwork(0.05, hops=2), batskit.LineNetwork(0.4, hops=2)]
    design = batskit.design(40, networks, effort=0.05)
    for network, batches in zip(networks, design.batches_by_network, strict=True):
        confirm(design, network, batches)
    narrow = batskit.design(40, networks[0], effort=0.05).code
    assert batskit.simulate(narrow, networks[1], batches=design.batches_by_network[1]).low[0] > 1e-2


@pytest.mark.slow
def test_a_low_target_is_verified_by_splitting():
    design = batskit.design(
        16, TWO_LINKS, batch_size=4, precode=None, sampling="uniform", target=1e-8, effort=0.1
    )
    assert design.basis == "measured by splitting"
    around = [design.batches_needed - 3, design.batches_needed]
    before, there = batskit.analyze(design.code, method="exact", batches=around).failure
    assert there < 1e-8 < before


@pytest.mark.parametrize(
    ("packets", "batch_size", "field", "links"),
    [(8, 1, 2, 1), (9, 64, 256, 2), (17, 4, 2, 8), (50, 8, 7, 3)],
)
@pytest.mark.slow
def test_other_problems_are_no_worse_than_by_the_papers_method(packets, batch_size, field, links):
    network = batskit.LineNetwork(0.1, hops=links)
    design = batskit.design(
        packets, network, batch_size=batch_size, field=field, target=1e-2, effort=0.05
    )
    assert design.limit <= design.batches_needed <= design.paper.batches_needed
    confirm(design)
