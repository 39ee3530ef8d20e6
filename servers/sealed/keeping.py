"""The index server's say over the slots: where records go, what is erased, and what is compacted.

Its ledger decides. The helper commits a record first and erases it last, so after any crash the
helper holds at least what the ledger names. Only a restore can leave the two otherwise:

    lost     records in the ledger whose other half the helper lacks. Queries say so.
    strays   slots at the helper that the ledger never used. They stay until the operator drops
             them, so that restoring a newer backup of the index server brings them back.

A record that is dropped counts as `unerased` until both servers have erased it.
"""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from slsi.protocol.errors import ClusterError, InputError, SlsiError, UnavailableError
from slsi.protocol.primitives.arrays import Words
from slsi.protocol.sealed.labels import label_key, seal_ids
from slsi.protocol.sealed.products import SLOTS
from slsi.servers.sealed.ledger import Entry, Slot
from slsi.servers.sealed.session import Leader, count
from slsi.servers.sealed.side import Side
from slsi.servers.sealed.steps import Step
from slsi.servers.sealed.store import Roster

SMALL_BLOCKS = 4
"""So many closed blocks that are under half full are merged."""
_MOVED_WORDS = 1 << 20
_PAUSE_SECONDS = 60.0  # after a chore failed, as on a full disk
_READER_SECONDS = 5.0  # after a reader of a ledger held up an erasure
_NAMED_BLOCKS = 8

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
        self._at_helper = 0
        """The dropped records that the helper is not known to have erased."""

    @property
    def unerased(self) -> int:
        return max(self._at_helper, self._store.unerased)

    def enroll(
        self,
        session: Leader,
        owner: str,
        ids: Sequence[str],
        shares: Words,
        check: Callable[[], None],
    ) -> tuple[int, str]:
        """Store all the records or none. Returns how many replaced another, and any caution."""
        labels = seal_ids(self.label_key, ids)
        entries = [Entry(0, 0, label, id_, owner) for label, id_ in zip(labels, ids, strict=True)]
        with self._lock:
            check()
            replaced = self._store.ledger.slots(owner, ids)
            self._put(session, shares, entries, list(replaced.values()))
            return len(replaced), self._finish_erasing(session) if replaced else ""

    def delete(
        self, session: Leader, owner: str, ids: Sequence[str], check: Callable[[], None]
    ) -> tuple[list[str], str]:
        """The ids that existed, and any caution. A repeated delete finishes the first one."""
        with self._lock:
            check()
            if slots := self._store.ledger.slots(owner, ids):
                with self._mended_later():
                    self._commit(list(slots.values()), [])
            unsure = slots or self._due or self.unerased
            return list(slots), self._finish_erasing(session) if unsure else ""

    def close_all(self, session: Leader, drop_strays: bool) -> list[int]:
        """Start a thorough compaction. Returns the blocks to empty."""
        with self._lock:
            with self._mended_later():
                self._open.clear()
                before = self._tidy(session)
                after = self._tidy(session, strays_too=True) if drop_strays else before
            if self.strays:
                raise InputError(
                    f"compaction would erase the helper's halves of {self.strays:,} records that "
                    "the index server does not know; restore a newer backup of the index server, "
                    "or give --drop-strays"
                )
            Step.CLOSED.done()
            had_strays = [
                name
                for name in self._store.roster().keys() & before.keys()
                if not np.array_equal(before[name], after[name])
            ]
            return list(dict.fromkeys(self._worn(thorough=True) + had_strays))

    def check_destroyed(self, session: Leader, blocks: list[int]) -> None:
        """End a thorough compaction of these blocks. Raises unless all that died is gone."""
        with self._lock, self._mended_later():
            self._tidy(session)
            roster, used = self._store.roster(), self._store.used
            left = [name for name in blocks if name in roster and roster[name].sum() < used[name]]
            if left:
                names = ", ".join(f"{name:016x}" for name in left[:_NAMED_BLOCKS])
                if len(left) > _NAMED_BLOCKS:
                    names += f" and {len(left) - _NAMED_BLOCKS:,} more"
                raise ClusterError(
                    f"these blocks were not destroyed, because lost records lie in them: {names}. "
                    "Their secrets remain, so an old copy of a row still gives a record that was "
                    "deleted from them; delete the lost records or enrol them again (`slsi cluster "
                    "lost` lists them), and compact again"
                )
            if self.unerased:
                raise ClusterError(f"the records are moved, but {self._leftovers()}")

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
                Step.MOVED.done()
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
                elif self.unerased:
                    self._paused_until = time.monotonic() + _READER_SECONDS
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
        is_open = block in self._open and not session.is_backed_up
        if not is_open or self._store.used[block] + len(entries) > SLOTS:
            self._open.discard(block)
            block = 1 + secrets.randbelow((1 << 62) - 1)
        first = self._store.used.get(block, 0)
        placed = [entry._replace(block=block, place=at) for at, entry in enumerate(entries, first)]
        with self._mended_later(), self._store.filling(block, first, len(entries)):
            session.fill(block, first, shares, [entry.label for entry in entries])
            self._open.add(block)
            self._commit(old, placed)

    def _commit(self, dropped: list[Slot], added: list[Entry]) -> None:
        self._at_helper += len(dropped)  # first, as a commit can fail after its change is made
        self._store.commit(dropped, added)

    @contextmanager
    def _mended_later(self) -> Iterator[None]:
        """A change that fails halfway leaves something to erase, at either server."""
        try:
            yield
        except Exception:
            self._due = True
            raise

    def _finish_erasing(self, session: Leader) -> str:
        """The change is made, so a failure now is a caution and no error. A chore tries again."""
        self._due = True
        try:
            self._tidy(session)
        except SlsiError as error:
            left = f"erasing them failed ({error})"
        else:
            left = self._leftovers()
        return left and (
            "no query finds the old records now, but the servers' disks may still give them: "
            f"{left}; the servers try again by themselves, and `slsi cluster status` shows it "
            "until they succeed"
        )

    def _leftovers(self) -> str:
        """After a tidying that did not fail, only a reader can have held up an erasure."""
        servers = {"the index server": self._store.unerased, "the helper": self._at_helper}
        return " and ".join(
            f"{server} cannot empty its ledger's log while another process reads it"
            for server, unerased in servers.items()
            if unerased
        )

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
            self._at_helper = max(self._at_helper, count(dead))
            return dead

        try:
            theirs, self._at_helper = session.tidy(judge)
        except ClusterError as error:
            if not isinstance(error, UnavailableError):  # its disk, perhaps since before our start
                self._at_helper = max(self._at_helper, 1)
            raise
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
        self._store.scrub(wait=False)
        self._due |= bool(self.unerased)
        return kept
