"""Brings a server back from its backup. Nothing is deleted, or moved before all is checked."""

import datetime
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from slsi.proto.documents import (
    make_private_folder,
    read_file,
    replacing,
    sync_folder,
    write_failure,
    write_file,
)
from slsi.proto.identity.profile import KEY_FILE, PROFILE_FILE, PROFILE_FOLDER, Profile
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import InputError, SlsiError
from slsi.servers.operating.backup import (
    BLOCK_FILE,
    FILES,
    MANIFEST_FILE,
    REQUIRED,
    SLOT_FILE,
    Manifest,
    digest,
    verify,
)
from slsi.servers.operating.encryption import decrypted, is_encrypted
from slsi.servers.operating.issuing import write_own_profile
from slsi.servers.operating.scratch import Scratch
from slsi.servers.operating.snapshot import snapshot
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.register import Register

_MANIFEST_BYTES = 1 << 25  # a line for each block
_JOURNALS = ("", "-wal", "-shm", "-journal")


@dataclass
class Restored:
    manifest: Manifest
    folder: Path
    set_aside: Path | None = None
    """Where the files that were there have gone."""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Backup:
    path: Path
    plain: IO[bytes] | None = None
    """The zip, if the file at `path` is encrypted."""


def restore(
    path: Path, backups: Sequence[Path], replace: bool = False, passphrase: str | None = None
) -> list[Restored]:
    """`path` is a cluster's folder or one server's. It need not exist.

    A `passphrase` vouches for the backups, so each of them must then be encrypted under it.
    """
    with ExitStack() as stack:
        readable = [stack.enter_context(_readable(file, passphrase, path)) for file in backups]
        return _restore(path, readable, replace)


@contextmanager
def _readable(file: Path, passphrase: str | None, target: Path) -> Iterator[_Backup]:
    """A zip is read out of order, so it is decrypted to a nameless file on the target's disk."""
    if not is_encrypted(file):
        if passphrase is not None and file.is_file():
            raise InputError(
                f"{file} is not encrypted, or is damaged, so the passphrase does not vouch for it "
                "and nothing was restored; if you trust the file, restore it with no passphrase"
            )
        yield _Backup(file)
        return
    if passphrase is None:
        raise InputError(f"{file} is encrypted; give its passphrase")
    with ExitStack() as stack:
        try:
            place = next(p for p in (target, *target.resolve().parents) if p.is_dir())
            plain = stack.enter_context(tempfile.TemporaryFile(dir=place))
            # A handle of its own, so that a full disk fails here and not again on closing.
            with open(plain.fileno(), "wb", closefd=False) as writing:
                writing.writelines(decrypted(file, passphrase))
        except OSError as error:
            raise write_failure(target, error) from None
        yield _Backup(file, plain)


def _restore(path: Path, backups: Sequence[_Backup], replace: bool) -> list[Restored]:
    manifests = [_read_manifest(backup) for backup in backups]
    if len({manifest.key_id for manifest in manifests}) > 1:
        raise InputError("these backups are of different clusters; give two that belong together")
    targets = [_target(path, manifest) for manifest in manifests]
    if len({target.path for target in targets}) < len(targets):
        raise InputError("each server needs a folder of its own; restore one backup at a time")
    for target, manifest in zip(targets, manifests, strict=True):
        _check_target(target, manifest, replace)
    with ExitStack() as stack:
        drafts = [
            stack.enter_context(_unpacked(*each))
            for each in zip(backups, manifests, targets, strict=True)
        ]
        done = [_install(*each) for each in zip(drafts, manifests, targets, strict=True)]
    cluster = targets[0].path.resolve().parent
    whole = all(ServerFolder(cluster / role).settings_file.exists() for role in Role)
    own = cluster / PROFILE_FOLDER
    if whole and (own / PROFILE_FILE).exists() and not (own / KEY_FILE).exists():
        write_own_profile(cluster)
    return done


def _read_manifest(backup: _Backup) -> Manifest:
    with _opened(backup) as archive, archive.open(MANIFEST_FILE) as member:
        manifest = Manifest.from_bytes(member.read(_MANIFEST_BYTES), backup.path)
    plain = {name for name in manifest.files if not BLOCK_FILE.fullmatch(name)}
    plain = {name for name in plain if not SLOT_FILE.fullmatch(name)}
    if not set(REQUIRED) <= plain <= set(FILES):
        raise _damaged(backup.path, "it lists the wrong files")
    return manifest


@contextmanager
def _opened(source: _Backup) -> Iterator[zipfile.ZipFile]:
    backup = source.path
    if not backup.is_file():
        raise InputError(f"{backup} is not a file; name a zip that `slsi cluster backup` wrote")
    try:
        with zipfile.ZipFile(source.plain or backup) as archive:
            entries = archive.infolist()
            # Backups are not compressed, so nothing in one can be larger than it is.
            stored = all(entry.compress_type == zipfile.ZIP_STORED for entry in entries)
            if not stored or sum(entry.file_size for entry in entries) > backup.stat().st_size:
                raise _damaged(backup, "it expands to more than its size")
            yield archive
    except SlsiError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, RuntimeError) as error:
        raise _damaged(backup, f"{error!s:.100}") from None
    except OSError as error:
        raise InputError(f"cannot read {backup}: {error.strerror}; use another copy") from None


def _damaged(backup: Path, cause: str) -> InputError:
    return InputError(f"{backup} is damaged, or is not an slsi backup ({cause}); use another copy")


