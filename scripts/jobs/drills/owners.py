"""An owner in the drills of sealed tables, who checks its file before each change.

The drill holds both servers' folders, so an owner can open every slot as no server can.
"""

import hashlib
import sqlite3
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.random import Generator

from slsi.clients.calls import Calls
from slsi.clients.connection import Connection
from slsi.clients.tables.client import TablesClient
from slsi.clients.tables.encoding import Batches, encoder_for
from slsi.clients.tables.meetings import Arrangement
from slsi.clients.tables.plans import StoredFile
from slsi.proto.identity.profile import PROFILE_FILE, Profile
from slsi.proto.v1 import tables_pb2
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, InputError, UnavailableError
from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.primitives.arrays import Floats
from slsi.protocol.tables.pads import pad_stored
from slsi.protocol.tables.slots import EMPTY, as_bytes, labels_of
from slsi.scripts.jobs.drills.kills import DIM, RECOVERY_SECONDS, Load
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.tables.slot_file import HEADER_BYTES, Header, SlotFile
from slsi.servers.tables.store import KEPT, UNDER_WAY

TABLES = 4
FAULTS = ("lost_files", "wrong_files", "leftovers", "missed_by_queries", "repeated_seeds")
_ROWS = 100, 600
_ID_BYTES = 200  # so that a small file takes up to three parts
_DELETED, _BATCHES = 0.3, 0.1  # the shares of changes, and of queries
_ASKED_ROWS = 4
_PAUSE_SECONDS = 0.5
_TIMEOUT_SECONDS = 120
_ERASING_SECONDS = 30


class File(NamedTuple):
    ids: list[str]
    records: Floats


class _Witnessed(Connection):
    """Notes each seed that it sends, and the start of each upload's padded slots."""

    uses: dict[bytes, set[bytes]]

    def call(self, method: str, request: Any, *more: Any, **named: Any) -> Any:
        if isinstance(request, tables_pb2.CommitRequest):
            self.uses.setdefault(request.seed, set()).add(request.shape.name)
        elif isinstance(request, tables_pb2.CompareRequest):
            self.uses.setdefault(request.seed, set()).add(method.encode() + request.ticket)
        elif isinstance(request, tables_pb2.Part) and not request.number:
            # The seed of a cut upload is never sent. Used again, it would give these bytes again.
            self.uses.setdefault(hashlib.sha256(request.slots).digest(), set()).add(request.file)
        return super().call(method, request, *more, **named)


