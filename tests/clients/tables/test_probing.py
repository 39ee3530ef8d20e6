"""Vectors and sets in sealed tables, in the clear. Keys and data are seeded."""

import hashlib
import json

import numpy as np
import pytest
from scipy.linalg import hadamard
from sklearn.datasets import load_digits

from slsi.clients.tables import probing
from slsi.clients.tables.encoding import encoder_for
from slsi.clients.tables.meetings import Arrangement, search_in_clear
from slsi.proto import limits
from slsi.protocol.errors import InputError, ProtocolError, RecordError
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.vectors import unit_vectors
from slsi.protocol.tables.cross_polytope import WIDTH, hash_vectors
from slsi.protocol.tables.placement import SlotHash
from slsi.protocol.tables.trial_pairs import close_codes

SECRET = Key((bytes(range(32)),))
DIM = 48


def cosine(dim=DIM, **options):
    return Parameters.choose(tables=True, dim=dim, **options)


def jaccard(**options):
    return Parameters.choose("minhash", tables=True, **options)


def vectors(count, dim=DIM, seed=0):
    return unit_vectors(np.random.default_rng(seed).standard_normal((count, dim)), dim)


def turned(rows, similarity):
    aside = vectors(len(rows), rows.shape[1], seed=99)
    aside = unit_vectors(aside - (aside * rows).sum(1, keepdims=True) * rows, rows.shape[1])
    return similarity * rows + np.sqrt(1 - similarity**2) * aside


def sets(count, seed=0):
    return np.random.default_rng(seed).integers(1 << 40, size=(count, 30)).tolist()


def swapped(rows, items):
    return [row[items:] + new[:items] for row, new in zip(rows, sets(len(rows), 99), strict=True)]


def encode(records, parameters, within=False, secret=SECRET):
    return encoder_for(parameters.family).encode_file(lambda: [records], parameters, secret, within)


def ask(records, parameters, plan, secret=SECRET):
    encoder = encoder_for(parameters.family)
    return encoder.encode_queries(lambda: [records], parameters, secret, plan)


def search(stored, queries, parameters, within=False):
    file = encode(stored, parameters, within)
    asked = ask(queries, parameters, json.loads(json.dumps(file.plan)))
    family, arrangement = parameters.family, Arrangement.of(file, SECRET, within)
    least = family.least(parameters.threshold, parameters.recall)
    return file, search_in_clear(file, asked, arrangement, least, family.allow_lookups)


def recall(pairs, count):
    return np.count_nonzero(pairs.queries == pairs.rows) / count


@pytest.mark.parametrize("lookups", [True, False])
def test_planted_vectors_are_found_as_forecast_and_strangers_are_not(lookups):
    stored = vectors(3000)
    file, pairs = search(stored, turned(stored, 0.9), cosine(allow_lookups=lookups))
    assert recall(pairs, 3000) == pytest.approx(file.predicted_recall, abs=0.02)
    assert recall(pairs, 3000) > 0.95
    assert (pairs.queries == pairs.rows).all()
    assert not file.cautions


@pytest.mark.parametrize("lookups", [True, False])
def test_too_few_tables_are_forecast_truly_and_draw_a_caution(lookups):
    stored, parameters = sets(3000), jaccard(threshold=0.5, table_count=4, allow_lookups=lookups)
    file, pairs = search(stored, swapped(stored, 10), parameters)
    assert file.tables == 4
    assert recall(pairs, 3000) == pytest.approx(file.predicted_recall, abs=0.04)  # 4 deviations
    assert "sealed scan" in file.cautions[0]


@pytest.mark.parametrize("sample", [1 << 15, 1000])
@pytest.mark.parametrize("lookups", [True, False])
def test_the_forecast_follows_the_files_own_crowds(lookups, sample, monkeypatch):
    monkeypatch.setattr(probing, "_SAMPLE_ROWS", sample)
    centres = vectors(60)[np.random.default_rng(1).integers(60, size=3000)]
    stored, queries = np.split(unit_vectors(centres + 0.25 * vectors(3000, seed=2), DIM), 2)
    file, pairs = search(stored, queries, cosine(allow_lookups=lookups))
    near = queries @ stored.T >= 0.9
    truth = near[pairs.queries, pairs.rows].sum() / near.sum()
    assert truth < 0.85
    assert file.predicted_recall == pytest.approx(truth, abs=0.04 if lookups else 0.08)
    assert "sealed scan" in file.cautions[0]


