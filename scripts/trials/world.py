"""One run of the system, from which each adversary gets its own party's view and no more."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from slsi.clients.adversaries.base import NotApplicable, Party
from slsi.clients.adversaries.space import Directions, Space, space_for
from slsi.clients.adversaries.views import (
    HelperView,
    IndexView,
    JointView,
    Numbers,
    Oracle,
    View,
)
from slsi.protocol.families.base import TwoPartyFamily
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Bytes, Codes
from slsi.protocol.records.measures import Records
from slsi.scripts.common.experiment import nearest_codes, search_quality, take
from slsi.scripts.trials.asking import TOP as TOP
from slsi.scripts.trials.asking import as_stored, client_view
from slsi.scripts.trials.hashing import fingerprints
from slsi.scripts.trials.sample import Sample

WATCHED = 100
"""How many outsiders the honest client asks about more than once."""


@dataclass(frozen=True)
class World:
    parameters: Parameters
    sample: Sample
    space: Space
    key: Key
    """Behind the oracles, which use the clear engine. Adversaries get it only if it is public."""
    stored: Codes
    queries: Codes
    utility: dict[str, Any]
    shares: tuple[Bytes, Bytes] | None = None
    """The index server's pads and the helper's padded records, row for row with `stored`."""
    live: dict[str, Any] = field(default_factory=dict)
    probe: Callable[[Records], Codes] | None = None
    search: Callable[[Records], list[Numbers]] | None = None
    """Oracles that go through running servers, in place of the clear engine."""

    @cached_property
    def _searched(self) -> Bytes:
        """A sealed run has no fingerprints, and its queries meet the encoded records."""
        if not self.parameters.sealed:
            return self.stored
        return as_stored(self.parameters, self.key, np.random.default_rng(0), self.sample.enrolled)

    @property
    def keyed(self) -> bool:
        """Whether a client's profile lets the index server compute more."""
        family = self.parameters.family
        return isinstance(family, TwoPartyFamily) and family.keyed

    @cached_property
    def attempted(self) -> dict[Any, Any]:
        """For `attempt`, which keeps here the outcomes that it may need again."""
        return {}

    def view(self, party: Party, budget: int, rng: Generator) -> View:
        def probe(records: Records) -> Codes:
            return fingerprints(self.parameters.family, records, self.key, rng.bytes)

        common = self.parameters, self.space, rng
        if party in ("index", "index+client"):
            stored, queries = self.stored.copy(), self.queries.copy()
            oracle = Oracle(self.probe or probe, self.space, budget)
            if not isinstance(self.parameters.family, TwoPartyFamily):
                return IndexView(*common, stored, queries, oracle, self.key)
            clients_key = self.key.for_clients() if party == "index+client" else None
            return IndexView(*common, stored, queries, oracle, None, clients_key)
        if party == "client":
            return client_view(*common[:2], self.key, self._searched, budget, rng, self.search)
        if self.shares is None:
            raise NotApplicable("clients hash this family themselves, so the helper sees nothing")
        if party == "helper":
            return HelperView(*common, self.shares[1].copy())
        return JointView(*common, *(share.copy() for share in self.shares))


def known_space(parameters: Parameters, sample: Sample) -> Space:
    known = take(sample.enrolled, range(sample.known))
    return space_for(parameters.family, known, sample.public.records)


def watched_queries(sample: Sample, space: Space, rng: Generator) -> list[Records]:
    """Runs of equal length: some outsiders; the same again; for cosine, negated, then random."""
    some = sample.outsiders[:WATCHED]
    if isinstance(space, Directions):
        return [some, some, -space.rows(some), space.anywhere(rng, len(some))]
    return [some, some]


def clear_world(
    parameters: Parameters, sample: Sample, rng: Generator, key: Key | None = None
) -> World:
    """With no servers, under `key` or one that `rng` draws: for sweeps. Nobody holds shares."""
    key, space = key or Key.generate(1, rng.bytes), known_space(parameters, sample)
    stored, asked, *queries = (
        fingerprints(parameters.family, records, key, rng.bytes)
        for records in (sample.enrolled, sample.outsiders, *watched_queries(sample, space, rng))
    )
    found = nearest_codes(stored, asked, len(stored), parameters.hamming_radius)
    utility = search_quality(parameters, sample.enrolled, sample.outsiders, found)
    return World(parameters, sample, space, key, stored, np.concatenate(queries), utility)
