"""Stored records and ids depend on these values. A change needs a new format, not new values."""

import hashlib

import numpy as np

from slsi.protocol.families.sealed import SealedCosine, SealedJaccard, SealedL2
from slsi.protocol.keys import Key
from slsi.protocol.sealed import ring
from slsi.protocol.sealed.labels import label_key, seal_ids
from slsi.protocol.sealed.products import SHIFT, SLOTS, Public
from support.sealed import times

KEY = Key((bytes(range(32)),))
VECTORS = [[1, 1, 1], [0.3, -2.5, 0], [-1e-4, 4, 2]]


def digest(words):
    return hashlib.sha256(words.astype("<u8").tobytes()).hexdigest()[:32]


def test_encodings():
    cosine, l2 = SealedCosine(dim=3), SealedL2(dim=3, reach=5)
    assert cosine.encode(VECTORS, KEY).view("<i2").tolist() == [
        [1155, 1155, 1154],
        [238, -1986, 0],
        [-1, 1789, 894],
    ]
    assert l2.encode(VECTORS, KEY).view("<i2").tolist() == [
        [280, 280, 280],
        [84, -700, 0],
        [0, 1120, 560],
    ]
    sets = SealedJaccard(bits=64).encode([[1, 2, 3], [2, 3, 400]], KEY)
    assert sets.tobytes().hex() == "ee29dc666f2f8c4feeb9cc7eaf0a0cef"


def test_public_polynomials_and_the_pads_of_slots():
    public, secret = Public(KEY, 3), (np.arange(SLOTS) ** 2 % 7 % 3 - 1).astype(np.int8)
    assert (SLOTS, SHIFT) == (4096, 40)
    assert digest(ring.from_limbs(public.first)) == "9575e54193aa45dc81fbf05948484791"
    assert digest(public.rest) == "a908410cd8f9f41171b320f60b003723"
    assert digest(public.pads(secret)) == "b4758f367b09c2eff31af806a26b66bb"
    assert np.array_equal(public.pads(secret)[:, 2], times(public.rest[:, 2], secret))


def test_labels():
    short, long = seal_ids(label_key(KEY), ["alice", "Zoë, née Müller"])
    assert short.hex() == "024c3840074b4ba6ac329bd0ccdede22a629ee5f4c29d23273216d95f48b6423"
    assert long.hex() == (
        "035845d80230e6166690d6317fbae3c3c09fd4f07e5ae19d5c69e0cc83943071"
        "74e9125ec325685360e52f093b9e98de"
    )
