"""The servers' own enrolment code on a few records, between two threads: sound, or broken.

The broken run sends every slot's pad twice, as a restored snapshot would if a block outlived its
connection. The attack that clears the real servers must catch it.
"""

import os
from dataclasses import replace
from functools import partial

import numpy as np

from slsi.clients.adversaries.sealed.holdings import Holdings
from slsi.clients.adversaries.sealed.records import ReusedPads
from slsi.protocol.engines.party import Role
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.keys import Key
from slsi.protocol.link import Link, run_in_memory
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Bytes
from slsi.protocol.records.measures import Records
from slsi.protocol.sealed.gates import SealedEngine
from slsi.protocol.sealed.inputs import admit
from slsi.protocol.sealed.products import Block, OpenBlock, Public
from slsi.scripts.trials.attacking import Entry, judged
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.sealed.reading import sealed_family
from slsi.scripts.trials.sealed.servers import attempt_sealed

_BROKEN_RECORDS = 50


def broken_run(parameters: Parameters, sample: Sample, seed: int) -> Entry:
    """The attack's entry for the broken run, and whether it was `caught`."""
    few = sample.enrolled[:_BROKEN_RECORDS]
    sample = replace(sample, enrolled=few, known=min(sample.known, len(few)))
    held = enrolled(parameters, few, uses=2)
    (entry,) = judged([attempt_sealed(ReusedPads, parameters, sample, held, seed)])
    return {**entry, "name": "a pad used twice", "caught": entry["leaks"]}


def enrolled(parameters: Parameters, records: Records, uses: int = 1) -> dict[Role, Holdings]:
    """`uses` is how often each slot is filled. It must divide the number of records."""
    family, public = sealed_family(parameters), Key.generate(1)
    encoded = family.encode(records, public)
    pads = np.frombuffer(os.urandom(encoded.size), np.uint8).reshape(encoded.shape)
    index, helper = (
        partial(_enrol, role, family, public, share, uses)
        for role, share in ((Role.INDEX, pads), (Role.HELPER, encoded ^ pads))
    )
    return dict(zip((Role.INDEX, Role.HELPER), run_in_memory(index, helper), strict=True))


def _enrol(
    role: Role, family: SealedFamily, public: Key, share: Bytes, uses: int, link: Link
) -> Holdings:
    key = Key.generate(1)
    shares, _ = admit(SealedEngine(role, key, link), family, share, as_queries=False)
    block, copies = OpenBlock(link, Public(public, family.columns), os.urandom), []
    for part in np.split(shares, uses):
        block.used = 0
        copies.append(Block(block.secret, block.anchor, block.fill(0, part), np.arange(len(part))))
    slots = np.column_stack(np.divmod(np.arange(len(share)), len(share) // uses))
    return Holdings(key, public, share, copies, slots)
