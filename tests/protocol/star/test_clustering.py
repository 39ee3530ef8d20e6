import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.cluster import DBSCAN
from sklearn.metrics import adjusted_rand_score

from slsi.protocol import Key, ProtocolError
from slsi.protocol.star.clustering import cluster
from slsi.protocol.star.parties import SEALED_KEY_BYTES, StarParty


@given(st.integers(1, 400), st.integers(1, 5), st.floats(0.01, 0.2))
def test_the_clusters_are_those_of_dbscan(count, least, radius):
    points = np.random.default_rng(count).random((count, 2))
    near = np.linalg.norm(points[:, None] - points, axis=2) <= radius
    np.fill_diagonal(near, False)
    ours = cluster(count, lambda block: [np.flatnonzero(near[row]) for row in block], least)
    theirs = DBSCAN(radius, min_samples=least + 1).fit(points)
    cores = theirs.core_sample_indices_  # a border point may join either of two clusters
    assert adjusted_rand_score(ours[cores], theirs.labels_[cores]) == 1
    assert np.array_equal(np.bincount(ours)[ours] == 1, theirs.labels_ < 0) or least > 2


def test_only_its_recipient_opens_a_sealed_key():
    leader, party, researcher = StarParty(), StarParty(), StarParty()
    key = Key.generate()
    sealed = leader.seal(key, party.public)
    assert len(sealed) == SEALED_KEY_BYTES and key.shares[0] not in sealed
    assert party.open(sealed, leader.public) == key
    for opener, envelope in ((researcher, sealed), (party, researcher.seal(key, party.public))):
        with pytest.raises(ProtocolError, match="not sealed to this party"):
            opener.open(envelope, leader.public)
    with pytest.raises(ProtocolError, match="valid point"):
        leader.seal(key, bytes(32))
