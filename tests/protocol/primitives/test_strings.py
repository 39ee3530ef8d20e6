import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from slsi.protocol.primitives.strings import hash_strings


def splitmix(word):
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        word = (word ^ word >> shift) * factor % 2**64
    return word ^ word >> 31


def by_definition(text):
    data, state = text.encode(errors="surrogatepass"), 0x9E3779B97F4A7C15
    while len(data) >= 8:
        state, data = splitmix(state ^ int.from_bytes(data[:8], "little")), data[8:]
    return splitmix(state ^ int.from_bytes(data, "little") ^ len(data) << 56) | 1 << 63


@pytest.mark.parametrize("alphabet", ["abc", "é\0€𝄞", "a\ud800"])
def test_every_length_gives_the_defined_hash(alphabet):
    strings = [(alphabet * 30)[:length] for length in range(30)]
    groups = strings[:9], (), tuple(map(np.str_, strings[9:]))
    expected = [by_definition(text) for group in groups for text in group]
    assert hash_strings(*groups).tolist() == expected


@pytest.mark.parametrize("item", [1, None, b"bytes", ["a"]])
def test_anything_else_is_refused(item):
    with pytest.raises(TypeError):
        hash_strings(["a"], ["b", item])


@given(st.lists(st.text(max_size=20) | st.text("\0\1a\ud800", max_size=20), unique=True))
def test_a_strings_hash_is_its_own(strings):
    hashes = hash_strings(strings).tolist()
    assert hashes == [int(hash_strings([string])[0]) for string in strings]
    assert len(set(hashes)) == len(strings)
    assert all(word >> 63 for word in hashes)


def test_similar_strings_are_spread_evenly():
    hashes = hash_strings([f"shingle {i}" for i in range(50_000)])
    assert len(np.unique(hashes)) == len(hashes)
    for shift in (0, 28, 55):
        assert chisquare(np.bincount((hashes >> shift & 255).astype(int))).pvalue > 1e-4
