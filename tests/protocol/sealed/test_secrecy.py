"""Each check of a view passes on the real protocol, and fails with one mask or error taken out."""

import threading
from unittest import mock

import numpy as np
import pytest

from slsi.protocol.engines.party import Role
from slsi.protocol.families.sealed import SealedCosine
from slsi.protocol.keys import Key
from slsi.protocol.primitives.aes import Prg
from slsi.protocol.sealed import answers, labels, ring, search
from slsi.protocol.sealed.gates import SQUARE_BITS, SealedEngine
from slsi.protocol.sealed.inputs import admit
from slsi.protocol.sealed.products import SHIFT, OpenBlock, Probe, Public
from slsi.protocol.sealed.ring import DEGREE, ERROR_COINS
from support.parties import run_both, seeded_entropy, seeded_key
from support.sealed import (
    PAD_KEY,
    PUBLIC,
    add_shares,
    answer_jointly,
    jointly,
    label_table,
    sealed_search,
    split,
)
from support.views import Case, LeakError, check_view, is_plausible, looks_uniform

COSINE = SealedCosine(dim=4)
POLYNOMIALS = Public(PUBLIC, 4)
ROWS, QUERIES = np.full((256, 4), 77, np.uint32), np.full((2, 4), 5, np.uint32)
LABELS = label_table(f"person {n}" for n in range(8))


def are_errors(words):
    """Whether they are small, and have both signs and both parities as often as errors do."""
    errors = words.view(np.int64).reshape(-1)
    return (
        np.abs(errors).max() <= ERROR_COINS
        and is_plausible([(errors > 3).sum(), (errors < -3).sum()], errors.size, 0.14)
        and is_plausible((errors & 1).sum(), errors.size)
    )


def times_first(secret):
    return ring.from_limbs(POLYNOMIALS.first * ring.spectrum(secret))


def ring_leaks(role):
    """Each party twice opens a block, stores the same rows in it twice, and asks the same queries.

    The watched party guesses the peer's shares rightly, and must not be able to confirm that.
    Without an error a message still looks uniform, but linear algebra then gives its secret. So
    errors are checked with the peer's secrets in hand.
    """
    drawn, ternary = threading.local(), ring.ternary

    def spy(*arguments):
        drawn.secrets.append(ternary(*arguments))
        return drawn.secrets[-1]

    def party(name):
        def run(link):
            drawn.secrets, entropy = [], seeded_entropy(name)
            for _ in range(2):
                block = OpenBlock(link, POLYNOMIALS, entropy)
                block.fill(0, ROWS)
                block.fill(len(ROWS), ROWS)
                Probe(link, POLYNOMIALS, QUERIES, entropy)
            return [np.frombuffer(frame, np.uint64) for _, frame in link.frames], drawn.secrets

        return run

    with mock.patch.object(ring, "ternary", spy):
        ends = run_both(*map(party, Role))
    (frames, _), (_, secrets) = ends if role is Role.INDEX else ends[::-1]
    anchors, s, r = np.array(frames[::4]), secrets[::2], np.concatenate(secrets[1::2])
    rows = np.array([frames[1:3], frames[5:7]]).reshape(2, -1, 4) - np.uint64(77 << SHIFT)
    masks = np.reshape(frames[3::4], (4, DEGREE)) - POLYNOMIALS.rest @ QUERIES[0].astype(np.uint64)
    errors = {
        "b_0": anchors - [times_first(secret) for secret in s],
        "rows": (rows - [POLYNOMIALS.pads(secret)[: 2 * len(ROWS)] for secret in s]).reshape(4, -1),
        "U": masks - [times_first(secret) for secret in r],
    }
    checks = {
        "s": looks_uniform(anchors[0]),
        "pad of a slot": looks_uniform(rows[0]),
        "own pad for each slot": looks_uniform(rows[0, : len(ROWS)] - rows[0, len(ROWS) :]),
        "fresh s": looks_uniform(anchors[0] - anchors[1]) and looks_uniform(rows[0] - rows[1]),
        "r": looks_uniform(masks[0]),
        "fresh r in a batch": looks_uniform(masks[0] - masks[1]),
        "fresh r for a batch": looks_uniform(masks[0] - masks[2]),
    }
    for name, found in errors.items():
        checks[f"error in {name}"] = are_errors(found)
        checks[f"fresh error in {name}"] = all((found[0] == e).mean() < 0.2 for e in found[1:])
    return {name for name, passed in checks.items() if not passed}


