import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import faiss
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slsi.protocol.errors import InputError
from slsi.servers.index.neighbours import Match, NeighbourIndex
from slsi.servers.index.neighbours import index as index_module

METHODS = ["scan", "tables"]
LARGE = 40_000  # Enough for the planner to consider tables.


def pack(bits):
    return np.packbits(np.asarray(bits, dtype=bool), axis=1, bitorder="little")


def draw(random, count, bits, ones=0.5):
    return pack(random.random((count, bits), dtype=np.float32) < ones)


def names(count, prefix=""):
    return [f"{prefix}{number}" for number in range(count)]


def oracle(records, queries, radius, top=None):
    """What a search must return, from faiss's distances to every record."""
    if not records:
        return [[] for _ in queries]
    ids = list(records)
    flat = faiss.IndexBinaryFlat(8 * queries.shape[1])
    flat.add(np.array(list(records.values())))
    expected = []
    for distances, rows in zip(*flat.search(queries, len(ids)), strict=True):
        near = distances <= radius
        pairs = sorted(zip(distances[near].tolist(), [ids[row] for row in rows[near]], strict=True))
        expected.append([Match(id_, distance) for distance, id_ in pairs[:top]])
    return expected


@pytest.fixture
def random():
    return np.random.default_rng(1)


ID_LISTS = st.lists(st.sampled_from(names(40)), max_size=30)


@pytest.mark.parametrize("method", METHODS)
@given(
    bits=st.sampled_from([5, 13, 64, 70, 200]),
    radius=st.integers(0, 3),
    steps=st.lists(st.tuples(st.sampled_from(["add", "add", "remove"]), ID_LISTS), max_size=8),
    top=st.none() | st.integers(1, 5),
)
def test_any_history_gives_the_oracles_answers(method, bits, radius, steps, top):
    # At recall 1 the tables must be exact too. Sparse codes lie close together, with many ties.
    random = np.random.default_rng(bits)
    index = NeighbourIndex(bits, radius, 0.9, 1.0, method=method)
    centre = draw(random, 1, bits)
    records = {}
    for action, ids in steps:
        if action == "add":
            codes = centre ^ draw(random, len(ids), bits, 1.5 / bits)
            index.add(ids, codes)
            records.update(zip(ids, codes, strict=True))
        else:
            index.remove(ids)
            records = {id_: code for id_, code in records.items() if id_ not in ids}
        queries = centre ^ draw(random, 4, bits, 1.5 / bits)
        assert len(index) == len(records)
        assert index.search(queries, top) == oracle(records, queries, radius, top)


@pytest.mark.parametrize("method", METHODS)
def test_the_radius_is_inclusive_and_nothing_pads_the_results(method):
    index = NeighbourIndex(12, 2, 0.9, 1.0, method=method)
    index.add(["3", "2", "1", "0"], pack([np.arange(12) >= 12 - ones for ones in (3, 2, 1, 0)]))
    queries = pack([np.zeros(12), np.ones(12)])
    assert index.search(queries, 10) == [[Match("0", 0), Match("1", 1), Match("2", 2)], []]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [0, 1, 2])
def test_exact_matching_among_very_few_records(method, count):
    codes = pack(np.eye(9))[:3]
    index = NeighbourIndex(9, 0, 1.0, 0.95, method=method)
    index.add(names(count), codes[:count])
    expected = [[Match(str(row), 0)] if row < count else [] for row in range(3)]
    assert index.search(codes, None) == expected
    assert index.search(codes[:0], None) == []


@pytest.mark.parametrize("method", METHODS)
def test_ties_among_many_duplicates_are_cut_by_id(random, method):
    code = draw(random, 1, 256)
    ids = random.permutation(names(12_000)).tolist()
    index = NeighbourIndex(256, 20, 0.95, 0.95, method=method)
    index.add(ids, np.repeat(code, len(ids), axis=0))
    index.remove(["1"])
    assert index.search(code, 3) == [[Match("0", 0), Match("10", 0), Match("100", 0)]]
    assert len(index.search(code, None)[0]) == len(ids) - 1


@pytest.mark.parametrize(("bits", "radius", "agreement"), [(256, 61, 0.82), (100, 32, 0.75)])
def test_tables_find_as_many_planted_neighbours_as_predicted(random, bits, radius, agreement):
    codes = draw(random, 10_000, bits)
    noise = draw(random, len(codes), bits, 1 - agreement)
    distances = np.bitwise_count(noise).sum(axis=1)
    index = NeighbourIndex(bits, radius, agreement, 0.9, method="tables")
    index.add(names(len(codes)), codes)
    results = index.search(codes ^ noise, None)
    found = [
        Match(str(row), distances[row]) in results[row]
        for row in np.flatnonzero(distances <= radius)
    ]
    predicted = index.describe()["predicted_recall"]
    assert predicted >= 0.9
    standard_error = math.sqrt(predicted * (1 - predicted) / len(found))
    assert np.mean(found) == pytest.approx(predicted, abs=4 * standard_error)


def test_small_changes_to_a_large_index_build_no_table(random, monkeypatch):
    codes = draw(random, LARGE + 1, 256)
    index = NeighbourIndex(256, 61, 0.82, 0.95)
    ids = names(LARGE)
    index.load((ids[at : at + 1000], codes[at : at + 1000]) for at in range(0, LARGE, 1000))
    assert index.describe().items() >= {"method": "tables", "segments": 1}.items()
    monkeypatch.delattr(index_module, "Tables")
    index.remove(["0", "1"])
    index.add(["1", "2"], codes[[LARGE, 3]])
    assert index.search(codes[[0, 1, 2, 3, LARGE]], None) == [
        [],
        [],
        [],
        [Match("2", 0), Match("3", 0)],
        [Match("1", 0)],
    ]
    assert index.describe()["scanned_rows"] == 2


