import numpy as np
import pytest

from slsi.protocol.errors import InputError
from slsi.protocol.keys import Key
from support.parties import seeded_key
from support.views import looks_uniform


def test_the_bits_of_a_key_are_the_xor_of_its_shares_bits():
    first, second = seeded_key(0).split()
    joined = first.join(second).bits("a", 7, 11)
    assert np.array_equal(joined, first.bits("a", 7, 11) ^ second.bits("a", 7, 11))


def test_labels_give_unrelated_streams():
    assert looks_uniform(seeded_key(0).stream("a", 4096) ^ seeded_key(0).stream("b", 4096))


@pytest.mark.parametrize(
    ("shares", "message"),
    [((), "at least one"), ((bytes(31),), "32 bytes"), ((bytes(32), bytes(32)), "cancel")],
)
def test_unusable_shares_are_refused(shares, message):
    with pytest.raises(InputError, match=message):
        Key(shares)


def test_a_key_does_not_print_its_shares():
    assert repr(seeded_key(0)) == "Key()"
