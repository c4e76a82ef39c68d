import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from support import printed, strategies, wire
from support.reference import PSI, TWO_LINKS
from support.statistics import assert_not_above

import batskit
from batskit._analysis.formula import dense
from batskit._analysis.methods import choose
from batskit._analysis.residuals import residuals

DEGREES = {2: Fraction(1, 4), 3: Fraction(1, 2), 7: Fraction(1, 4)}
RANKS = [Fraction(n, 16) for n in (1, 2, 5, 8)]
ROUNDING = 1 + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "theorem"),
    [("bp-bound-closed", printed.theorem_1), ("ml-bound-closed", printed.theorem_2)],
)
@pytest.mark.parametrize(
    ("packets", "ensemble", "field"),
    [(8, None, 4), (6, (3, 6, 1), 4), (6, (3, 6, 3), 2), (8, (2, 6, 1), 3), (9, (1, 4, 1), 256)],
)
def test_closed_forms_equal_the_theorems_as_printed(method, theorem, packets, ensemble, field):
    precode = ensemble and batskit.Ensemble(packets, *ensemble)
    code = batskit.Code(
        packets=packets, degrees=DEGREES, batch_size=3, field=field, precode=precode
    )
    batches = np.array([1, 5, 12, 30])
    formula = choose(method, code, batskit.RankDistribution(RANKS)).formula
    expected = [theorem(int(n), code.symbols, DEGREES, RANKS, field, ensemble) for n in batches]
    found = np.exp(formula.curve(dense(code.degrees, code.symbols), batches))
    np.testing.assert_allclose(found, list(map(float, expected)), rtol=1e-10)


def test_lemma_6_gives_the_chance_that_erasures_defeat_the_precode():
    table = np.exp(residuals(batskit.Ensemble(12, 3, 6), closed=False))
    defeats = [
        sum(math.comb(v, a) * table[a, v - a] for a in range(max(v - 12, 1), v + 1))
        for v in (2, 4, 6, 8, 10, 13, 20)
    ]
    assert defeats == pytest.approx([0.01305, 0.05086, 0.13814, 0.36121, 0.83549, 1, 1], abs=5e-6)


@pytest.mark.slow
@given(strategies.codes(), strategies.networks)
def test_bounds_stand_in_order_above_the_simulation(code, network):
    batches, trials = range(1, 25), 4000
    for decoder in "bp", "ml":
        tight, closed = (
            batskit.analyze(code, network, method=f"{decoder}-bound{form}", batches=batches)
            for form in ("", "-closed")
        )
        assert tight.kind == closed.kind == "bound"
        assert np.all(tight.failure <= closed.failure * ROUNDING)
        assert np.all(tight.limit <= tight.failure * ROUNDING)
        measured = batskit.simulate(code, network, decoder=decoder, batches=batches, trials=trials)
        assert_not_above(measured.failures, trials, tight.failure)


@given(strategies.codes(precodes=[None]), strategies.networks)
def test_the_bp_bound_is_never_under_the_exact_value(code, network):
    bound, exact = (
        batskit.analyze(code, network, method=m, batches="1:40") for m in ("bp-bound", "exact")
    )
    assert np.all(exact.failure <= bound.failure * ROUNDING)


def test_a_bound_for_a_fixed_or_expurgated_precode_is_called_an_estimate():
    def kind(precode):
        code = batskit.Code(packets=64, degrees=PSI[3], precode=precode)
        return batskit.analyze(code, TWO_LINKS, batches=15).kind

    kinds = map(kind, ["ensemble:3,6", "ensemble:3,6,4", "peg:3,6"])
    assert list(kinds) == ["bound", "estimate", "estimate"]


@pytest.mark.slow
def test_a_costly_table_falls_back_and_says_so():
    code = batskit.Code(packets=512, degrees=PSI[5], precode="ensemble:3,6")
    with pytest.warns(batskit.BatskitWarning, match="too costly"):
        assert batskit.analyze(code, TWO_LINKS, batches=90).method == "bp-bound-closed"


def test_balanced_sampling_has_no_analysis():
    with pytest.raises(batskit.InputError, match="balanced"):
        batskit.analyze(batskit.Code(packets=8, degrees={3: 1}, sampling="balanced"), TWO_LINKS)


@pytest.mark.parametrize("method", ["ml-bound", "ml-bound-closed"])
@pytest.mark.slow
def test_the_ml_bounds_hold_for_a_precode_with_its_own_enumerator(method, tmp_path):
    hamming = np.array([[column >> bit & 1 for column in range(1, 16)] for bit in range(4)])
    words = np.array(list(itertools.product([0, 1], repeat=15)))
    counts = np.bincount(words[~wire.multiply(2, hamming, words.T).any(axis=0)].sum(axis=1))
    code = batskit.Code(packets=11, degrees={4: 1}, batch_size=4, field=2, precode=hamming)
    (file := tmp_path / "a.txt").write_text(
        "weight,count\n" + "\n".join(f"{w},{n}" for w, n in enumerate(counts))
    )
    bounds = [
        batskit.analyze(code, TWO_LINKS, method=method, batches="5:20", enumerator=form)
        for form in (counts, dict(enumerate(counts.tolist())), file)
    ]
    assert all(b.kind == "bound" and np.array_equal(b.failure, bounds[0].failure) for b in bounds)
    measured = batskit.simulate(code, TWO_LINKS, decoder="ml", batches="5:20", trials=200_000)
    assert_not_above(measured.failures, measured.trials, bounds[0].failure)
    assert bounds[0].failure[-1] < 3 * measured.high[-1]


@pytest.mark.parametrize(
    ("method", "precode"),
    [
        ("bp-bound", "ensemble:3,6"),
        ("bp-bound-closed", None),
        ("ml-bound-closed", "ensemble:3,6"),
        ("exact", None),
        ("poisson", None),
    ],
)
def test_gradients_match_finite_differences(method, precode):
    code = batskit.Code(packets=12, degrees={1: 1}, batch_size=4, field=4, precode=precode)
    formula = choose(method, code, TWO_LINKS.ranks(4, 4)).formula
    psi, towards = np.insert(
        np.random.default_rng(1).dirichlet(np.ones(code.symbols), 2), 0, 0, axis=1
    )
    step = 1e-6 * (towards - psi)
    [above], [below] = (formula.curve(psi + sign * step, np.array([14])) for sign in (1, -1))
    assert 2 * formula.slope(psi, 14)[1] @ step == pytest.approx(above - below, rel=1e-5)