class Owner(Load):
    def __init__(
        self,
        profile: Path,
        folders: Mapping[Role, ServerFolder],
        patient: bool,
        rng: Generator,
        enrolled: File | None = None,
    ) -> None:
        super().__init__()
        self.possible = [enrolled]
        """Its last acknowledged file, and those that it gave up on since. None is no file."""
        self.checked = 0.0
        """When its last finished check began."""
        self.uses: dict[bytes, set[bytes]] = {}
        """What each seed has padded."""
        self._folders, self._rng, self._may_have_upload = folders, rng, False
        known, retry = Profile.read(profile / PROFILE_FILE), RECOVERY_SECONDS * patient
        calls = self._calls = Calls(profile, known, _TIMEOUT_SECONDS, retry, self._note)
        for role in Role:
            connection = _Witnessed(profile, known, role.value, _TIMEOUT_SECONDS, calls.lifetime)
            connection.uses = self.uses
            setattr(calls, role.value, connection)
        self._client, self._parameters = TablesClient(calls), known.terms.parameters
        self._family = cast(TablesFamily, self._parameters.family)

    def close(self) -> None:
        self._calls.close()

    def finish(self) -> None:
        """A last upload drops any that was cut, so that nothing at all may be left over."""
        self.check()
        self.change(self.new_file())
        self.check()

    def _step(self) -> None:
        self.check()  # first, so that no change can paper over what a fault did
        self.change(None if self._rng.random() < _DELETED else self.new_file())
        self._stop.wait(self._rng.uniform(0, 2 * _PAUSE_SECONDS))

    def new_file(self) -> File:
        rows, mark = self._rng.integers(*_ROWS), self._rng.bytes(8).hex()
        ids = [f"{mark}/{row}".ljust(_ID_BYTES, ".") for row in range(rows)]
        return File(ids, self._rng.normal(size=(rows, DIM)))

    def change(self, file: File | None) -> None:
        self.possible.append(file)
        try:
            if file:
                self._may_have_upload = True
                self._client.enroll(_at_once(file.records), file.ids)
                self._may_have_upload = False
            else:
                self._client.delete()
        except UnavailableError:
            self.counts["abandoned_changes"] += 1
            raise
        self.possible = [file]
        self.counts["acknowledged_uploads" if file else "acknowledged_deletions"] += 1

    def check(self) -> None:
        """Hold both servers against its account. A change that it gave up on may land meanwhile."""
        began = time.monotonic()
        while True:
            listed = self._listed()
            found = self._findings(listed)
            is_erasing = found["leftovers"] and time.monotonic() < began + _ERASING_SECONDS
            if self._listed() == listed and not is_erasing:
                break
            time.sleep(0.1)
        self.counts += found + Counter(checks=1)
        self.checked = began

    def _findings(self, listed: StoredFile | None) -> Counter[str]:
        found = Counter[str]()
        if listed is None:
            found["lost_files"] += None not in self.possible
        elif opened := self._opened(listed):
            file, rows = opened
            found += self._query(file, rows)
        else:
            found["wrong_files"] += 1
        self._ask_others()
        found["leftovers"] += self._leftovers(listed)
        return found

    def _listed(self) -> StoredFile | None:
        return next((f for f in self._client.files() if f.owner == self._calls.name), None)

    def _opened(self, listed: StoredFile) -> tuple[File, list[int]] | None:
        """The possible file that the two disks hold, slot for slot, and some rows in its tables."""
        shape, helper = listed.shape, self._folders[Role.HELPER]
        path = helper.tables_folder / f"{shape.name.hex()}{KEPT}"
        try:
            stored = SlotFile.open(path, self._calls.terms.key_id, self._family)
            padded = as_bytes(stored.read(np.arange(shape.total, dtype=np.uint64)))
        except ClusterError:
            return None
        seed = self._seed()
        for file in self.possible:
            if seed and file and len(file.ids) == shape.rows:
                encoded = encoder_for(self._family).encode_file(
                    _at_once(file.records), self._parameters, listed.secret
                )
                placed = Arrangement.of(encoded, listed.secret).stored(encoded.keys)
                rows = np.concatenate(list(placed))
                slots = shape.layout.store(encoded.rows, labels_of(file.ids)).take(rows)
                if np.array_equal(pad_stored(seed, shape.layout, 0, slots), padded):
                    return file, self._rng.choice(rows[rows != EMPTY], _ASKED_ROWS).tolist()
        return None

    def _seed(self) -> bytes | None:
        catalogue = f"{self._folders[Role.INDEX].catalogue_file.resolve().as_uri()}?mode=ro"
        query = "SELECT seed FROM records WHERE owner = ?"
        with closing(sqlite3.connect(catalogue, RECOVERY_SECONDS, uri=True)) as db:
            return next((seed for (seed,) in db.execute(query, (self._calls.name,))), None)

    def _query(self, file: File, rows: list[int]) -> Counter[str]:
        """A batch asks for one row, since several might clash."""
        lookup, own = self._rng.random() >= _BATCHES, [self._calls.name]
        rows = rows if lookup else rows[:1]
        found = self._client.search(_at_once(file.records[rows]), lookup=lookup, owners=own)
        ids = {name for matches in found for name in matches.ids}
        missed = sum(file.ids[row] not in ids for row in rows)
        return Counter(queries=len(rows), missed_by_queries=missed)

    def _ask_others(self) -> None:
        """Their files change meanwhile, which must cause no error."""
        self._client.search(_at_once(self._rng.normal(size=(1, DIM))), lookup=True)

    def _leftovers(self, listed: StoredFile | None) -> int:
        own = []
        for path in self._folders[Role.HELPER].tables_folder.iterdir():
            with suppress(FileNotFoundError, InputError), path.open("rb") as raw:
                if Header.from_bytes(raw.read(HEADER_BYTES), path).owner == self._calls.name:
                    own.append(path)
        uploads = sum(path.suffix == UNDER_WAY for path in own)
        name = listed.shape.name.hex() if listed else None
        return sum(path.stem != name for path in own) - min(uploads, self._may_have_upload)

    def _note(self, warning: str) -> None:
        if "was not searched" in warning:
            self.errors.append(warning)


def tally(owners: list[Owner]) -> Counter[str]:
    """Their counts, with the seeds of all."""
    uses = Counter(seed for owner in owners for seed, used in owner.uses.items() for _ in used)
    seeds = Counter(seeds=len(uses), repeated_seeds=uses.total() - len(uses))
    return sum((owner.counts for owner in owners), seeds)


def _at_once(records: Floats) -> Batches:
    return lambda: [records]