def test_vectors_that_are_not_centred_get_deeper_keys_and_a_caution():
    digits = load_digits().data
    raw, centred = (encode(rows, cosine(64)) for rows in (digits, digits - digits.mean(axis=0)))
    assert np.mean(raw.plan["depths"]) > np.mean(centred.plan["depths"]) + 1
    assert "not centred" in raw.cautions[0]


def test_equal_rows_take_turns_in_their_slot():
    stored = np.repeat(vectors(200), 3, axis=0)
    _, pairs = search(stored, stored[::3], cosine(allow_lookups=True))
    assert pairs.rows.tolist() == list(range(600))
    _, pairs = search(stored, stored, cosine())
    assert len(pairs.rows) > 0.98 * 9 * 200


@pytest.mark.parametrize("within", [True, False])
def test_a_file_of_one_row_repeated_is_of_use_only_against_itself(within):
    file = encode([["a", "b"]] * 3000, jaccard(), within)
    assert bool(file.cautions) != within
    assert file.predicted_recall > 0.95 if within else file.predicted_recall < 0.05


def test_a_file_meets_its_own_near_duplicates_as_forecast():
    rows = vectors(1500)
    both = np.concatenate([rows, turned(rows, 0.9)])
    file, pairs = search(both, both, cosine(table_count=8), within=True)
    found = len(set((pairs.rows % 1500)[abs(pairs.queries - pairs.rows) == 1500])) / 1500
    assert found == pytest.approx(file.predicted_recall, abs=0.05)  # 4 deviations


def test_a_stricter_threshold_needs_fewer_tables(monkeypatch):
    monkeypatch.setattr(probing, "least_tables", lambda rows: 2)
    counts = [encode(vectors(500), cosine(threshold=t)).tables for t in (1, 0.99, 0.9, 0.5)]
    assert counts == sorted(set(counts))
    assert counts[-1] == 64


@pytest.mark.parametrize("options", [{}, {"table_count": 40}])
@pytest.mark.parametrize(("count", "dim"), [(1, 1), (2, 300), (64, DIM)])
def test_a_tiny_file_is_scanned_unless_tables_are_asked_for(count, dim, options):
    stored = vectors(count, dim)
    file, pairs = search(stored, stored, cosine(dim, **options))
    assert (file.keys is None) == (not options)
    assert recall(pairs, count) == 1


@pytest.mark.parametrize(
    ("records", "parameters"), [(vectors(300), cosine()), (sets(300), jaccard())]
)
def test_batches_change_nothing(records, parameters):
    encoder, whole = encoder_for(parameters.family), encode(records, parameters)
    cut = encoder.encode_file(lambda: [records[:1], [], records[1:]], parameters, SECRET)
    assert np.array_equal(cut.rows.codes, whole.rows.codes)
    assert (cut.plan, cut.predicted_recall) == (whole.plan, whole.predicted_recall)
    alone = ask(records[7:8], parameters, whole.plan)
    assert alone.keys(5).keys == whole.keys(5).keys[7]
    other = ask(records[7:8], parameters, whole.plan, Key((bytes(32),)))
    assert other.keys(5).keys != alone.keys(5).keys
    assert (other.codes != alone.codes).all()
    assert ask(records[:0], parameters, whole.plan).codes.shape == (0, 8)


def test_a_bad_record_is_named_by_its_row_in_the_file():
    parameters = cosine(2)
    with pytest.raises(RecordError, match="record 3 is a zero vector"):
        encoder_for(parameters.family).encode_file(
            lambda: [[[1, 0], [0, 1]], [[1, 1], [0, 0]]], parameters, SECRET
        )
    with pytest.raises(RecordError, match="record 1 is an empty set"):
        encode([[1], []], jaccard())
    with pytest.raises(InputError, match="at least one record"):
        encode([], jaccard())


