"""A new MinHash cluster keys its sketch. One that an earlier release made stays as it is."""

import json

import numpy as np
import pytest

from slsi.clients import Client, read_fingerprints
from slsi.proto.identity.terms import Terms
from slsi.protocol.families.secure_minhash import PUBLIC_SKETCH
from slsi.scripts.common.experiment import joined_key, stored_fingerprints
from slsi.scripts.jobs.hashing import hash_file
from slsi.servers import LocalCluster

STORED = (
    '{"parameters":{"family":{"name":"minhash","bits":512,"k":6,"universe":1024,'
    '"fold_items":false,"sketch":1024},"threshold":0.9,"recall":0.95,"engine":"ot",'
    f'"release_scores":false}},"index_commitment":"{"a" * 64}","helper_commitment":"{"b" * 64}"}}'
)
"""As d2556f4 wrote and sent them."""
SETS = [["apple", "pear"], list(range(40))]


def test_stored_terms_keep_their_text_and_their_key_id():
    terms = Terms(**json.loads(STORED))
    assert terms.text == STORED
    assert terms.key_id == "af2b38da57cf3aa95e6e9a68cc82a8d79a2ed7cfc86b766a1abf9c72f7f1c32d"
    keyed = terms.parameters.replace(family=terms.parameters.family.replace(keyed_sketch=True))
    assert Terms(**{**json.loads(STORED), "parameters": keyed}).key_id != terms.key_id


@pytest.mark.parametrize("stored", [False, True], ids=["new", "stored"])
def test_a_cluster_hashes_as_its_terms_say_and_warns_of_a_public_seed(stored):
    old, told = Terms(**json.loads(STORED)).parameters, []
    cluster = LocalCluster(old) if stored else LocalCluster(family="minhash")
    with cluster, Client(cluster.profile, warn=told.append) as client:
        client.enroll(SETS)
        assert client.query(SETS) == [["0"], ["1"]]
        codes, key = stored_fingerprints(cluster), joined_key(cluster)
        assert told == cluster.cautions() == [PUBLIC_SKETCH] * stored
    codes = [codes["0"], codes["1"]]
    assert np.array_equal(codes, cluster.parameters.family.hash(SETS, key))
    assert np.array_equal(codes, old.family.hash(SETS, key)) == stored


def test_hashing_a_file_keys_the_sketch_unless_a_seed_pins_the_fingerprints(tmp_path):
    (file := tmp_path / "sets.svm").write_text("1 1:1 5:1 9:1\n1 2:1 5:1\n")
    options = {"family": "minhash", "bits": 96, "k": 6}
    assert hash_file(file, tmp_path / "new.npz", **options)["parameters"]["keyed_sketch"]
    hash_file(file, tmp_path / "seeded.npz", seed=1, **options)
    assert [row.tobytes().hex() for row in read_fingerprints(tmp_path / "seeded.npz").codes] == [
        "087fd14fe3b6eec76c8fc544",
        "7f96379fc649db4b546fcb43",
    ]
