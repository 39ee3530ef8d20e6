"""One server's backup: a zip of its folder, which never holds the other server's share.

The server may run meanwhile. Each database is copied in one transaction, and what is written has
been checked as a starting server would check it.
"""

import datetime
import hashlib
import logging
import re
import shutil
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from pathlib import Path
from typing import ClassVar

from slsi.proto.documents import Document, make_private_folder, replacing, write_failure
from slsi.proto.identity.profile import PROFILE_FILE
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, InputError, SlsiError
from slsi.protocol.families.sealed import SealedFamily
from slsi.servers.index.store import Store
from slsi.servers.operating.encryption import ENDING, check_passphrase, encrypting
from slsi.servers.operating.scratch import Scratch
from slsi.servers.operating.sealed_copy import StoreCopy, copy_stores
from slsi.servers.operating.snapshot import snapshot
from slsi.servers.operating.tables_copy import checked_rows, listed_rows, slot_files, take_tables
from slsi.servers.runtime.folder import ServerFolder, server_folders
from slsi.servers.runtime.register import Register
from slsi.servers.sealed.store import SealedStore
from slsi.servers.tables.slot_file import SlotFile

MANIFEST_FILE = "backup.json"
DATABASES = ("fingerprints.sqlite", "budgets.sqlite")
REQUIRED = ("seed-share.json", "authority.pem", "authority.key", "server.key", "server.json")
OPTIONAL = ("server.pem", "operator.pem", "index.pem", "clients.json", "card.json", "peer.json")
FILES = ("sealed.sqlite", "tables.sqlite", *DATABASES, PROFILE_FILE, *OPTIONAL, *REQUIRED)
"""All that a backup may hold, besides blocks and slot files. Logs and recorded views stay out."""
BLOCK_FILE = re.compile(r"blocks/[0-9a-f]{16}\.block")
SLOT_FILE = re.compile(r"tables/[0-9a-f]{32}\.slots")

log = logging.getLogger(__name__)


class Manifest(Document):
    FORMAT: ClassVar[str] = "slsi backup"

    role: Role
    made: datetime.datetime
    key_id: str
    records: int | None
    files: dict[str, str]
    """The SHA-256 of each."""


def back_up(path: Path, out: Path, passphrase: str | None = None) -> dict[Path, Manifest]:
    """Write ROLE-backup.zip in the folder `out`, for each server in `path`.

    With a `passphrase` it is ROLE-backup.zip.enc, and nothing reaches `out` in the clear.
    """
    if passphrase is not None:
        check_passphrase(passphrase)
    name = "backup.zip" + (ENDING if passphrase else "")
    files = {out / f"{role}-{name}": folder for role, folder in server_folders(path).items()}
    if taken := [file for file in files if file.exists()]:
        raise InputError(f"{taken[0]} exists, and a backup never replaces one; choose a new folder")
    make_private_folder(out)
    made: dict[Path, Manifest] = {}
    try:
        with ExitStack() as stack:
            copies = {
                file: stack.enter_context(_copied(folder, folder.path if passphrase else out))
                for file, folder in files.items()
            }
            pairs = [(files[file], copy) for file, copy in copies.items()]
            with _checking(pairs):
                _copy_sealed(pairs)
                slots = _take_tables(pairs)
                records = {file: verify(copy, slots[copy]) for file, copy in copies.items()}
            for file, copy in copies.items():
                made[file] = _write(copy, slots[copy], records[file], file, passphrase)
    except BaseException as error:
        for file in made:  # so that the command can be run again as it is
            file.unlink()
        if isinstance(error, OSError) and not isinstance(error, SlsiError):
            raise write_failure(out, error) from None
        raise
    return made


@contextmanager
def _copied(folder: ServerFolder, place: Path) -> Iterator[ServerFolder]:
    """A scratch folder in `place`, with all of the server but a sealed store or tables."""
    folder.checked_seed_share()
    with Scratch(place, ".backup-") as scratch:
        copy = ServerFolder(scratch)
        _copy(folder, copy)
        yield copy


@contextmanager
def _checking(pairs: list[tuple[ServerFolder, ServerFolder]]) -> Iterator[None]:
    """A fault in a copy is reported as one in its source."""
    try:
        yield
    except (ClusterError, InputError) as error:
        reason = str(error)
        for folder, copy in pairs:
            reason = reason.replace(str(copy.path), str(folder.path))
        raise ClusterError(f"no backup was made, because {reason}") from None


