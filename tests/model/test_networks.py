import math
import random

import numpy as np
import pytest
from scipy import stats
from support import wire
from support.reference import H1, H2, H3, TWO_LINKS
from support.statistics import assert_binomial

import batskit
from batskit._model.channels import Channel, fewest_batches


@pytest.mark.parametrize(
    ("setting", "first", "in_ten_thousandths", "capacity"),
    [
        (H1, 5, [1, 4, 25, 110, 387, 1041, 2062, 2795, 2339, 1039, 190, 8], 11.9119),
        (H2, 1, [2, 25, 207, 1027, 2846, 3805, 1895, 194], 5.6655),
        (
            H3,
            15,
            [1, 2, 9, 30, 92, 246, 564, 1082, 1689, 2081, 1955, 1347, 650, 207, 40, 4, 0, 0],
            24.0395,
        ),
    ],
)
def test_the_papers_rank_distributions(setting, first, in_ten_thousandths, capacity):
    ranks = TWO_LINKS.ranks(**setting)
    assert [round(1e4 * p) for p in ranks.probabilities] == [0] * first + in_ten_thousandths
    assert round(ranks.capacity, 4) == capacity


def test_the_limit():
    assert [fewest_batches(Channel(TWO_LINKS.ranks(**h)), 128, 1e-3) for h in (H1, H3)] == [13, 6]


@pytest.mark.parametrize("recoding", ["random", "systematic"])
@pytest.mark.parametrize(("field", "sent"), [(2, None), (4, 6), (2, 3)])
@pytest.mark.slow
def test_ranks_match_real_matrices(recoding, field, sent):
    loss, size, trials, random = [0.1, 0.3, 0.2], 4, 3000, np.random.default_rng(1)
    counts = np.zeros(size + 1)
    for _ in range(trials):
        held = np.eye(size, dtype=np.uint8)[random.random(size) > loss[0]]
        for rate in loss[1:]:
            basis = held[wire.reduced(field, held.T)[1]]
            mixed = wire.multiply(
                field, random.integers(field, size=(sent or size, len(basis))), basis
            )
            packets = (
                np.vstack([basis, mixed])[: sent or size] if recoding == "systematic" else mixed
            )
            held = packets[random.random(len(packets)) > rate]
        counts[len(wire.reduced(field, held)[1])] += 1
    network = batskit.LineNetwork(loss, recoding=recoding, relay_packets=sent)
    assert_binomial(counts, trials, network.ranks(size, field).probabilities)


@pytest.mark.parametrize("loss", [1.5, -0.1, math.nan, 1, [], "a lot", None, [0.1] * 1001])
def test_bad_loss(loss):
    with pytest.raises(batskit.InputError, match=r"loss|links"):
        batskit.LineNetwork(loss)


def test_relays_that_only_forward_thin_the_source_s_packets():
    ranks = batskit.LineNetwork([0.1, 0.3, 0.2], recoding="none").ranks(8, 2).probabilities
    assert ranks == pytest.approx(stats.binom.pmf(range(9), 8, 0.9 * 0.7 * 0.8), rel=1e-12)


def test_each_link_s_own_packets_give_the_ranks_of_the_real_recoder():
    draw, counts, trials = random.Random(1), [0] * 5, 4000
    sent = batskit.Encoder(
        batskit.Code(packets=4, batch_size=4, field=2, systematic=True), b"1234", 1
    )
    for _ in range(trials):
        packets = sent.batch(0)
        for count, recoding in (7, "systematic"), (3, "random"), (6, "random"):
            packets = batskit.recode(packets, count, recoding=recoding, seed=draw.getrandbits(64))
            packets = [packet for packet in packets if draw.random() > 0.3]
        counts[len(wire.reduced(2, [wire.unpack(2, p[40:41]) for p in packets] or [[0]])[1])] += 1
    network = batskit.LineNetwork(0.3, hops=3, source_packets=7, relay_packets="3,6")
    assert_binomial(counts, trials, network.ranks(4, 2).probabilities)


@pytest.mark.parametrize(
    "options", [{"recoding": "none"}, {"source_packets": 20}, {"relay_packets": [15, 18]}]
)
def test_a_line_s_packets_survive_a_code_file_and_a_saved_run(options):
    network = batskit.LineNetwork(0.2, hops=3, burst=3, **options)
    batskit.Code(packets=32, degrees={12: 1}, networks=[network]).save("code.json")
    code = batskit.Code.load("code.json")
    assert code.networks == (network,)
    run = batskit.simulate(code, trials=200, save="run.csv")
    assert batskit.load_curves("run.csv")[0].limit == pytest.approx(run.limit)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"relay_packets": [15, 16, 17]}, "do not fit 2 relays"),
        ({"relay_packets": 18, "recoding": "none"}, "sends what it gets"),
        ({"source_packets": 0}, "source packets"),
    ],
)
def test_packets_that_do_not_fit_the_line(options, cause):
    with pytest.raises(batskit.InputError, match=cause):
        batskit.LineNetwork(0.2, hops=3, **options)
