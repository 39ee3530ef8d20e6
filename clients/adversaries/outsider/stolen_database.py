"""Holds a copy of the authentication server's entries, and no device."""

from collections.abc import Mapping

import numpy as np

from slsi.clients.adversaries.outsider.eavesdropper import from_neighbours
from slsi.clients.authentication import Terminal
from slsi.protocol.authentication.logins import Attempt, Device, Entry, Scheme
from slsi.protocol.keys import Key
from slsi.protocol.primitives.arrays import Floats


class Thief:
    def __init__(self, scheme: Scheme, entries: Mapping[int, Entry]) -> None:
        self._scheme, self._entries = scheme, entries
        self.users = sorted(entries)

    def rebuild(self, known: Mapping[int, Floats]) -> Floats:
        """A guess at the vector of each of `users`. `known` gives some of them, by user."""
        templates = [self._entries[user].template for user in self.users]
        if self._scheme.trusted:
            return self._scheme.vectors(*templates)
        codes = np.array([np.frombuffer(template, np.uint8) for template in templates])
        by_place = {place: known[user] for place, user in enumerate(self.users) if user in known}
        return from_neighbours(codes, self._scheme.family.bits, by_place)

    def impersonate(self, terminal: Terminal, user: int) -> list[int]:
        """A trusted server's entry makes a whole device. Another's gives a hash, but no proof."""
        scheme, entry, challenge = self._scheme, self._entries[user], terminal.challenge()
        if scheme.trusted:
            device = Device(scheme, user, Key((entry.credential,)))
            return terminal.send(device.attempt(scheme.vectors(entry.template)[0], user, challenge))
        attempt = Attempt(entry.template, user, None, challenge)
        if not scheme.published:
            attempt = Device.generate(scheme, user).prove(attempt)
        return terminal.send(attempt)
