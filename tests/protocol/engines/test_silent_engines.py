"""Silent OT changes the bytes, and no result."""

from dataclasses import replace

import numpy as np
import pytest

from slsi.protocol.engines.party import Role
from slsi.protocol.families.sealed import SealedCosine, SealedJaccard
from slsi.protocol.families.simhash import SimHash
from slsi.protocol.link import SETUP
from slsi.protocol.ot.methods import SILENT
from slsi.protocol.planning import hashing, sealed
from support.parties import hash_jointly, seeded_key
from support.sealed import PUBLIC, sealed_search
from support.views import CASES, check_view

X = np.random.default_rng(0).normal(size=(300, 256))


@pytest.mark.parametrize("name", CASES)
def test_fingerprints_are_the_clear_engine_s(name):
    case, key = CASES[name], seeded_key(name)
    run = hash_jointly(case.family, case.batches, key, engine=case.engine, ot="silent")
    for codes, batch in zip(run.codes, case.batches, strict=True):
        assert np.array_equal(codes, case.family.hash(batch, key))


@pytest.mark.parametrize("role", Role)
@pytest.mark.parametrize("name", ["simhash-table", "simhash-xor-yao"])
def test_a_view_is_noise_whatever_the_records(name, role):
    check_view(replace(CASES[name], ot="silent"), role)


def test_a_record_costs_under_70_kb_and_what_the_forecast_says():
    family, key = SimHash(dim=256, bits=256, k=4), seeded_key(0)
    run = hash_jointly(family, [X[:80]], key, ot="silent")  # more OTs than one step gives
    assert np.array_equal(run.codes[0], family.hash(X[:80], key))
    books = run.links[Role.INDEX].take_traffic()
    spent = books.sent + books.received
    each = (spent.total() - spent[SETUP]) / 80
    assert each < 70_000
    assert each == pytest.approx(hashing.batch(family, "ot", 80, SILENT).bytes / 80, rel=0.01)


@pytest.mark.parametrize(
    ("family", "records"),
    [
        (SealedCosine(dim=8), X[:, :8]),
        (SealedJaccard(bits=64), [{n, n // 2, 1} for n in range(40)]),
    ],
)
def test_sealed_scores_are_the_clear_ones(family, records):
    found, _ = sealed_search(family, records, records[:3], 5, 0, ot="silent")
    scores = family.scores(*(family.encode(some, PUBLIC) for some in (records[:3], records)))
    assert found.scores == np.sort(scores)[:, :-6:-1].tolist()


def test_a_sealed_pair_costs_under_50_bytes():
    job = sealed.job(SealedCosine(dim=256), 16_384, 256, 10, SILENT)
    assert job.query.bytes / (16_384 * 256) < 50
