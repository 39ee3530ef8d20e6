"""What each server of sealed tables sees, and that a run with any one mask removed is caught."""

import numpy as np
import pytest

from slsi.clients.tables import plans, uploading
from slsi.protocol.engines.party import Role
from slsi.protocol.tables import pads
from slsi.protocol.tables.slots import as_bytes
from slsi.servers.runtime import view
from support.tables import tables_cluster
from support.views import looks_uniform

DIFFERENT = np.random.default_rng(0).normal(size=(80, 16))
EQUAL = np.tile(DIFFERENT[:1], (80, 1))
IDS = [f"a-person-{row:02}" for row in range(80)]
NOISE = {Role.INDEX: {"plan", "answers"}, Role.HELPER: {"slots", "share"}}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    settings = {"record_view": True, "connections": 1}
    options = {"dim": 16, "bits": 64, "table_count": 2, "allow_lookups": True}
    with (
        pytest.MonkeyPatch.context() as patch,
        tables_cluster(tmp_path_factory.mktemp("views") / "c", settings, **options) as made,
    ):
        patch.setattr(view, "TRANSCRIPT_BYTES", 1 << 30)
        made.ann = made.client("ann")
        made.ann.enroll(DIFFERENT)
        yield made


def run(cluster, records, queries, **how):
    with cluster.watching() as events:
        cluster.ann.enroll(records, IDS)
        results = cluster.ann.query(queries, **how)
    return events, sum(map(bool, results))


def not_noise(events):
    """The kinds of message in which a server can tell the bytes from noise."""
    found = set()
    for role, kinds in NOISE.items():
        for kind in kinds:
            data = np.concatenate([e.data.reshape(-1) for e in events[role] if e.kind == kind])
            found |= set() if looks_uniform(data) else {kind}
    return found


def shapes(events):
    """All but the stock of OTs, whose timing follows from the sizes of the earlier requests."""
    random = {"ticket", "file", "answer_key"}
    return {
        role: [
            (
                e.direction,
                e.kind,
                e.data.shape,
                {k: v for k, v in e.details.items() if k not in random},
            )
            for e in own
            if e.details.get("phase") != "stock"
        ]
        for role, own in events.items()
    }


def test_a_batch_looks_the_same_whatever_matches_and_whatever_the_keys(cluster):
    cases = [(DIFFERENT, DIFFERENT), (DIFFERENT, -DIFFERENT), (EQUAL, EQUAL), (EQUAL, DIFFERENT)]
    runs = [run(cluster, *case, threshold=1) for case in cases]
    everything, nothing = runs[0][1], runs[1][1]
    assert everything > 40 and nothing == 0
    for events, _ in runs:
        assert shapes(events) == shapes(runs[0][0])
        assert not_noise(events) == set()
        assert not any(event.kind == "lookup" for own in events.values() for event in own)


def test_no_server_stores_or_logs_an_id_or_the_clients_key(cluster):
    run(cluster, DIFFERENT, DIFFERENT)
    (file,), key = cluster.ann.tables.files(), cluster.ann._calls.clients_key.shares[0]
    secrets = [b"a-person", bytes(~np.frombuffer(b"a-person", np.uint8))]
    secrets += [form for s in (key, file.secret.shares[0]) for form in (s, s.hex().encode())]
    stored = [path for role in Role for path in (cluster.path / role).rglob("*") if path.is_file()]
    assert any(path.suffix == ".slots" for path in stored)
    assert [path for path in stored for secret in secrets if secret in path.read_bytes()] == []


def test_no_pad_is_used_twice(cluster):
    events = [e for _ in range(2) for e in run(cluster, EQUAL, EQUAL)[0][Role.INDEX]]
    seeds = [e.data.tobytes() for e in events if e.kind in ("seed", "query seed")]
    assert len(set(seeds)) == len(seeds) == 4


def test_look_ups_show_equal_queries_and_nothing_that_lasts_past_the_file(cluster):
    named = []
    for _ in range(2):
        events, _ = run(cluster, DIFFERENT, DIFFERENT[[0, 0, *range(1, 40)]], lookup=True)
        (index,), (helper,) = ([e.data for e in events[r] if e.kind == "lookup"] for r in Role)
        assert np.array_equal(index, helper) and not_noise(events) == set()
        named.append(index.view("<u8").reshape(41, 2))
    assert np.array_equal(named[0][0], named[0][1])
    assert (named[0] == named[1]).mean() < 0.25  # one in 320, were it not that slots are keyed


def bare_slots(seed, layout, first, slots):
    return as_bytes(slots)


def bare_empty_slots(seed, layout, first, slots):
    padded = pads.pad_stored(seed, layout, first, slots)
    return padded * as_bytes(slots).any(axis=1, keepdims=True)


class NoCipher:
    def encrypt(self, nonce, text, bound):
        return text + bytes(16)

    def decrypt(self, nonce, text, bound):
        return text[:-16]


@pytest.mark.parametrize(
    ("where", "name", "broken", "kind"),
    [
        (uploading, "pad_stored", bare_slots, "slots"),
        (uploading, "pad_stored", bare_empty_slots, "slots"),
        (pads, "pad_queries", lambda seed, layout, slots: as_bytes(slots), "share"),
        (pads, "pad_answers", lambda pad, half, with_scores: half, "answers"),
        (plans, "_cipher", lambda key: NoCipher(), "plan"),
    ],
)
def test_a_missing_mask_is_caught(cluster, monkeypatch, where, name, broken, kind):
    monkeypatch.setattr(where, name, broken)
    assert not_noise(run(cluster, DIFFERENT, DIFFERENT)[0]) == {kind}