def zeroed(draw, entropy, shape):
    return 0 * draw(entropy, *shape)


def constant(draw, entropy, shape):
    return draw(seeded_entropy("constant"), *shape)


def repeated(draw, entropy, shape):
    return draw(entropy, *shape)[[0] * shape[0]]


def drawing(name, shape, change):
    """A mutation of what `ring.errors` or `ring.ternary` gives for one shape."""
    draw = getattr(ring, name)

    def changed(entropy, *asked):
        return change(draw, entropy, asked) if asked == shape else draw(entropy, *asked)

    return ring, name, changed


def padding(change):
    pads = Public.pads
    return Public, "pads", lambda self, secret: change(pads(self, secret))


RING_MUTATIONS = {
    "error in b_0": drawing("errors", (DEGREE,), zeroed),
    "error in rows": drawing("errors", ROWS.shape, zeroed),
    "error in U": drawing("errors", (2, DEGREE), zeroed),
    "fresh error in b_0": drawing("errors", (DEGREE,), constant),
    "fresh error in rows": drawing("errors", ROWS.shape, constant),
    "fresh error in U": drawing("errors", (2, DEGREE), repeated),
    "s": drawing("ternary", (), zeroed),
    "fresh s": drawing("ternary", (), constant),
    "r": drawing("ternary", (2,), zeroed),
    "fresh r in a batch": drawing("ternary", (2,), repeated),
    "fresh r for a batch": drawing("ternary", (2,), constant),
    "pad of a slot": padding(np.zeros_like),
    "own pad for each slot": padding(lambda pads: np.resize(pads[: len(ROWS)], pads.shape)),
}


@pytest.mark.parametrize("role", Role)
def test_stored_rows_and_queries_show_nothing(role):
    assert ring_leaks(role) == set()


@pytest.mark.parametrize("role", Role)
@pytest.mark.parametrize("missing", RING_MUTATIONS)
def test_a_missing_secret_or_error_is_caught(monkeypatch, missing, role):
    monkeypatch.setattr(*RING_MUTATIONS[missing])
    assert missing in ring_leaks(role)


class Bare:
    """One step straight on the input shares, where no earlier mask can cover for its own."""

    def __init__(self, run):
        self.run = run

    def encode(self, byte):
        return np.full((16, 8), byte, np.uint8)


def whole_answer(engine, share):
    half = search.answer(engine, COSINE, share.view(np.uint64).reshape(2, 8), LABELS, 2, 0, True)
    answers.hand_over(engine, half, None if engine.leads else Prg(engine.entropy(16)))


STEPS = {
    "with_squares": lambda engine, share: engine.with_squares(share[0].astype(np.uint32), 12),
    "bit_products": lambda engine, share: engine.bit_products(share[:, 0] & 1, "round"),
    "select": lambda engine, share: engine.select(
        share[:, 7] & 1, share.view(np.uint64)[:, 0], 16, "swap"
    ),
    "answer": whole_answer,
}
CASES = {name: Case(Bare(step), (0, 255), "sealed") for name, step in STEPS.items()}
ALL, SCORE = 2**64 - 1, 2**24 - 1


@pytest.mark.parametrize("role", Role)
@pytest.mark.parametrize("step", CASES)
def test_a_view_of_a_step_is_noise(step, role):
    check_view(CASES[step], role)


