"""Sealed search between two parties in one process, with seeded entropy and no store."""

from dataclasses import dataclass, field

import numpy as np

from slsi.protocol.engines.party import Role
from slsi.protocol.primitives.aes import Prg
from slsi.protocol.sealed import answers, search
from slsi.protocol.sealed.gates import SealedEngine
from slsi.protocol.sealed.inputs import admit
from slsi.protocol.sealed.labels import label_key, open_labels, seal_ids
from slsi.protocol.sealed.products import SLOTS, Block, OpenBlock, Probe, Public
from support.parties import run_both, seeded_entropy, seeded_key

PUBLIC = seeded_key("public")
ID_KEY = label_key(seeded_key("ids", 1))


def jointly(step, shares=(None, None), seed=0):
    """`step(engine, share)` at the index server and at the helper. Returns both results."""

    def party(role, key, share):
        entropy = seeded_entropy((role.value, seed))
        return lambda link: step(SealedEngine(role, key, link, entropy), share)

    return run_both(*map(party, Role, seeded_key(seed).split(), shares))


def split(encoded, seed=0):
    pad = np.frombuffer(seeded_entropy(("pad", seed))(encoded.size), np.uint8)
    return pad.reshape(encoded.shape), encoded ^ pad.reshape(encoded.shape)


def label_table(ids):
    labels = seal_ids(ID_KEY, ids)
    width = max(map(len, labels))
    return np.array([np.frombuffer(label.ljust(width, b"\0"), np.uint8) for label in labels])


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


def sealed_search(family, records, queries, top, threshold, seed=0):
    """Each query's results as row numbers and scores, and both parties' links."""
    labels, key = label_table(map(str, range(len(records)))), bytes(16)
    public = Public(PUBLIC, family.columns)

    def step(engine, share):
        blocks = store(engine, public, admit(engine, family, share[0], False)[0])
        asked = admit(engine, family, share[1], True)[0]
        products = Probe(engine.link, public, asked, engine.entropy).meet(blocks, len(records))
        half = search.answer(engine, family, products, labels, top, threshold, True)
        return answers.hand_over(engine, half, None if engine.leads else Prg(key)), engine.link

    halves = (split(family.encode(batch, PUBLIC), n) for n, batch in enumerate((records, queries)))
    (padded, index), (_, helper) = jointly(step, list(zip(*halves, strict=True)), seed)
    found = Found()
    for own, scores in zip(*answers.unpad(padded, Prg(key)), strict=True):
        rows = [int(name) for name in open_labels(ID_KEY, map(bytes, own)) if name]
        assert not scores[len(rows) :].any()
        found.rows.append(rows)
        found.scores.append(scores[: len(rows)].tolist())
    return found, {Role.INDEX: index, Role.HELPER: helper}