def _target(path: Path, manifest: Manifest) -> ServerFolder:
    here = ServerFolder(path)
    in_cluster = path.resolve().name in set(Role) and here.profile_file.exists()
    is_server = in_cluster or any((path / name).exists() for name in REQUIRED)
    return (
        here if is_server or "card.json" in manifest.files else ServerFolder(path / manifest.role)
    )


def _check_target(target: ServerFolder, manifest: Manifest, replace: bool) -> None:
    roles, key_ids = {manifest.role}, {manifest.key_id}
    with suppress(InputError):  # what is damaged has no say
        settings = target.settings()
        roles.add(settings.role)
        key_ids.add(settings.terms.key_id)
    if "card.json" not in manifest.files:
        roles |= {role for role in Role if role == target.path.resolve().name}
        with suppress(InputError):  # the cluster's word counts for more than the folder's own
            key_ids = {manifest.key_id, target.profile().terms.key_id}
    if len(roles) > 1:
        raise InputError(
            f"this is the {manifest.role} server's backup, and {target.path} is the other "
            "server's folder; the two seed shares must stay apart"
        )
    if len(key_ids) > 1:
        raise InputError(
            f"this backup is of another cluster than {target.path}: its seed share would give "
            "other fingerprints or keys; use this cluster's own backup, or a new folder"
        )
    if target.pid():
        raise InputError(f"a server runs in {target.path}; stop it with `slsi cluster down` first")
    if _present(target) and not replace:
        raise InputError(
            f"{target.path} holds a server, which may have newer records than this backup; give "
            "--replace to set its files aside, or choose a new folder"
        )


def _present(folder: ServerFolder) -> list[Path]:
    """The settings come first, and so go first: a folder without them does not start."""
    paths = (folder.path / f"{name}{ending}" for name in reversed(FILES) for ending in _JOURNALS)
    return [path for path in (*paths, folder.blocks_folder, folder.tables_folder) if path.exists()]


@contextmanager
def _unpacked(backup: _Backup, manifest: Manifest, target: ServerFolder) -> Iterator[ServerFolder]:
    """The backup's checked files, in a draft inside the target, whose lock is held."""
    make_private_folder(target.path)
    try:
        with (
            target.claimed(),
            Scratch(target.path, ".restore-") as scratch,
        ):
            draft = ServerFolder(scratch)
            with _opened(backup) as archive:
                for name, expected in manifest.files.items():
                    make_private_folder((draft.path / name).parent)
                    with archive.open(name) as member, replacing(draft.path / name) as file:
                        shutil.copyfileobj(member, file)
                    if digest(draft.path / name) != expected:
                        raise _damaged(backup.path, f"{name} fails its checksum")
            _verify(backup.path, manifest, draft)
            yield draft
    except OSError as error:
        raise write_failure(target.path, error) from None


def _verify(backup: Path, manifest: Manifest, draft: ServerFolder) -> None:
    try:
        records, settings = verify(draft), draft.settings()
    except SlsiError as error:
        reason = str(error).replace(f"{draft.path}/", "")
        raise InputError(f"nothing was restored from {backup}, in which {reason}") from None
    found = settings.role, settings.terms.key_id, records
    if found != (manifest.role, manifest.key_id, manifest.records):
        raise _damaged(backup, "it does not hold what it lists")


def _install(draft: ServerFolder, manifest: Manifest, target: ServerFolder) -> Restored:
    done = Restored(manifest, target.path)
    _keep_later_restrictions(draft, target, done.notes)
    parameters = draft.settings().terms.parameters
    if parameters.sealed or parameters.tables:
        done.notes.append(
            f"a sealed {'file' if parameters.tables else 'record'} needs its half at each server; "
            "once both run, `slsi cluster status` says whether the halves match"
        )
    if not draft.on_own_host:
        _fit_into_cluster(draft, target, done.notes)
    if present := _present(target):
        stamp = f"replaced-{datetime.datetime.now(datetime.UTC):%Y%m%d-%H%M%S}-"
        done.set_aside = Path(tempfile.mkdtemp(dir=target.path, prefix=stamp))
        for file in present:
            file.rename(done.set_aside / file.name)
    for file in reversed(_present(draft)):
        file.rename(target.path / file.name)
    sync_folder(target.path)
    return done


def _keep_later_restrictions(draft: ServerFolder, target: ServerFolder, notes: list[str]) -> None:
    """Going back in time should let no revoked client in, and refill no budget."""
    try:
        Register.read(target.register_file).write(draft.register_file)
    except InputError:
        notes.append("clients revoked since the backup are admitted again; revoke them once more")
    if target.budget_file.exists():
        later = ServerFolder(draft.path / "later")
        later.path.mkdir()
        shutil.copyfile(draft.settings_file, later.settings_file)
        with suppress(SlsiError):  # then the backup's counts are the best there are
            snapshot(target.budget_file, later.budget_file)
            with closing(later.budgets()) as budgets:
                budgets.spending()
            later.budget_file.replace(draft.budget_file)


def _fit_into_cluster(draft: ServerFolder, target: ServerFolder, notes: list[str]) -> None:
    """A cluster folder's profile knows where its servers have moved since the backup."""
    saved, published = draft.path / PROFILE_FILE, target.profile_file
    if saved.exists() and not published.exists():
        make_private_folder(published.parent)
        write_file(published, read_file(saved))
    saved.unlink(missing_ok=True)
    with suppress(InputError):
        profile, settings = Profile.read(published), draft.settings()
        own = getattr(profile, settings.role)
        draft.change_settings(
            listen=own.address if settings.movable else settings.listen,
            helper=settings.helper and profile.helper,
        )
        if own.authority.encode() != draft.read("authority.pem"):
            notes.append(
                "the backup has keys that were replaced; run `slsi cluster renew --new-keys`"
            )