def test_a_growing_index_keeps_few_segments_under_the_cap(random):
    cap = 60_000
    codes = draw(random, 2000, 64)
    ids = names(len(codes))
    index = NeighbourIndex(64, 8, 0.93, 0.9, memory_cap=cap, method="tables")
    states = []
    for start in range(0, len(codes), 50):
        index.add(ids[start : start + 50], codes[start : start + 50])
        states.append(index.describe())
    assert 0 < max(state["memory"] for state in states) <= cap
    assert max(state["segments"] for state in states) == 2  # 1 + floor(log8(2000 / 50))
    assert index.search(codes, 1) == [[Match(id_, 0)] for id_ in ids]


def test_removed_records_give_their_memory_back(random):
    index = NeighbourIndex(64, 8, 0.93, 0.9, method="tables")
    index.add(names(1000), draw(random, 1000, 64))
    index.remove(names(1000))
    assert index.describe().items() >= {"memory": 0, "scanned_rows": 0, "records": 0}.items()


@pytest.mark.parametrize(
    ("ones", "radius", "agreement", "cap"),
    [(0.1, 61, 0.82, 1 << 30), (0.5, 128, 0.5, 1 << 30), (0.5, 61, 0.82, 0)],
    ids=["clustered", "no contrast", "no memory"],
)
def test_the_planner_scans_where_tables_cannot_help(random, ones, radius, agreement, cap):
    codes = draw(random, LARGE, 256, ones)
    index = NeighbourIndex(256, radius, agreement, 0.95, memory_cap=cap)
    index.add(names(LARGE), codes)
    assert index.describe().items() >= {"method": "scan", "predicted_recall": 1.0}.items()
    records = dict(zip(names(LARGE), codes, strict=True))
    assert index.search(codes[:3], 20) == oracle(records, codes[:3], radius, 20)


def test_a_query_in_a_crowd_is_scanned_and_so_misses_nothing(random):
    codes = draw(random, LARGE, 256)
    codes[:500] = codes[0]
    codes[500:700] = codes[0] ^ draw(random, 200, 256, 0.22)  # The tables miss many of these.
    index = NeighbourIndex(256, 61, 0.82, 0.95)
    index.add(names(LARGE), codes)
    assert index.describe()["method"] == "tables"
    queries = codes[[1000, 0, 2000]]
    records = dict(zip(names(LARGE), codes, strict=True))
    assert index.search(queries, None) == oracle(records, queries, 61)


@pytest.mark.parametrize("method", METHODS)
def test_threads_see_their_own_writes_while_others_write(method):
    index = NeighbourIndex(128, 4, 0.99, 0.9, method=method)

    def work(worker):
        random = np.random.default_rng(worker)
        ids = names(50, f"{worker}-")
        for _ in range(5):
            codes = draw(random, len(ids), 128)
            index.add(ids, codes)
            index.remove(ids[:1])
            assert index.search(codes, None) == [[]] + [[Match(id_, 0)] for id_ in ids[1:]]

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert len(index) == 4 * 49


def test_faiss_scans_on_one_thread_and_gets_its_setting_back(random, monkeypatch):
    during, search = [], faiss.hamming_range_search

    def spy(*arguments):
        during.append(faiss.omp_get_max_threads())
        search(*arguments)

    def threads_after_a_search():
        faiss.omp_set_num_threads(3)
        index.search(draw(random, 1, 64), None)
        return faiss.omp_get_max_threads()

    monkeypatch.setattr(faiss, "hamming_range_search", spy)
    index = NeighbourIndex(64, 8, 0.9, 0.9)
    index.add(["a"], draw(random, 1, 64))
    with ThreadPoolExecutor(1) as pool:
        assert (pool.submit(threads_after_a_search).result(), during) == (3, [1])


def test_a_small_index_compiles_nothing():
    program = (
        "import numpy; from slsi.servers.index.neighbours import NeighbourIndex, kernels;"
        "codes = numpy.random.default_rng(0).integers(256, size=(20000, 32), dtype='uint8');"
        "index = NeighbourIndex(256, 61, 0.82, 0.95);"
        "index.add([str(row) for row in range(20000)], codes); index.search(codes[:1], 1);"
        "print(kernels.fill_table.signatures + kernels.probe_tables.signatures)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"


@pytest.mark.parametrize(
    "act",
    [
        lambda index: index.add(["a"], np.zeros((1, 3), np.uint8)),
        lambda index: index.add(["a"], np.zeros((1, 2), np.int64)),
        lambda index: index.add(["a"], np.array([[0, 0x10]], np.uint8)),
        lambda index: index.add(["a", "b"], np.zeros((1, 2), np.uint8)),
        lambda index: index.search(np.zeros(2, np.uint8), None),
        lambda index: index.search(np.zeros((1, 2), np.uint8), 0),
        lambda index: NeighbourIndex(12, 2, 0.9, 0.9, method="fast"),
        lambda index: NeighbourIndex(12, 2, 0.9, 0.9, memory_cap=-1),
    ],
    ids=["width", "type", "spare bit", "count", "flat", "top", "method", "cap"],
)
def test_bad_input_is_refused_and_changes_nothing(act):
    index = NeighbourIndex(12, 2, 0.9, 0.9)
    with pytest.raises(InputError):
        act(index)
    assert len(index) == 0
