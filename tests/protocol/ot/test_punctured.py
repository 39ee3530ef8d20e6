import pytest

from slsi.protocol.ot.punctured import grow, regrow
from support.parties import seeded_entropy


@pytest.mark.parametrize("depth", [1, 2, 4, 5])
def test_the_receiver_gets_every_leaf_but_its_hole(depth):
    entropy = seeded_entropy(depth)
    keys = [(entropy(16), entropy(16)) for _ in range(depth)]
    leaves, message = grow(keys)
    assert len(set(leaves)) == 2**depth
    for hole in range(2**depth):
        chosen = [pair[1 - (hole >> level & 1)] for level, pair in enumerate(keys)]
        assert regrow(chosen, hole, message) == {x: s for x, s in enumerate(leaves) if x != hole}
