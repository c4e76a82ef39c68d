"""Random small codes and networks, and damaged texts."""

from hypothesis import strategies as st

import batskit

networks = st.builds(
    batskit.LineNetwork,
    st.lists(st.sampled_from([0, 0.1, 0.3]), min_size=1, max_size=3),
    recoding=st.sampled_from(["random", "systematic"]),
)


@st.composite
def matrices(draw, field):
    """Any checks at all: empty, repeated and dependent ones too."""
    length = draw(st.integers(4, 14))
    entry = st.one_of(st.just(0), st.integers(0, field - 1))
    row = st.lists(entry, min_size=length, max_size=length)
    return draw(st.lists(row, min_size=1, max_size=length - 2))


def plans(symbols, most=9):
    """Any hands at all: they may overlap, and leave symbols out."""
    hand = st.lists(st.integers(0, symbols - 1), min_size=1, max_size=7, unique=True)
    return st.lists(hand, min_size=1, max_size=most)


@st.composite
def codes(draw, precodes=(None, "ensemble:3,6", "ensemble:2,4"), samplings=("uniform",)):
    field, packets = draw(st.sampled_from([2, 4, 16, 256])), draw(st.integers(4, 12))
    if (precode := draw(st.sampled_from(precodes))) == "matrix":
        precode = batskit.Precode.from_matrix(draw(matrices(field)), field)
        packets = precode.dimension
    counts = draw(
        st.dictionaries(st.integers(1, packets), st.integers(1, 5), min_size=1, max_size=3)
    )
    sampling, plan = draw(st.sampled_from(samplings)), None
    if sampling == "planned":
        plan = draw(plans(precode.length if precode else packets))
    return batskit.Code(
        packets=packets,
        degrees={degree: count / sum(counts.values()) for degree, count in counts.items()},
        batch_size=draw(st.integers(2, 6)),
        field=field,
        precode=precode,
        sampling=sampling,
        plan=plan,
    )


fixed_codes = codes((None, "matrix", "matrix"), ("uniform", "balanced", "planned"))
planned_codes = codes((None, "matrix", "matrix"), ("planned",))


@st.composite
def damaged(draw, texts):
    """One of the texts, with a few stretches cut out or overwritten."""
    text = draw(st.sampled_from(texts))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(text)))
        end = start + draw(st.sampled_from([0, 1, 3, 30, 3000]))
        text = text[:start] + draw(st.text('0159 \n\t,;."#-:=[]{}e²x', max_size=6)) + text[end:]
    return text
