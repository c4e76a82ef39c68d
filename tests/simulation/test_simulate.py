import numpy as np
import pytest
from hypothesis import given
from scipy import stats
from support import strategies, wire
from support.reference import H1, H3, PSI, TWO_LINKS
from support.statistics import assert_binomial, assert_same_share

import batskit

CODE = batskit.Code(packets=64, degrees=PSI[3], precode="peg:3,6")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("psi", "setting", "known"),
    [
        (5, H1, {17: 0.171, 18: 0.051, 19: 0.0113, 20: 2.1e-3, 21: 3.6e-4}),
        (15, H3, {9: 0.566, 10: 0.139, 11: 0.0122, 12: 5.8e-4}),
    ],
)
def test_known_answers_with_a_peg_precode(psi, setting, known):
    code = batskit.Code(packets=128, degrees=PSI[psi], precode="peg:3,6", **setting)
    result = batskit.simulate(code, TWO_LINKS, batches=known, trials=200_000, seed=1)
    expected = np.array(list(known.values()))
    # The known answers are for another PEG graph, which moves them by a few percent.
    assert np.all(
        abs(result.failure - expected) < 0.05 * expected + 5 * np.sqrt(expected / result.trials)
    )


def test_the_ensemble_has_the_floor_of_its_tight_bound():
    code = batskit.Code(packets=128, degrees=PSI[5], precode="ensemble:3,6")
    result = batskit.simulate(code, TWO_LINKS, batches=[22, 24], trials=50_000)
    assert_binomial(result.failures, result.trials, [0.015, 0.012])


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"decoder": "ml"}, {"failures": 500, "batches": 12}, {"rare": True, "batches": 13}],
)
def test_counts_depend_on_the_seed_and_not_on_the_workers(options):
    def run(seed, workers):
        return batskit.simulate(
            CODE, TWO_LINKS, trials=20_000, seed=seed, workers=workers, **options
        ).to_dict()

    assert run(1, 1) == run(1, 2) == run(1, 5) != run(2, 1)


def test_intervals_are_exact_and_no_failure_is_an_upper_limit():
    result = batskit.simulate(CODE, TWO_LINKS, batches=[1, 10, 60], trials=1000)
    for i, count in enumerate(result.failures):
        expected = stats.binomtest(count, 1000).proportion_ci()
        assert (result.low[i], result.high[i]) == pytest.approx(expected)
    assert result.failures[-1] == 0
    assert result.batches_needed(1e-3) is None
    assert result.batches_needed(4e-3) == 60


def test_a_run_says_why_it_stopped():
    by_failures = batskit.simulate(CODE, TWO_LINKS, batches=12, failures=100)
    assert (by_failures.stopped, by_failures.failures[0] >= 100) == ("failures", True)
    assert (
        batskit.simulate(CODE, TWO_LINKS, batches=12, failures=10**6, trials=50).stopped == "trials"
    )
    assert batskit.simulate(CODE, TWO_LINKS, seconds=0.01).stopped == "time"


def test_a_code_that_never_decodes_ends():
    with pytest.warns(batskit.BatskitWarning, match="no trial decoded"):
        result = batskit.simulate(batskit.Code(packets=32, degrees={32: 1}), TWO_LINKS, trials=100)
    assert (result.failure[-1], result.mean_batches) == (1, None)


def peels(code, network, batches, random):
    """BP on real matrices."""
    ranks = random.choice(
        code.batch_size + 1, batches, p=network.ranks(code.batch_size, code.field).probabilities
    )
    systems = [
        ([c for c, _ in check], np.array([[v for _, v in check]])) for check in code.precode.checks
    ]
    for rank in ranks:
        degree = random.choice(list(code.degrees), p=list(code.degrees.values()))
        symbols = random.choice(code.symbols, degree, replace=False).tolist()
        systems.append((symbols, random.integers(code.field, size=(rank, degree))))
    known, before = set(), None
    while len(known) != before:
        before = len(known)
        for symbols, matrix in systems:
            left = [i for i, symbol in enumerate(symbols) if symbol not in known]
            if 0 < len(left) <= len(matrix) and len(
                wire.reduced(code.field, matrix[:, left])[1]
            ) == len(left):
                known.update(symbols)
    return len(known) == code.symbols


@pytest.mark.parametrize(("field", "batches"), [(2, 9), (4, 6)])
@pytest.mark.slow
def test_bp_by_counters_agrees_with_bp_on_real_matrices(field, batches):
    code = batskit.Code(
        packets=8, degrees={2: 0.3, 3: 0.4, 5: 0.3}, batch_size=4, field=field, precode="peg:3,6"
    )
    random, trials = np.random.default_rng(1), 2000
    failures = sum(not peels(code, TWO_LINKS, batches, random) for _ in range(trials))
    result = batskit.simulate(code, TWO_LINKS, batches=batches, trials=100_000)
    assert 0.05 < result.failure[0] < 0.95
    assert_same_share(failures, trials, result.failures[0], result.trials)


@pytest.mark.slow
@pytest.mark.parametrize("field", [2, 4, 8, 16, 32, 64, 128, 256])
def test_ml_of_a_dense_code_is_the_rank_of_a_random_matrix(field):
    code = batskit.Code(packets=6, degrees={6: 1}, batch_size=1, field=field)
    result = batskit.simulate(
        code, batskit.LineNetwork(0), decoder="ml", batches="6:9", trials=100_000
    )
    expected = [1 - np.prod(1 - float(field) ** np.arange(-n, 6 - n)) for n in result.batches]
    assert_binomial(result.failures, result.trials, expected)


@pytest.mark.slow
@given(strategies.fixed_codes, strategies.networks)
def test_ml_fails_no_more_often_than_bp(code, network):
    ml, bp = (
        batskit.simulate(code, network, decoder=d, batches="1:20", trials=3000)
        for d in ("ml", "bp")
    )
    assert np.all(ml.failure <= bp.failure + 5 * np.sqrt(0.5 / 3000))


def test_too_many_links_with_bursts_are_refused_before_any_is_computed(monkeypatch):
    monkeypatch.delattr("batskit._model.hops.hop")
    code = batskit.Code(packets=512, batch_size=256, degrees={300: 1})
    network = batskit.LineNetwork([0.01 + link / 1000 for link in range(38)], burst=3)
    with pytest.raises(batskit.InputError, match="38 different links with bursts are too many"):
        batskit.simulate(code, network)