def clear_pads(monkeypatch, step, cleared, both):
    """In this step, take the bits `cleared` out of the pad for the choice 1, or out of both."""
    original, kept = getattr(SealedEngine, step), ~np.array(cleared, np.uint64)

    def weakened(self, *arguments):
        real = self._sender.pads

        def pads(q, words):
            zero, one = real(q, words)
            return zero & kept if both else zero, one & kept

        with mock.patch.object(self._sender, "pads", pads):
            return original(self, *arguments)

    monkeypatch.setattr(SealedEngine, step, weakened)


@pytest.mark.parametrize("both", [True, False], ids=["both pads", "one pad"])
@pytest.mark.parametrize(
    ("step", "cleared", "role", "phase"),
    [
        pytest.param("with_squares", [ALL, 0], Role.INDEX, "input", id="value"),
        pytest.param("bit_products", [ALL], Role.HELPER, "round", id="bit product"),
        pytest.param("select", [SCORE], Role.INDEX, "swap", id="score"),
        pytest.param("select", [ALL - SCORE], Role.HELPER, "swap", id="place"),
    ],
)
def test_a_missing_pad_of_a_gate_is_caught(monkeypatch, step, cleared, role, phase, both):
    clear_pads(monkeypatch, step, cleared, both)
    with pytest.raises(LeakError, match=f"[:,] {phase}" if both else f"opened {phase}"):
        check_view(CASES[step], role)


def shares_read_from_squares():
    """How often the index server finds the helper's share v in the word that offers v or -v.

    That share is uniform, so no bias would show. With the index server's own it is the coordinate.
    """

    def step(engine, share):
        pads, real = [], engine._receiver.pads
        engine._receiver.pads = lambda t, words: pads.append(real(t, words)) or pads[-1]
        return engine.with_squares(share, 12)[0], pads, engine.link.frames[-1][1]

    (_, (pads,), frame), (v, _, _) = jointly(step, add_shares(np.arange(8), np.uint32))
    words = 256 ** np.arange(5, dtype=np.uint64) @ np.frombuffer(frame, np.uint8).reshape(5, -1)
    offered, pad = words[1::2], pads[:, 1]
    tries = np.array([offered, offered - pad, offered + pad])
    return np.isin(tries % 2**SQUARE_BITS, np.array([v, -v]) % 2**SQUARE_BITS).sum()


def test_squaring_hides_the_helpers_share():
    assert shares_read_from_squares() == 0


@pytest.mark.parametrize("both", [True, False], ids=["both pads", "one pad"])
def test_a_missing_pad_of_a_square_is_caught(monkeypatch, both):
    clear_pads(monkeypatch, "with_squares", [0, ALL], both)
    assert shares_read_from_squares() > 24


def answer_leaks():
    """What the index server and the client get, where 2 of each query's 8 entries match."""
    scores = np.tile(np.c_[[5, 9, -1, -2, -3, -4, -5, -6]], 32)
    padded, _ = answer_jointly(COSINE, scores, LABELS, 8, 0)
    opened, values = answers.unpad(padded, Prg(PAD_KEY))
    score_bytes = padded.scores[..., None].view(np.uint8)
    checks = {
        "pad of the labels": looks_uniform(padded.labels),
        "pad of the scores": looks_uniform(score_bytes[..., :3]),
        "no carry of the shares": not score_bytes[..., 3].any(),
        "zeroing of labels": not opened[:, 2:].any(),
        "zeroing of scores": not values[:, 2:].any(),
    }
    assert (opened[:, :2] == LABELS[[1, 0]]).all() and (values[:, :2] == [9, 5]).all()
    return {name for name, passed in checks.items() if not passed}


def unpadded(part):
    def pads(pad, like, real=answers._pads):
        return real(pad, like)._replace(**{part: np.zeros_like(getattr(like, part))})

    return answers, "_pads", pads


def always_hot(engine, start, number, real=answers._one_hot):
    return real(engine, np.full_like(start, engine.leads), number)


