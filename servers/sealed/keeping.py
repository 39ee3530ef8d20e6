"""The index server's say over the slots: where records go, what is erased, and what is compacted.

Its ledger decides. The helper commits a record first and erases it last, so after any crash the
helper holds at least what the ledger names. Only a restore can leave the two otherwise:

    lost     records in the ledger whose other half the helper lacks. Queries say so.
    strays   slots at the helper that the ledger never used. They stay until the operator drops
             them, so that restoring a newer backup of the index server brings them back.
"""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from slsi.protocol.errors import InputError, SlsiError, UnavailableError
from slsi.protocol.primitives.arrays import Words
from slsi.protocol.sealed.labels import label_key, seal_ids
from slsi.protocol.sealed.products import SLOTS
from slsi.servers.sealed.ledger import Entry, Slot
from slsi.servers.sealed.session import Leader, count
from slsi.servers.sealed.side import Side
from slsi.servers.sealed.store import Roster

SMALL_BLOCKS = 4
"""So many closed blocks that are under half full are merged."""
_MOVED_WORDS = 1 << 20
_PAUSE_SECONDS = 60.0  # after a chore failed, as on a full disk

log = logging.getLogger(__name__)


class Keeper:
    """One change at a time, whichever connection makes it."""

    def __init__(self, side: Side) -> None:
        self._store, self.label_key = side.store, label_key(side.key)
        self._move_rows = min(SLOTS // 4, _MOVED_WORDS // side.family.columns)
        self._lock = threading.RLock()
        self._open: set[int] = set()
        self._chosen: list[int] = []
        self._due, self._paused_until = False, 0.0
        self.lost = self.strays = 0

    def enroll(
        self,
        session: Leader,
        owner: str,
        ids: Sequence[str],
        shares: Words,
        check: Callable[[], None],
    ) -> int:
        """Store all the records or none, and return how many replaced another."""
        labels = seal_ids(self.label_key, ids)
        entries = [Entry(0, 0, label, id_, owner) for label, id_ in zip(labels, ids, strict=True)]
        with self._lock:
            check()
            replaced = self._store.ledger.slots(owner, ids)
            self._put(session, shares, entries, list(replaced.values()))
            if replaced:
                self._erase_at_helper(session)
        return len(replaced)

    def delete(
        self, session: Leader, owner: str, ids: Sequence[str], check: Callable[[], None]
    ) -> list[str]:
        with self._lock:
            check()
            if slots := self._store.ledger.slots(owner, ids):
                with self._mended_later():
                    self._store.commit(dropped=list(slots.values()))
                self._erase_at_helper(session)
        return list(slots)

    def close_all(self, session: Leader, drop_strays: bool) -> list[int]:
        """Start a thorough compaction. Returns the blocks to empty."""
        with self._lock:
            with self._mended_later():
                self._open.clear()
                self._tidy(session, strays_too=drop_strays)
            if self.strays:
                raise InputError(
                    f"compaction would erase the helper's halves of {self.strays:,} records that "
                    "the index server does not know; restore a newer backup of the index server, "
                    "or give --drop-strays"
                )
            return self._worn(thorough=True)

    def lost_entries(self, session: Leader) -> list[Entry]:
        """The records whose other half the helper lacks at this moment."""
        with self._lock, self._mended_later():
            held, none = self._tidy(session), np.zeros(SLOTS, np.bool_)
            return [
                entry
                for name, live in self._store.roster().items()
                if (lost := live & ~held.get(name, none)).any()
                for entry in self._store.ledger.entries(name)
                if lost[entry.place]
            ]

    def _worn(self, thorough: bool) -> list[int]:
        """The closed blocks to empty: if `thorough`, all in which a slot has died."""
        sizes = {
            name: int(live.sum())
            for name, live in self._store.roster().items()
            if name not in self._open
        }
        small = [name for name, size in sizes.items() if size < SLOTS // 2]
        dead = {name: self._store.used[name] - size for name, size in sizes.items()}
        worn = [name for name in sizes if dead[name] >= (1 if thorough else max(1, sizes[name]))]
        if len({*small, *worn}) >= (2 if thorough else SMALL_BLOCKS):
            worn += small
        return list(dict.fromkeys(worn))

    def move_some(self, session: Leader, block: int) -> int:
        """Move some of a closed block's records to an open one, and return how many."""
        with self._lock, self._mended_later():
            held = self._tidy(session).get(block, np.zeros(SLOTS, np.bool_))
            entries = [entry for entry in self._store.ledger.entries(block) if held[entry.place]]
            if entries := entries[: self._move_rows]:
                shares = session.recover(block, np.array([entry.place for entry in entries]))
                self._put(session, shares, entries, [(block, entry.place) for entry in entries])
                self._tidy(session)
        return len(entries)

    def joined(self) -> None:
        """A connection has started, so either server may have crashed."""
        self._due = True

    def left(self, session: Leader) -> None:
        self._open.discard(session.block_name)

    @property
    def has_chore(self) -> bool:
        return self._due and time.monotonic() >= self._paused_until

    def do_chore(self, session: Leader) -> None:
        """Erase the dead at the helper, and take one step of any compaction that is due."""
        with self._lock:
            if not self.has_chore:
                return
            self._due = False
            try:
                self._tidy(session)
                if not (self.lost or self.strays) and (worn := self._emptying(self._worn(False))):
                    self.move_some(session, worn[0])
                    self._due = True
            except UnavailableError:
                raise
            except Exception:
                self._due, self._paused_until = True, time.monotonic() + _PAUSE_SECONDS
                raise

    def _emptying(self, more: list[int]) -> list[int]:
        """A compaction, once begun, goes on to its end."""
        left = self._store.roster()
        self._chosen = [name for name in dict.fromkeys(self._chosen + more) if name in left]
        return self._chosen

    def _put(self, session: Leader, shares: Words, entries: list[Entry], old: list[Slot]) -> None:
        block = session.block_name
        if block not in self._open or self._store.used[block] + len(entries) > SLOTS:
            self._open.discard(block)
            block = 1 + secrets.randbelow((1 << 62) - 1)
        first = self._store.used.get(block, 0)
        placed = [entry._replace(block=block, place=at) for at, entry in enumerate(entries, first)]
        with self._mended_later(), self._store.filling(block, first, len(entries)):
            session.fill(block, first, shares, [entry.label for entry in entries])
            self._open.add(block)
            self._store.commit(old, placed)

    @contextmanager
    def _mended_later(self) -> Iterator[None]:
        """A change that fails halfway leaves something to erase, at either server."""
        try:
            yield
        except Exception:
            self._due = True
            raise

    def _erase_at_helper(self, session: Leader) -> None:
        """The change is made. If the helper fails now, the next connection erases its half."""
        self._due = True
        with suppress(SlsiError):
            self._tidy(session)

    def _tidy(self, session: Leader, strays_too: bool = False) -> Roster:
        """Erase the dead at the helper, and destroy empty blocks. Returns the helper's roster."""
        mine, none, places = self._store.roster(), np.zeros(SLOTS, np.bool_), np.arange(SLOTS)
        dead: Roster = {}

        def judge(theirs: Roster) -> Roster:
            for name, held in theirs.items():
                used = SLOTS if strays_too else self._store.used.get(name, 0)
                gone = held & ~mine.get(name, none) & (places < used)
                if gone.any() or not held.any():
                    dead[name] = gone
            # The helper destroys a block once it is empty, even if its receipt never comes.
            self._open -= {name for name in dead if not (theirs[name] & ~dead[name]).any()}
            return dead

        theirs = session.tidy(judge)
        kept = {name: held & ~dead.get(name, none) for name, held in theirs.items()}
        lost = count({name: live & ~kept.get(name, none) for name, live in mine.items()})
        strays = count({name: held & ~mine.get(name, none) for name, held in kept.items()})
        if (lost, strays) != (self.lost, self.strays) and (lost or strays):
            log.warning(
                "the servers' records differ", extra={"fields": {"lost": lost, "strays": strays}}
            )
        self.lost, self.strays = lost, strays
        for name in mine.keys() - self._open:
            if not kept.get(name, none).any():
                self._store.destroy_if_empty(name)
        self._store.scrub()
        return kept
