"""Sealed search between two parties in one process, with seeded entropy and no store."""

from dataclasses import dataclass, field

import numpy as np

from slsi.protocol.engines.party import Role
from slsi.protocol.primitives.aes import Prg
from slsi.protocol.sealed import answers, search
from slsi.protocol.sealed.gates import SealedEngine
from slsi.protocol.sealed.inputs import admit
from slsi.protocol.sealed.labels import label_key, open_labels, seal_ids
from slsi.protocol.sealed.products import SHIFT, SLOTS, Block, OpenBlock, Probe, Public
from support.parties import run_both, seeded_entropy, seeded_key

PUBLIC = seeded_key("public")
ID_KEY = label_key(seeded_key("ids", 1))
PAD_KEY = bytes(16)


def jointly(step, shares=(None, None), seed=0, ot="softspoken"):
    """`step(engine, share)` at the index server and at the helper. Returns both results."""

    def party(role, key, share):
        entropy = seeded_entropy((role.value, seed))
        return lambda link: step(SealedEngine(role, key, link, entropy, ot), share)

    return run_both(*map(party, Role, seeded_key(seed).split(), shares))


def split(encoded, seed=0):
    pad = np.frombuffer(seeded_entropy(("pad", seed))(encoded.size), np.uint8)
    return pad.reshape(encoded.shape), encoded ^ pad.reshape(encoded.shape)


def add_shares(values, dtype=np.uint64, seed=0):
    """Two uniform shares whose sum is `values`."""
    values = np.asarray(values).astype(dtype)
    pad = np.frombuffer(seeded_entropy(("sum", seed))(values.nbytes), dtype).reshape(values.shape)
    return pad.copy(), values - pad


def signed(words, bits=24):
    """The low `bits` of each word, as a two's complement number."""
    return words.astype(np.uint64).view(np.int64) << 64 - bits >> 64 - bits


def times(polynomial, ternary):
    """The schoolbook product in the ring."""
    full = np.append(np.convolve(polynomial, ternary.astype(np.uint64)), np.uint64(0))
    return full[:SLOTS] - full[SLOTS:]


def label_table(ids):
    labels = seal_ids(ID_KEY, ids)
    width = max(map(len, labels), default=0)
    table = b"".join(label.ljust(width, b"\0") for label in labels)
    return np.frombuffer(table, np.uint8).reshape(len(labels), width).copy()


def store(engine, public, shares):
    blocks = []
    for start in range(0, len(shares), SLOTS):
        block = OpenBlock(engine.link, public, engine.entropy)
        rows = block.fill(0, shares[start : start + SLOTS])
        blocks.append(Block(block.secret, block.anchor, rows, np.arange(len(rows))))
    return blocks


@dataclass
class Found:
    rows: list = field(default_factory=list)
    scores: list = field(default_factory=list)


def answer_jointly(family, scores, labels, top, threshold, with_scores=True, seed=0):
    """From clear (slots, queries) scores: the answer as the client gets it, and both links."""

    def step(engine, products):
        half = search.answer(engine, family, products, labels, top, threshold, with_scores)
        return answers.hand_over(engine, half, None if engine.leads else Prg(PAD_KEY)), engine.link

    shares = add_shares(np.asarray(scores, np.int64) << SHIFT, seed=seed)
    (padded, index), (_, helper) = jointly(step, shares, seed)
    return padded, {Role.INDEX: index, Role.HELPER: helper}


def read_answer(padded):
    """Each query's ids, with None for an empty entry, and the scores."""
    labels, scores = answers.unpad(padded, Prg(PAD_KEY))
    return [open_labels(ID_KEY, map(bytes, own)) for own in labels], scores


def sealed_search(family, records, queries, top, threshold, seed=0, ot="softspoken"):
    """Each query's results as row numbers and scores, and both parties' links."""
    labels = label_table(map(str, range(len(records))))
    public = Public(PUBLIC, family.columns)

    def step(engine, share):
        blocks = store(engine, public, admit(engine, family, share[0], False)[0])
        asked = admit(engine, family, share[1], True)[0]
        products = Probe(engine.link, public, asked, engine.entropy).meet(blocks, len(records))
        half = search.answer(engine, family, products, labels, top, threshold, True)
        return answers.hand_over(engine, half, None if engine.leads else Prg(PAD_KEY)), engine.link

    halves = (split(family.encode(batch, PUBLIC), n) for n, batch in enumerate((records, queries)))
    (padded, index), (_, helper) = jointly(step, list(zip(*halves, strict=True)), seed, ot)
    found = Found()
    for names, scores in zip(*read_answer(padded), strict=True):
        rows = [int(name) for name in names if name]
        assert not scores[len(rows) :].any()
        found.rows.append(rows)
        found.scores.append(scores[: len(rows)].tolist())
    return found, {Role.INDEX: index, Role.HELPER: helper}
