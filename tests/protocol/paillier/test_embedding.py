import numpy as np
import pytest
from scipy.stats import kstest

from slsi.protocol.errors import InputError
from slsi.protocol.families.universal import MAX_STEPS, WIDTH, Universal
from slsi.protocol.paillier import embedding
from slsi.protocol.paillier.embedding import MARGIN, Embedding, projection_packing
from slsi.protocol.paillier.keys import PublicKey
from slsi.protocol.primitives.arrays import pack
from support.paillier import links, short_key
from support.parties import seeded_entropy, seeded_key


def reply(key, family, affine, plaintexts, fill):
    client, server = links()
    key.send(client, map(key.encrypt, plaintexts), embedding.QUERY)
    embedding.send_projections(server, projection_packing(PublicKey(key.n), family), affine, fill)
    return client


@pytest.mark.parametrize("fill", [None, seeded_entropy(0)], ids=["published", "default"])
@pytest.mark.parametrize(("dim", "bits"), [(1, 1), (9, 23), (300, 12)])
def test_the_client_gets_the_familys_own_hash_even_at_the_largest_values(dim, bits, fill):
    key, family, secret = short_key(bits=512), Universal(dim=dim, bits=bits, step=2), seeded_key(1)
    affine, packing = Embedding.of(family, secret), projection_packing(key, family)
    worst = np.sign(affine.matrix[0]) * 2.0 * (MAX_STEPS - 1)
    for x in (np.zeros(dim), np.random.default_rng(0).normal(size=dim), worst, -worst):
        fixed = family.encode([x]).view("<i4")[0]
        client = reply(key, family, affine, fixed.tolist(), fill)
        y = embedding.receive_projections(client, key, packing)
        assert (pack(embedding.quantise(family, y)) == family.hash(x[None], secret)).all()
        exact = (affine.matrix.astype(np.int64) @ fixed + affine.dither).tolist()
        assert [v % 2**32 for v in y] == [v % 2**32 for v in exact]
        assert (y == exact) == (fill is None)


@pytest.mark.parametrize("dim", [1, 64, 1024])
def test_a_slot_has_room_even_for_the_key_with_the_largest_entries(dim):
    family = Universal(dim=dim, bits=8, step=1)
    largest_entry = max(256, dim) ** 1.5 * 263  # all of an axis on one projection, at most gain
    width = projection_packing(short_key(), family).width
    assert dim * largest_entry * 2 ** (WIDTH - 1) < 2 ** (width - MARGIN)
    assert np.abs(Embedding.of(family, seeded_key(0)).matrix).max() <= largest_entry


def test_a_key_too_short_for_one_projection_is_refused():
    with pytest.raises(InputError, match=r"overflow.*longer key"):
        projection_packing(short_key(bits=128), Universal(dim=64, bits=8, step=1))


@pytest.mark.parametrize("plaintexts", [[0, 0], [1 << 32, 1 << 64]], ids=["honest", "oversize"])
def test_by_default_the_plaintext_of_step_two_is_uniform_whatever_was_encrypted(plaintexts):
    key, family, runs = short_key(), Universal(dim=2, bits=2, step=1), 200

    def seen(fill):
        for seed in range(runs):
            client = reply(key, family, Embedding.of(family, seeded_key(seed)), plaintexts, fill)
            yield key.decrypt(*key.receive(client, 1, embedding.PROJECTIONS))

    def uniform(values):
        ones = np.array([[v >> bit & 1 for bit in range(240)] for v in values]).sum(axis=0)
        fair = np.abs(ones - runs / 2).max() < 5 * runs**0.5 / 2
        return fair and kstest([v / int(key.n) for v in values], "uniform").pvalue > 1e-4

    assert uniform(list(seen(seeded_entropy(1))))
    assert not uniform(list(seen(None)))


def test_the_projections_are_re_randomised():
    key, family, (client, server) = short_key(), Universal(dim=2, bits=6, step=1), links()
    key.send(client, [1, 1], embedding.QUERY)
    packing = projection_packing(PublicKey(key.n, seeded_entropy(0)), family)
    embedding.send_projections(server, packing, Embedding.of(family, seeded_key(0)), None)
    masks = [c % key.n for c in key.receive(client, len(packing), embedding.PROJECTIONS)]
    assert len(set(masks) - {1}) == len(packing) == 3
