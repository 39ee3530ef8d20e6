import numpy as np
import pytest

from slsi.protocol.engines import ENGINES
from slsi.protocol.engines.clear import ClearEngine
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ProtocolError
from slsi.protocol.families.simhash import SimHash
from support.parties import RecordingLink, hash_jointly, run_both, seeded_entropy, seeded_key

KEY = seeded_key(0)
pytestmark = pytest.mark.parametrize("engine", ENGINES)


def random_words(*shape, seed=0):
    return np.random.default_rng(seed).integers(2**32, size=shape, dtype=np.uint32)


def run(engine, program, value, shares):
    """The results of `program` in the clear, at the index server and at the helper."""

    def party(role, key, share):
        return lambda link: program(ENGINES[engine](role, key, link, seeded_entropy(role)), share)

    return program(ClearEngine(KEY), value), *run_both(*map(party, Role, KEY.split(), shares))


def test_xor_shares_of_every_width_become_additive_shares(engine):
    def program(engine, numbers):
        return np.array([engine.to_words(numbers, width) for width in range(1, 33)])

    numbers, pad = random_words(5, 7), random_words(5, 7, seed=1)
    clear, index, helper = run(engine, program, numbers, (pad, numbers ^ pad))
    assert np.array_equal(index + helper, clear)
    assert np.array_equal(clear[7].view(np.int32), numbers.astype(np.int8))


def test_signs_flip_as_the_key_says_at_any_shape(engine):
    shapes = [(1, 1), (33, 1), (33, 2), (33, 7), (5, 7)]

    def program(engine, words):
        return [engine.flip_signs(words[:rows, :batch], "signs") for rows, batch in shapes]

    words, pad = random_words(33, 7), random_words(33, 7, seed=1)
    results = run(engine, program, words, (pad, words - pad))
    for (rows, batch), clear, index, helper in zip(shapes, *results, strict=True):
        expected = np.where(KEY.bits("signs", 33, 1), -words, words)[:rows, :batch]
        assert np.array_equal(clear, expected)
        assert np.array_equal(index + helper, expected)


def test_every_bit_of_a_sum_is_right_even_after_the_longest_carry(engine):
    def program(engine, words):
        return [engine.reveal(engine.take_bit(words, position)) for position in range(32)]

    edges = np.array([0, 1, 2**31 - 1, 2**31, 2**32 - 1, *random_words(10)], np.uint32)
    a, b = np.meshgrid(edges, edges)
    clear, index, helper = run(engine, program, a + b, (a, b))
    assert np.array_equal(index, clear)
    assert np.array_equal(clear, [(a + b) >> position & 1 for position in range(32)])
    assert helper == [None] * 32


def test_gates_of_any_width_are_exact(engine):
    widths = [1, 31, 32, 33, 63, 64, 65, 128, 129, 300]

    def program(engine, words):
        bits = engine.take_bit(words, 0)
        return [engine.reveal(engine.and_each(bits[0], bits[1 : n + 1])) for n in widths]

    words, pad = random_words(301, 3, 5), random_words(301, 3, 5, seed=1)
    _, index, _ = run(engine, program, words, (pad, words - pad))
    for width, found in zip(widths, index, strict=True):
        assert np.array_equal(found, words[0] & words[1 : width + 1] & 1), width


def test_tables_of_every_size_are_looked_up_under_one_label(engine):
    def program(engine, words):
        index = engine.take_bit(words, 3)
        return [engine.reveal(engine.look_up(index[:k], "table")) for k in range(1, 13)]

    words, pad = random_words(12, 9, 5), random_words(12, 9, 5, seed=1)
    clear, index, _ = run(engine, program, words, (pad, words - pad))
    assert np.array_equal(index, clear)


@pytest.mark.parametrize("phase", ["stock", "input", "projection", "sign", "combine", "reveal"])
def test_a_short_frame_in_any_phase_is_a_protocol_error(engine, phase, monkeypatch):
    receive = RecordingLink.receive_frame
    if (engine, phase) == ("yao", "sign"):
        phase = "garbled"

    def truncate(link, current):
        frame = receive(link, current)
        is_index = len(link.frames[0][1]) > 32  # the helper first receives a single point
        return frame[:-1] if is_index and current == phase else frame

    monkeypatch.setattr(RecordingLink, "receive_frame", truncate)
    with pytest.raises(ProtocolError, match=f"in the {phase} phase"):
        hash_jointly(SimHash(dim=2, bits=8, combiner="table"), [np.eye(2)], KEY, engine=engine)


def test_known_zeros_are_dropped_whatever_the_shares_carry(engine):
    def program(engine, words):
        quarter = engine.drop_zeros(words, 2)
        return [engine.reveal(engine.take_bit(quarter, position)) for position in range(30)]

    pads = np.array([0, 1, 2, 3, 4, 2**32 - 3, 2**32 - 1, *random_words(5)], np.uint32)
    words, pad = np.meshgrid(np.array([0, 1, 2**30 - 1, *random_words(5)], np.uint32) << 2, pads)
    clear, index, _ = run(engine, program, words, (pad, words - pad))
    assert np.array_equal(index, clear)
    assert np.array_equal(clear, [words >> position & 1 for position in range(2, 32)])
