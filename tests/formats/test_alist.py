from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import strategies, wire

import batskit

SMALL = "4 2\n2 3\n1 2 1 1\n3 2\n1 0\n1 2\n1 0\n2 0\n1 2 3\n2 4 0\n"


def loaded(text):
    Path("h.alist").write_bytes(text.encode())
    return batskit.Precode.load("h.alist")


@given(
    st.sampled_from([2, 4, 256]).flatmap(lambda q: st.tuples(strategies.matrices(q), st.just(q))),
    st.booleans(),
)
def test_a_saved_precode_comes_back_equal(drawn, padded):
    precode = batskit.Precode.from_matrix(*drawn)
    precode.save("h.alist", padded=padded)
    assert batskit.Precode.load("h.alist") == precode


@pytest.mark.parametrize(
    "text",
    [
        SMALL,
        SMALL.replace(" 0", ""),
        SMALL.replace(" ", "\t").replace("\n", " \r\n"),
        "# H\n" + SMALL.replace("\n", " # note\n\n").strip(),
    ],
)
def test_dialects(text):
    assert loaded(text).matrix().toarray().tolist() == [[1, 1, 1, 0], [0, 1, 0, 1]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (SMALL[:-6], "line 9: the file ends"),
        (SMALL.replace("1 2 1 1", "1 2 1"), "line 3: the header promises 4"),
        (SMALL.replace("2 4 0", "2 5 0"), "line 10: index 5"),
        (SMALL.replace("2 4 0", "2 3 0"), "line 10: the two halves disagree"),
        (SMALL.replace("4 2\n", "4000000000 2\n"), "line 1: 4,000,000,000 columns"),
        (SMALL + "1 2\n", "line 11: there are more lines"),
        ("", "line 1"),
    ],
)
def test_errors_give_the_line_and_the_cause(text, cause):
    with pytest.raises(batskit.InputError, match=cause):
        loaded(text)


@pytest.mark.parametrize(
    ("name", "shape", "field"),
    [
        ("MACKAY_N96_K48.alist", (48, 96), 2),
        ("LDPC_N64_K32_QC_NB_FIXED_WEIGHTS.alist", (32, 64), 4),
        ("DEBUG_6_3.alist", (3, 6), 2),
        ("WIMAX_288_576.alist", (288, 576), 2),
        ("PEGReg252x504", (252, 504), 2),
    ],
)
def test_published_precodes_carry_data(outside, name, shape, field):
    precode = batskit.Precode.load(outside / name)
    assert (precode.matrix().shape, precode.field) == (shape, field)
    assert precode.dimension == shape[1] - len(wire.reduced(field, precode.matrix().toarray())[1])
    code = batskit.Code(
        packets=precode.dimension, degrees={5: 1}, field=max(field, 4), precode=precode
    )
    data = bytes(n % 251 for n in range(4 * code.packets))
    encoder, decoder = batskit.Encoder(code, data, 4), batskit.Decoder(code)
    assert any(decoder.add(packet) for batch in range(500) for packet in encoder.batch(batch))
    assert decoder.result() == data
