"""Keeps the helper's files in step with the index server's catalogue: a two-phase commit.

The helper makes an upload durable, and then the catalogue names it. That one row decides, so a
crash leaves the owner's old file or the new one. The owner is marked as unsettled first, and
whatever else the helper holds of theirs is erased afterwards, or after the next start.

A file that the catalogue never knew, as after a restore of the index server alone, is a stray. It
is kept until its owner enrols or deletes again, or the operator drops it. While the owner's listed
file is lost, nothing of theirs is erased unasked: a stray may be all that is left.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from slsi.proto import limits
from slsi.protocol.errors import ClusterError, RefusedError
from slsi.servers.tables.catalogue import Catalogue, ListedFile
from slsi.servers.tables.session import Leader
from slsi.servers.tables.steps import Step

_RETRY_SECONDS = 5


class Coordinator:
    """Thread-safe."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._lock = threading.RLock()
        self._due: float | None = None
        self._failure = ""
        self._owners: dict[bytes, str] = {}
        """Of the files replaced since all was last settled. A header may be damaged."""
        self.lost: frozenset[bytes] = frozenset()
        """The files whose half the helper lacks."""
        self.strays = 0
        """The rows of the helper's strays. One that it cannot read counts as a row."""
        with suppress(ClusterError):  # `settle` tries again
            catalogue.forget()

    @property
    def has_chore(self) -> bool:
        return self._due is not None and time.monotonic() >= self._due

    def commit(self, session: Leader, file: ListedFile, check_wanted: Callable[[], None]) -> int:
        """Returns the rows of the file that it replaces. `check_wanted` raises to call it off."""
        with self._lock:
            check_wanted()
            files = self._catalogue.files
            if file.owner not in files and len(files) >= limits.FILES:
                raise RefusedError(f"this cluster holds {limits.FILES:,} owners' files, its most")
            self._due = time.monotonic()
            self._catalogue.unsettle(file.owner)
            Step.UNSETTLED.done()
            session.keep(file.owner, file.shape)
            Step.PREPARED.done()
            return self.replace(file.owner, file, check_wanted)

    def replace(self, owner: str, file: ListedFile | None, check_wanted: Callable[[], None]) -> int:
        with self._lock:
            check_wanted()
            old = self._catalogue.files.get(owner)
            self._catalogue.replace(owner, file)
            if old:
                self._owners[old.shape.name] = owner
            (Step.COMMITTED if file else Step.DELETED).done()
            self._due = time.monotonic()
            with suppress(ClusterError):  # `caution` tells of it
                self._catalogue.forget()
            return old.shape.rows if old else 0

    def settle(self, session: Leader, drop_strays: bool = False) -> int:
        """Erase what should be gone, and see what is lost. Returns how many files were erased."""
        with self._lock:
            self._due = time.monotonic() + _RETRY_SECONDS
            named = {file.shape.name for file in self._catalogue.files.values()}
            held, unsettled = session.held(), self._catalogue.unsettled()
            for file in held:
                file.owner = self._owners.get(file.shape.name, file.owner)
            self.lost = frozenset(named - {file.shape.name for file in held if not file.lost})
            others = [file for file in held if file.shape.name not in named]
            done_with = unsettled - self._catalogue.broken - {f.owner for f in self.lost_files()}
            dead = [file for file in others if drop_strays or file.owner in done_with]
            self.strays = sum(max(1, file.shape.rows) for file in others if file not in dead)
            failed: dict[str, str] = {}
            for file in dead:
                try:
                    session.erase(file.shape.name)
                except ClusterError as error:
                    if not session.in_step or drop_strays:
                        raise
                    failed[file.owner] = self._failure = str(error)
            for owner in unsettled - failed.keys():
                self._catalogue.settle(owner)
                Step.SETTLED.done()
            self._catalogue.forget()
            if not failed and self._catalogue.forgotten:
                self._due, self._failure, self._owners = None, "", {}
            return len(dead) - len(failed)

    def lost_files(self) -> list[ListedFile]:
        return [file for file in self._catalogue.files.values() if file.shape.name in self.lost]

    def caution(self, owner: str) -> str:
        """What is left of the owner's earlier file."""
        left = []
        if not self._catalogue.forgotten:
            left.append("the index server's disk may still hold its seed")
        if owner in self._catalogue.unsettled():
            why = self._failure or "it cannot be reached"
            left.append(f"the helper has not erased its half ({why})")
        if not left:
            return ""
        return (
            f"no query finds the earlier file now, but {' and '.join(left)}; the servers try again "
            "by themselves, and `slsi cluster status` shows it until they succeed"
        )