def _copy_sealed(pairs: list[tuple[ServerFolder, ServerFolder]]) -> None:
    stores = {
        copy.settings().role: StoreCopy(folder, copy, family)
        for folder, copy in pairs
        if isinstance(family := copy.settings().terms.parameters.family, SealedFamily)
    }
    if stores and (lost := copy_stores(stores)):
        log.warning(
            f"the helper lacks its half of {lost:,} records, and so does this backup; keep the "
            "earlier backups, or enrol those records again"
        )
    if len(stores) == 1:
        log.warning(
            "this is one half of each sealed record, and needs a matching backup of the other "
            "server: the index server's first, then the helper's, with no delete, replacement, "
            "restart or compaction from the start of one to the end of the other"
        )


def _take_tables(
    pairs: list[tuple[ServerFolder, ServerFolder]],
) -> dict[ServerFolder, list[SlotFile]]:
    """The slot files that belong with each copy."""
    servers = {copy.settings().role: (folder, copy) for folder, copy in pairs}
    files = take_tables(servers) if pairs[0][1].settings().terms.parameters.tables else []
    return {copy: files if role is Role.HELPER else [] for role, (_, copy) in servers.items()}


def _write(
    copy: ServerFolder,
    slots: list[SlotFile],
    records: int | None,
    file: Path,
    passphrase: str | None,
) -> Manifest:
    settings = copy.settings()
    present = [name for name in FILES if (copy.path / name).exists()]
    present += sorted(f"blocks/{block.name}" for block in copy.blocks_folder.glob("*.block"))
    streamed = {f"tables/{each.path.name}": each for each in slots}
    manifest = Manifest(
        role=settings.role,
        made=datetime.datetime.now(datetime.UTC),
        key_id=settings.terms.key_id,
        records=records,
        files={name: digest(copy.path / name) for name in present}
        | {name: _streamed_digest(each) for name, each in streamed.items()},
    )
    with (
        replacing(file) as raw,
        encrypting(raw, passphrase) if passphrase else nullcontext(raw) as stream,
        zipfile.ZipFile(stream, "w") as archive,
    ):
        archive.writestr(MANIFEST_FILE, manifest.to_bytes())
        for name in present:
            archive.write(copy.path / name, name)
            (copy.path / name).unlink()  # so that the disk need not hold all the blocks twice
        for name, each in streamed.items():
            with archive.open(name, "w", force_zip64=True) as member:
                member.writelines(each.chunks())
    return manifest


def _streamed_digest(file: SlotFile) -> str:
    sha = hashlib.sha256()
    for chunk in file.chunks():
        sha.update(chunk)
    return sha.hexdigest()


def _copy(folder: ServerFolder, copy: ServerFolder) -> None:
    for name in (*REQUIRED, *(name for name in OPTIONAL if (folder.path / name).exists())):
        copy.write(name, folder.read(name))
    if folder.profile_file.exists():  # it holds the data schema, on which fingerprints depend
        shutil.copyfile(folder.profile_file, copy.path / PROFILE_FILE)
    for name in DATABASES:
        if (folder.path / name).exists():
            snapshot(folder.path / name, copy.path / name)


def verify(folder: ServerFolder, slots: Sequence[SlotFile] = ()) -> int | None:
    """Check a stopped server's seed share and stores. Returns how many records it holds.

    `slots` are its slot files that lie elsewhere.
    """
    settings = folder.settings()
    folder.checked_seed_share()
    Register.of(folder)
    if folder.budget_file.exists():
        with closing(folder.budgets()) as budgets:
            budgets.spending()
    if settings.terms.parameters.sealed:
        with closing(SealedStore(folder)) as sealed:  # which erases the rows that nothing names
            return len(sealed.ledger)
    if settings.terms.parameters.tables:
        if settings.role is Role.INDEX:
            return listed_rows(folder)
        return checked_rows([*slots, *slot_files(folder)])
    if not folder.store_file.exists():
        return 0 if settings.role is Role.INDEX else None
    width = settings.terms.parameters.family.code_bytes
    with closing(Store(folder.store_file, settings.terms.key_id, width)) as store:
        return sum(len(ids) for ids, _ in store.batches())


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
