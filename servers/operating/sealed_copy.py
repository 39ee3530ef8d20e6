"""Copies sealed servers' ledgers and blocks while they may run, so that the copies fit together.

The ledger is copied first, and then the blocks that it names. A row is written once and before the
ledger names it, so a copied row that passes its check is the right one. A row that fails was erased
meanwhile, if the next ledger has dropped it, and is damaged if not. Each round copies only the
blocks that have gained records, so that a large and busy server is caught up with.

The helper commits a record first and erases it last. So the index server's ledger is copied before
the helper's, and a slot that the helper lacks is lost only if the next ledger still names it.

A copied block's secret must never come to guard a later record, which no compaction could then make
safe from this backup. So a running server is told to close every block that the ledger names.
"""

import logging
import shutil
from contextlib import closing, suppress

import numpy as np

from slsi.proto.documents import make_private_folder
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, SlsiError
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.sealed.products import SLOTS
from slsi.servers.operating.snapshot import snapshot
from slsi.servers.runtime.database import damaged
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.sealed.blocks import BlockFile
from slsi.servers.sealed.ledger import Ledger
from slsi.servers.sealed.store import Roster, close_open_blocks

ROUNDS = 50

log = logging.getLogger(__name__)


class StoreCopy:
    """One server's, on its way from `source` to `copy`."""

    def __init__(self, source: ServerFolder, copy: ServerFolder, family: SealedFamily) -> None:
        self._source, self._copy, self._columns = source, copy, family.columns
        self.roster: Roster = {}
        self._sound: Roster = {}
        self._failed: Roster = {}
        make_private_folder(copy.blocks_folder)

    def take_ledger(self) -> None:
        self._copy.ledger_file.unlink(missing_ok=True)
        if self._source.ledger_file.exists():
            snapshot(self._source.ledger_file, self._copy.ledger_file)
            self._close_blocks()
        elif any(self._source.blocks_folder.glob("*.block")):
            cause = "the file is missing, though its blocks are here"
            raise damaged(self._source.ledger_file, cause)

    def take_blocks(self) -> bool:
        """Whether the copy now has every row that its ledger names."""
        self.roster, before, self._failed = read_roster(self._copy), self._failed, {}
        for name, live in self.roster.items():
            if name in self._sound and not (live & ~self._sound[name]).any():
                continue
            try:
                self._take_block(name)
            except ClusterError:
                if name in before and not (before[name] & ~live).any():
                    raise
                self._failed[name] = live
        return not self._failed

    def _close_blocks(self) -> None:
        """A failure spares the backup, which a server with a bad disk needs most."""
        try:
            if self._source.pid():
                close_open_blocks(self._source)
        except SlsiError as error:
            log.warning(
                f"the server's open blocks could not be closed ({error}), so this backup holds "
                "secrets that may guard later records too; restart the server, which closes them"
            )

    def _take_block(self, name: int) -> None:
        block = BlockFile(self._copy.blocks_folder, name, self._columns)
        self._sound.pop(name, None)
        block.path.touch(mode=0o600)
        try:
            shutil.copyfile(self._source.blocks_folder / block.path.name, block.path)
        except FileNotFoundError:
            raise damaged(block.path, "the file is missing") from None
        block.read(np.flatnonzero(self.roster[name]))
        self._sound[name] = self.roster[name]


def copy_stores(copies: dict[Role, StoreCopy]) -> int:
    """Returns how many of the index server's records the helper had lost before the backup."""
    ordered = [copies[role] for role in (Role.INDEX, Role.HELPER) if role in copies]
    lacking: set[tuple[int, int]] = set()
    for _ in range(ROUNDS):
        for copy in ordered:
            copy.take_ledger()
        whole = [copy.take_blocks() for copy in ordered]
        before, lacking = lacking, _lacking(ordered[0].roster, ordered[-1].roster)
        if all(whole) and lacking <= before:
            return len(lacking)
    raise ClusterError(
        f"records were deleted or moved during each of {ROUNDS} tries; try again when the "
        "cluster is quieter, or stop it first"
    )


def read_roster(folder: ServerFolder) -> Roster:
    """Of a copy, or of a stopped server."""
    settings = folder.settings()
    with closing(Ledger(folder.ledger_file, settings.terms.key_id, settings.role)) as ledger:
        roster = {name: np.zeros(SLOTS, np.bool_) for name, _, gone in ledger.blocks() if not gone}
        for entry in ledger.entries():
            with suppress(KeyError):  # which the store reports when it opens
                roster[entry.block][entry.place] = True
    return roster


def _lacking(index: Roster, helper: Roster) -> set[tuple[int, int]]:
    none = np.zeros(SLOTS, np.bool_)
    return {
        (name, place)
        for name, live in index.items()
        for place in np.flatnonzero(live & ~helper.get(name, none)).tolist()
    }
