"""Runs both parties in one process, with seeded entropy, and keeps what each received."""

import hashlib
from dataclasses import dataclass

import numpy as np

from slsi.protocol.engines import ENGINES
from slsi.protocol.engines.party import Role
from slsi.protocol.keys import Key
from slsi.protocol.link import Link, run_in_memory
from slsi.protocol.primitives.aes import Prg


def seeded_entropy(seed):
    prg = Prg(hashlib.sha256(repr(seed).encode()).digest()[:16])
    return lambda count: prg.read(count).tobytes()


def seeded_key(seed, shares=2):
    return Key.generate(shares, seeded_entropy(("key", seed)))


class RecordingLink(Link):
    def __init__(self, channel):
        super().__init__(channel)
        self.frames = []

    def receive_frame(self, phase):
        frame = super().receive_frame(phase)
        self.frames.append((phase, frame))
        return frame


def run_both(first, second):
    """Call each function with its end of a link, and return both results."""
    return run_in_memory(first, second, RecordingLink)


@dataclass
class Run:
    codes: list
    links: dict
    shares: dict


def hash_jointly(family, batches, key, seed=0, engine="ot", ot="softspoken"):
    """Hash each batch of records over one connection."""
    entropy = seeded_entropy(("pad", seed))
    encoded = [family.encode_under(batch, key.for_clients()) for batch in batches]
    pads = [np.frombuffer(entropy(e.size), np.uint8).reshape(e.shape) for e in encoded]
    shares = {Role.INDEX: pads, Role.HELPER: [e ^ p for e, p in zip(encoded, pads, strict=True)]}

    def party(role, share):
        def run(link):
            made = ENGINES[engine](role, share, link, seeded_entropy((role.value, seed)), ot)
            return [family.run(made, batch) for batch in shares[role]], link

        return run

    (codes, index), (nothing, helper) = run_both(*map(party, Role, key.split()))
    assert all(result is None for result in nothing)
    return Run(codes, {Role.INDEX: index, Role.HELPER: helper}, shares)
