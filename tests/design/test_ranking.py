"""Which of the measured codes wins, and the order of the rest."""

import dataclasses
import math

import pytest
from support.reference import TWO_LINKS

import batskit
from batskit._base.parallel import open_pool
from batskit._base.progress import working
from batskit._design.degrees.scoring import Contender
from batskit._design.final import FinalRound
from batskit._design.order import Merit, in_order, measured_merit
from batskit._design.requirements import Requirements
from batskit._model.channels import channel_of


def requirements_for(decoder):
    return Requirements(16, 16, 256, (channel_of(TWO_LINKS, 16, 16, 256),), 1e-2, decoder)


PROVEN = Merit(1.3, "bound", mean=1.1, symbols=20, proven_failure=1e-3, row_operations=30)
MEASURED = {"basis": "measured", "proven_failure": math.inf}


@pytest.mark.parametrize(
    ("decoder", "changes", "wins"),
    [
        ("ml", MEASURED | {"batches": 1.2, "mean": 2, "symbols": 99}, True),
        ("ml", MEASURED | {"mean": 1.0, "symbols": 16}, False),
        ("bp", MEASURED | {"mean": 1.0, "symbols": 99}, True),
        ("bp", MEASURED | {"mean": 1.095, "symbols": 16}, False),
        ("ml", {"mean": 1.0, "row_operations": 90}, True),
        ("ml", {"proven_failure": 9e-3, "row_operations": 20, "symbols": 99}, True),
        ("ml", {"proven_failure": 4e-4, "row_operations": 36, "symbols": 99}, True),
        ("ml", {"proven_failure": 1e-30, "row_operations": 40, "symbols": 16}, False),
        ("bp", {"proven_failure": 9e-3, "symbols": 16}, True),
    ],
)
def test_each_step_of_the_order(decoder, changes, wins):
    other = dataclasses.replace(PROVEN, **changes)
    for merits in [PROVEN, other], [other, PROVEN]:
        best = in_order(merits, lambda merit: merit, requirements_for(decoder))[0]
        assert best == (other if wins else PROVEN)


def test_an_extrapolated_number_counts_as_one_more():
    found = batskit.design(16, TWO_LINKS, target=1e-2, effort=0.02, workers=1).no_precode
    guessed = dataclasses.replace(found, basis="extrapolated")
    first, second = (measured_merit(one, requirements_for("bp")) for one in (found, guessed))
    assert (second.batches - first.batches) * 16 / TWO_LINKS.ranks().capacity == pytest.approx(1)


def test_no_two_runners_up_read_the_same():
    design = batskit.design(24, TWO_LINKS, sampling="balanced", effort=0.05, workers=1)
    rows = [
        (c.batches_needed, c.code.symbols, c.code.sampling) for c in (design, *design.runners_up)
    ]
    assert len(set(rows)) == len(rows) > 1


@pytest.mark.slow
@pytest.mark.parametrize("decoder", ["bp", "ml"])
def test_a_lossless_link_gets_no_precode(decoder):
    design = batskit.design(64, batskit.LineNetwork(0), decoder=decoder, effort=0.05, workers=1)
    assert (design.batches_needed, design.code.precode) == (5, None)
    assert design.mean_batches < 4.05


def test_the_runners_up_go_by_their_measurement_and_not_by_the_searchs_guess():
    requirements = requirements_for("bp")
    poor, good = (
        Contender(requirements.code(None, "balanced", {degree: 1}), score=10) for degree in (2, 8)
    )
    with open_pool(1, None) as pool, working("Measuring") as step:
        ranking = FinalRound(requirements, 1, 1e5, pool, step).ranking([poor, good])
    assert [one.code for one in ranking] == [good.code, poor.code]


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0, 0.01])
def test_of_codes_that_tie_exactly_the_smallest_wins(loss):
    design = batskit.design(5, batskit.LineNetwork(loss), effort=0.1, workers=1)
    assert (design.batches_needed, design.mean_batches, design.code.symbols) == (1, 1, 5)
    sizes = [one.code.symbols for one in design.runners_up if one.basis == "measured"]
    assert sizes == sorted(sizes)