def test_the_largest_plan_fits_and_holds_only_depths():
    plan = encode(sets(100), jaccard(table_count=256)).plan
    assert plan.keys() == {"version", "depths"}
    assert len(plan["depths"]) == 256
    assert len(json.dumps(plan)) <= limits.PLAN_BYTES


@pytest.mark.parametrize(
    "plan",
    [[], {}, {"version": 2, "depths": [1]}]
    + [{"version": 1, "depths": d} for d in ([0], [25], ["2"], [1.5], [1] * 257, None, [1])],
)
def test_a_malformed_plan_is_refused(plan):
    with pytest.raises(ProtocolError, match="plan"):
        ask(vectors(1), cosine(), plan).keys(1)


@pytest.mark.parametrize("dim", [2, 128, 300])
def test_a_code_agrees_as_simhash_does(dim):
    rows = vectors(200, dim)
    a, b = (hash_vectors(x.astype("f4"), SECRET, 4096)[0] for x in (rows, turned(rows, 0.8)))
    differing = np.bitwise_count(a ^ b).sum(axis=1) / 4096
    assert abs(differing - np.arccos(0.8) / np.pi).max() < 0.035  # 5 deviations


def test_the_kernel_is_the_product_of_its_matrices():
    rows = vectors(5, 128)
    codes, probes = hash_vectors(rows.astype("f4"), SECRET, 64)
    for signs in 1 - 2.0 * SECRET.bits("tables/vectors/turns", 2, 128):
        rows = (rows * signs) @ hadamard(128)
    folds = np.hstack(1 - 2.0 * SECRET.bits("tables/vectors/folds", 4, 128, 64)).T
    images = (rows[:, None] * folds).reshape(5, 256, 2, WIDTH).sum(axis=2) @ hadamard(WIDTH)
    assert np.array_equal(probes // 4, abs(images).argmax(axis=2))
    assert np.array_equal(probes % 4 == 2, -images.min(axis=2) > images.max(axis=2))
    assert np.array_equal(np.unpackbits(codes.view("u1"), 1, bitorder="little"), images[:, 0] < 0)


def test_close_codes_are_all_counted_and_evenly_sampled():
    codes = np.random.default_rng(0).integers(1 << 32, size=(300, 2), dtype=np.uint32)
    close = np.argwhere(np.tril(np.bitwise_count(codes[:, None] ^ codes).sum(axis=2) <= 28, -1))
    assert np.array_equal(close_codes(codes, 28, 1 << 16)[0], close)
    some, count = close_codes(codes, 28, 1000)
    assert (len(some), count) == (1000, len(close))
    assert some[:, 0].mean() == pytest.approx(close[:, 0].mean(), abs=9)  # 4 deviations


@pytest.mark.parametrize(
    ("records", "parameters", "golden"),
    [
        (
            (np.arange(600).reshape(30, 20) ** 2 % 23 - 11).tolist(),
            cosine(20),
            "0445cd873ce1 4de71e516268 55362aa4e0ff",
        ),
        (
            [[row, row // 2 + 100, "tea", f"cup {row % 7}"] for row in range(30)],
            jaccard(),
            "95b83dc96acc eecd4270e528 ee6029309068",
        ),
    ],
)
def test_golden_codes_keys_and_slots(records, parameters, golden):
    """Stored files depend on these. No matrix product and no random generator has a part."""
    asked = ask(records, parameters, {"version": 1, "depths": [1, 2, 24]})
    keys, hashed = [asked.keys(table) for table in range(3)], SlotHash(SECRET, 120)
    slots = [hashed.place(own, table) for table, own in enumerate(keys)]
    parts = (asked.codes, keys, slots)
    digests = [hashlib.sha256(str(np.asarray(p).tolist()).encode()).hexdigest()[:12] for p in parts]
    assert " ".join(digests) == golden
