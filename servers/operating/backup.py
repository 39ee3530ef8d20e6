"""One server's backup: a zip of its folder, which never holds the other server's share.

The server may run meanwhile. Each database is copied in one transaction, and what is written has
been checked as a starting server would check it.
"""

import datetime
import hashlib
import shutil
import sqlite3
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path
from typing import ClassVar

from slsi.proto.documents import Document, make_private_folder, replacing, write_failure
from slsi.proto.identity.profile import PROFILE_FILE
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ClusterError, InputError
from slsi.servers.index.store import Store
from slsi.servers.runtime.folder import ServerFolder, server_folders
from slsi.servers.runtime.register import Register

MANIFEST_FILE = "backup.json"
DATABASES = ("fingerprints.sqlite", "budgets.sqlite")
REQUIRED = ("seed-share.json", "authority.pem", "authority.key", "server.key", "server.json")
OPTIONAL = ("server.pem", "operator.pem", "index.pem", "clients.json", "card.json", "peer.json")
FILES = (*DATABASES, PROFILE_FILE, *OPTIONAL, *REQUIRED)
"""All that a backup may hold. Logs and recorded views stay out."""


class Manifest(Document):
    FORMAT: ClassVar[str] = "slsi backup"

    role: Role
    made: datetime.datetime
    key_id: str
    records: int | None
    files: dict[str, str]
    """The SHA-256 of each."""


def back_up(path: Path, out: Path) -> dict[Path, Manifest]:
    """Write ROLE-backup.zip in the folder `out`, for each server in `path`."""
    files = {out / f"{role}-backup.zip": folder for role, folder in server_folders(path).items()}
    if taken := [file for file in files if file.exists()]:
        raise InputError(f"{taken[0]} exists, and a backup never replaces one; choose a new folder")
    make_private_folder(out)
    made: dict[Path, Manifest] = {}
    try:
        for file, folder in files.items():
            made[file] = _write(folder, file)
    except BaseException:
        for file in made:  # so that the command can be run again as it is
            file.unlink()
        raise
    return made


def _write(folder: ServerFolder, file: Path) -> Manifest:
    settings = folder.settings()
    folder.checked_seed_share()
    try:
        with tempfile.TemporaryDirectory(dir=file.parent, prefix=".backup-") as scratch:
            copy = ServerFolder(Path(scratch))
            _copy(folder, copy)
            try:
                records = verify(copy)
            except (ClusterError, InputError) as error:
                reason = str(error).replace(scratch, str(folder.path))
                raise ClusterError(f"no backup was made, because {reason}") from None
            present = [name for name in FILES if (copy.path / name).exists()]
            manifest = Manifest(
                role=settings.role,
                made=datetime.datetime.now(datetime.UTC),
                key_id=settings.terms.key_id,
                records=records,
                files={name: digest(copy.path / name) for name in present},
            )
            with replacing(file) as stream, zipfile.ZipFile(stream, "w") as archive:
                archive.writestr(MANIFEST_FILE, manifest.to_bytes())
                for name in present:
                    archive.write(copy.path / name, name)
    except OSError as error:
        raise write_failure(file, error) from None
    return manifest


def _copy(folder: ServerFolder, copy: ServerFolder) -> None:
    for name in (*REQUIRED, *(name for name in OPTIONAL if (folder.path / name).exists())):
        copy.write(name, folder.read(name))
    if folder.profile_file.exists():  # it holds the data schema, on which fingerprints depend
        shutil.copyfile(folder.profile_file, copy.path / PROFILE_FILE)
    for name in DATABASES:
        if (folder.path / name).exists():
            snapshot(folder.path / name, copy.path / name)


def snapshot(database: Path, out: Path) -> None:
    """Copy a database as it was at one moment, without holding up its writer."""
    out.touch(mode=0o600)
    try:
        with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(out)) as target:
            source.backup(target)
    except sqlite3.Error as error:
        raise ClusterError(
            f"cannot copy {database} ({error}); free some disk space, or if the file is damaged, "
            "bring back an earlier backup with `slsi cluster restore`"
        ) from None


def verify(folder: ServerFolder) -> int | None:
    """Check a stopped server's seed share and databases. Returns how many records it holds."""
    settings = folder.settings()
    folder.checked_seed_share()
    Register.of(folder)
    if folder.budget_file.exists():
        with closing(folder.budgets()) as budgets:
            budgets.spending()
    if not folder.store_file.exists():
        return 0 if settings.role is Role.INDEX else None
    width = settings.terms.parameters.family.code_bytes
    with closing(Store(folder.store_file, settings.terms.key_id, width)) as store:
        return sum(len(ids) for ids, _ in store.batches())


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
