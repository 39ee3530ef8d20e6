"""Reads back what a running cluster's servers have recorded. Record ids are numbers here."""

import numpy as np

from slsi.clients import Client
from slsi.clients.adversaries.views import Numbers
from slsi.protocol.engines.party import Role
from slsi.protocol.primitives.arrays import Bytes, Codes
from slsi.protocol.records.measures import Records
from slsi.servers.operating.cluster import Cluster
from slsi.servers.runtime.view import Event, read_view


class Recording:
    def __init__(self, cluster: Cluster) -> None:
        self._files = {role: folder.view_file for role, folder in cluster.folders.items()}
        self._read = 0

    def enrolled(self, ids: Numbers) -> tuple[Codes, tuple[Bytes, Bytes] | None]:
        """The latest fingerprint of each id; and its pad and padded record, if there were any."""
        hashed = [
            event
            for event in read_view(self._files[Role.INDEX], "fingerprints")
            if event.details["ids"]
        ]
        where = {
            int(name): (e.details["ticket"], n)
            for e in hashed
            for n, name in enumerate(e.details["ids"])
        }

        def rows(events: list[Event]) -> Bytes:
            data = {event.details["ticket"]: event.data for event in events}
            return np.array([data[ticket][n] for ticket, n in map(where.__getitem__, ids.tolist())])

        pads, padded = (list(read_view(self._files[role], "share")) for role in Role)
        return rows(hashed), (rows(pads), rows(padded)) if padded else None

    def query(self, client: Client, records: Records, top: int) -> tuple[Codes, list[list[int]]]:
        """The fingerprints that the index server saw, and the results. No one else may query."""
        codes, results = [], []
        step = client.profile.terms.request_rows
        for start in range(0, len(records), step):  # one at a time, so that they stay in order
            self._new_fingerprints()
            results += client.query(records[start : start + step], top)
            codes.append(self._new_fingerprints()[-1].data)
        return np.concatenate(codes), [list(map(int, names)) for names in results]

    def _new_fingerprints(self) -> list[Event]:
        events = list(read_view(self._files[Role.INDEX], "fingerprints", self._read))
        self._read = events[-1].number if events else self._read
        return events
