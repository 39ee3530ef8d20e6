"""Takes the catalogue and the slot files of sealed tables while their servers may run.

A slot file never changes, and stays readable through an open descriptor once it is erased. So the
files are only opened here, and go from there into the zip with no copy between.
"""

import logging
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError
from slsi.servers.operating.snapshot import snapshot
from slsi.servers.runtime.database import damaged
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.tables.catalogue import Catalogue
from slsi.servers.tables.session import family_of
from slsi.servers.tables.slot_file import SlotFile, allow_open_files
from slsi.servers.tables.store import KEPT

ROUNDS = 50

log = logging.getLogger(__name__)


def take_tables(servers: Mapping[Role, tuple[ServerFolder, ServerFolder]]) -> list[SlotFile]:
    """`servers` has each one's folder and its copy. Returns the helper's files, if it is there."""
    if len(servers) == len(Role):
        return _take_both(*servers[Role.INDEX], servers[Role.HELPER][0])
    log.warning(
        "this is one half of each file, and needs a matching backup of the other server: one with "
        "no enrolment or deletion between the starts of the two"
    )
    if Role.INDEX in servers:
        _take_catalogue(*servers[Role.INDEX])
        return []
    return slot_files(servers[Role.HELPER][0])


def slot_files(helper: ServerFolder) -> list[SlotFile]:
    """All of them. One that goes before it is open may have a successor, so it looks again."""
    for _ in range(ROUNDS):
        paths = _paths(helper)
        if len(files := _opened(helper, paths)) == len(paths):
            return list(files.values())
    raise _too_busy()


def checked_rows(files: list[SlotFile]) -> int:
    for file in files:
        file.check()
    return sum(file.shape.rows for file in files)


def listed_rows(index: ServerFolder) -> int:
    """Of a copy, or of a stopped server."""
    with closing(_catalogue(index)) as catalogue:
        return len(catalogue)


def _take_both(index: ServerFolder, copy: ServerFolder, helper: ServerFolder) -> list[SlotFile]:
    """The files that the catalogue names, and any strays, but none that is coming or going.

    A named file that the helper lacks was replaced meanwhile, unless the next round names it too.
    """
    lacking: set[str] = set()
    for _ in range(ROUNDS):
        earlier = _paths(helper)
        named, unsettled = _take_catalogue(index, copy)
        files = _opened(helper, _paths(helper))
        before, lacking = lacking, named - files.keys()
        if lacking <= before:
            break
    else:
        raise _too_busy()
    if lacking:
        log.warning(
            f"the helper lacks its half of {len(lacking):,} of the owners' files, and so does this "
            "backup; keep the earlier backups, or have those owners enrol again"
        )
    return [
        file
        for name, file in files.items()
        if name in named or (file.path in earlier and file.owner not in unsettled)
    ]


def _take_catalogue(index: ServerFolder, copy: ServerFolder) -> tuple[set[str], set[str]]:
    """The names of its files, and the owners who were unsettled.

    In the copy nobody is. Or restoring it would have the helper erase an owner's later file, which
    a later backup of the index server could still bring back.
    """
    copy.catalogue_file.unlink(missing_ok=True)
    if index.catalogue_file.exists():
        snapshot(index.catalogue_file, copy.catalogue_file)
    with closing(_catalogue(copy)) as catalogue:
        unsettled = catalogue.unsettled()
        for owner in unsettled:
            catalogue.settle(owner)
        catalogue.forget()
        return {file.shape.name.hex() for file in catalogue.files.values()}, unsettled


def _catalogue(index: ServerFolder) -> Catalogue:
    terms = index.settings().terms
    catalogue = Catalogue(index.catalogue_file, terms, family_of(terms))
    if catalogue.broken:
        catalogue.close()
        cause = f"the entry of {min(catalogue.broken)!r} is broken, until that owner enrols again"
        raise damaged(index.catalogue_file, cause)
    return catalogue


def _paths(helper: ServerFolder) -> set[Path]:
    """Unlike `glob`, it fails on a folder that it may not read."""
    folder = helper.tables_folder
    return {path for path in folder.iterdir() if path.suffix == KEPT} if folder.exists() else set()


def _opened(helper: ServerFolder, paths: set[Path]) -> dict[str, SlotFile]:
    """By name, less those that have gone."""
    allow_open_files()
    terms, files = helper.settings().terms, {}
    for path in sorted(paths):
        try:
            files[path.stem] = SlotFile.open(path, terms.key_id, family_of(terms))
        except ClusterError:
            if path.exists():
                raise
    return files


def _too_busy() -> ClusterError:
    return ClusterError(
        f"files were replaced or deleted during each of {ROUNDS} tries; try again when the cluster "
        "is quieter, or stop it first"
    )