def always_selected(engine, bits, words, place_bits, phase, real=SealedEngine.select):
    bits = np.full_like(bits, engine.leads) if phase == "answer" else bits
    return real(engine, bits, words, place_bits, phase)


ANSWER_MUTATIONS = {
    "pad of the labels": unpadded("labels"),
    "pad of the scores": unpadded("scores"),
    "no carry of the shares": (answers, "SCORE_MASK", 2**32 - 1),
    "zeroing of labels": (answers, "_one_hot", always_hot),
    "zeroing of scores": (SealedEngine, "select", always_selected),
}


def test_an_answer_shows_the_index_server_nothing_and_the_client_only_its_results():
    assert answer_leaks() == set()


@pytest.mark.parametrize("missing", ANSWER_MUTATIONS)
def test_a_missing_guard_of_an_answer_is_caught(monkeypatch, missing):
    monkeypatch.setattr(*ANSWER_MUTATIONS[missing])
    assert answer_leaks() == {missing}


def label_leaks():
    """The helper guesses every id, and seals its guesses with the key that its own share gives."""
    ids = [f"person {n}" for n in range(64)]
    held, guessed = (labels.seal_ids(labels.label_key(k), ids) for k in seeded_key(0).split())
    checks = {
        "encryption": looks_uniform(np.frombuffer(b"".join(x[1:] for x in held), np.uint8)),
        "secret key": not set(held) & set(guessed),
    }
    return {name for name, passed in checks.items() if not passed}


LABEL_MUTATIONS = {
    "encryption": (labels, "AESSIV", lambda _: mock.Mock(encrypt=lambda x, _: bytes(16) + x)),
    "secret key": (Key, "stream", lambda _, label, count: np.zeros(count, np.uint8)),
}


def test_labels_show_the_helper_no_id():
    assert label_leaks() == set()


@pytest.mark.parametrize("missing", LABEL_MUTATIONS)
def test_a_missing_guard_of_the_ids_is_caught(monkeypatch, missing):
    monkeypatch.setattr(*LABEL_MUTATIONS[missing])
    assert missing in label_leaks()


def sizes(link):
    return [(phase, len(frame)) for phase, frame in link.frames]


def test_messages_have_the_same_sizes_and_order_whether_all_match_or_none():
    records = 1 + np.random.default_rng(0).random((21, 4)) / 10
    every, first = sealed_search(COSINE, records, records[:2], 21, 0.9)
    none, second = sealed_search(COSINE, records, -records[:2], 21, 0.9, seed=1)
    assert list(map(len, every.rows + none.rows)) == [21, 21, 0, 0]
    assert all(sizes(first[role]) == sizes(second[role]) for role in Role)


def test_the_check_of_a_length_opens_one_bit_a_record():
    encoded = np.array([[0] * 4, [2000] * 4, [1000] * 4, [0] * 4] * 2, "<i2").view(np.uint8)

    def step(engine, share):
        with mock.patch.object(engine, "open", wraps=engine.open) as opened:
            admit(engine, COSINE, share, False)
        return [call.args[0] for call in opened.call_args_list]

    (index,), (helper,) = jointly(step, split(encoded))
    assert (index ^ helper).tolist() == [0, 0, 1, 0] * 2


def test_no_message_depends_on_the_low_bits_of_the_products():
    shares = np.array(add_shares(np.arange(64).reshape(8, 8) << SHIFT))
    low = np.random.default_rng(0).integers(2**38, size=shares.shape, dtype=np.uint64)

    def step(engine, products):
        half = search.answer(engine, COSINE, products, LABELS, 3, 0, True)
        return engine.link.frames, half.labels.tobytes(), half.scores.tobytes()

    transcript = jointly(step, shares)
    assert jointly(step, shares ^ low) == transcript
    assert jointly(step, shares ^ np.uint64(2**39)) != transcript
