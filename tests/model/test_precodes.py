import itertools

import galois
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from support import strategies, wire

import batskit
from batskit._base.core import native


@pytest.mark.parametrize(
    ("packets", "right", "expected"),
    [(64, 6, 4), (128, 6, 7), (256, 6, 12), (64, 15, 2), (128, 15, 2)],
)
def test_the_typical_stopping_distance(packets, right, expected):
    assert batskit.Ensemble(packets, 3, right, "auto").min_stopping_set == expected


@pytest.mark.parametrize("field", [2, 4, 256, 3, 49])
@pytest.mark.parametrize("weights", [2, 3, {2: 0.55, 3: 0.3, 7: 0.15}])
def test_peg_has_full_rank(field, weights):
    precode = batskit.Precode.peg(40, 61, weights, field=field)
    matrix = precode.matrix().toarray()
    if field % 2:
        arithmetic = galois.GF(galois.factors(field)[0][0], compile="python-calculate")
        assert np.linalg.matrix_rank(arithmetic(matrix)) == 21
    else:
        assert len(wire.reduced(field, matrix)[1]) == 21
    assert precode.dimension == 40


def test_the_papers_peg_precode_is_regular_with_no_short_cycles_or_small_stopping_sets():
    precode = batskit.Precode.peg(128, 256)
    graph = (precode.matrix() > 0).toarray().astype(int)
    assert (set(graph.sum(axis=0)), set(graph.sum(axis=1))) == ({3}, {6})
    assert np.triu(graph.T @ graph, 1).max() == 1
    assert precode.stopping_sets(8) == []


@given(
    st.sampled_from([2, 4, 8, 256]).flatmap(lambda q: st.tuples(st.just(q), strategies.matrices(q)))
)
def test_the_dimension_is_that_of_galois(drawn):
    field, matrix = drawn
    rank = np.linalg.matrix_rank(wire.field(field)(matrix))
    assert batskit.Precode.from_matrix(matrix, field).dimension == len(matrix[0]) - rank


def stops(graph, columns):
    return 1 not in graph[:, list(columns)].sum(axis=1)


@given(strategies.matrices(2))
def test_stopping_sets_by_brute_force(matrix):
    expected = []
    for size in range(1, 5):
        for columns in itertools.combinations(range(len(matrix[0])), size):
            if stops(np.array(matrix), columns) and not any(
                set(s) < set(columns) for s in expected
            ):
                expected.append(columns)
    assert batskit.Precode.from_matrix(matrix).stopping_sets(4) == expected


def test_expurgated_draws_have_no_small_stopping_sets():
    def has_small_set(smallest, key):
        graph = np.zeros((12, 24), int)
        for check, row in enumerate(native.Ensemble(24, 3, 6, smallest).draw(key, 1).rows()):
            np.add.at(graph[check], [column for column, _ in row], 1)
        assert (set(graph.sum(axis=0)), set(graph.sum(axis=1))) == ({3}, {6})
        sets = (c for size in (1, 2, 3) for c in itertools.combinations(range(24), size))
        return any(stops(graph, columns) for columns in sets)

    assert any(has_small_set(1, key) for key in range(15))
    assert not any(has_small_set(4, key) for key in range(15))


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        np.asfortranarray,
        sparse.csr_array,
        sparse.csc_matrix,
        sparse.coo_array,
        sparse.lil_matrix,
        lambda m: np.array(m, float),
    ],
)
def test_a_matrix_in_any_form(form):
    precode = batskit.Precode.from_matrix(form([[1, 0, 3], [0, 2, 1]]), 4)
    assert precode.checks == (((0, 1), (2, 3)), ((1, 2), (2, 1)))


@pytest.mark.parametrize(
    "matrix",
    [[1, 0], [[0.5, 1]], [[2, 1]], [[-1, 1]], [[1], [1, 1]], "text", sparse.coo_array((2, 10**9))],
)
def test_bad_matrices(matrix):
    with pytest.raises(batskit.InputError):
        batskit.Precode.from_matrix(matrix)
